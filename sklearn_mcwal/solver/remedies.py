"""What a run tries when its steps go badly, or before it accepts a verdict as final."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from .curvature.constraint_curvature import ConstraintCurvature
from .iterates.iterate import Iterate
from .kinks.piecewise_model import PiecewiseModel
from .pace import Ending
from .run import Run
from .trust_region import InnerResult
from .verdict.findings import Finding, Verdict
from .watchdog import undamped_excursion

# The bounds on the errors of differences are cautious. A last resort uses this share of them.
_LEAST_ERROR_SHARE = 1e-3
# A minimum stands unless a later point is lower by this share of the cost.
_LEAST_GAIN = 1e-8

_Remedy: TypeAlias = Callable[[Verdict, InnerResult], bool]


class Remedies:
    """The remedies for one run. Each returns whether it changed anything."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._cost_at_restart = math.inf
        self._certified: tuple[Iterate, Verdict] | None = None

    def after_verdict(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Apply the first remedy that suits the verdict. Return False if there is none."""
        remedies = (
            self._move_to_better_point,
            self._widen_extents,
            self._model_kinks,
            self._sharpen_derivatives,
            self._restart_model,
            self._use_weak_directions,
        )
        if verdict.converged:
            self._certified = self._run.point, verdict
        final = verdict.finding in (Finding.EXACT_FIT, Finding.INFEASIBLE)
        return not final and self._first_of(remedies, verdict, inner)

    def final(self, verdict: Verdict) -> Verdict:
        """Return the verdict, or go back to a minimum if the remedies after it gained nothing."""
        if self._certified is None or verdict.converged:
            return verdict
        point, earlier = self._certified
        if self._run.is_feasible() and self._has_fallen(point.cost * (1 - _LEAST_GAIN)):
            return verdict
        self._run.point = point
        return earlier

    def after_poor_steps(self, inner: InnerResult) -> bool:
        """Apply the first remedy for steps that are slow, crawl or fail, with no verdict yet."""
        second = (
            self._take_undamped_steps if inner.ending is Ending.SLOW else self._sharpen_derivatives
        )
        return self._first_of((self._model_kinks, second), Verdict(Finding.NOT_STATIONARY), inner)

    def _first_of(self, remedies: Iterable[_Remedy], verdict: Verdict, inner: InnerResult) -> bool:
        if not any(remedy(verdict, inner) for remedy in remedies):
            return False
        self._run.merit.reweigh(self._run.point)
        self._run.reset_radius()
        return True

    def _move_to_better_point(self, verdict: Verdict, inner: InnerResult) -> bool:
        run = self._run
        if (
            verdict.better_point is None
            or run.history.is_full
            or not run.move_to(verdict.better_point)
        ):
            return False
        run.record(inner.step)
        return True

    def _widen_extents(self, verdict: Verdict, inner: InnerResult) -> bool:
        return verdict.extents is not None and self._run.widen(verdict.extents)

    def _model_kinks(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Take the derivatives on each side of any kink or edge that has stopped the steps."""
        settled = (
            verdict.finding is Finding.COARSE_DERIVATIVES and inner.ending is Ending.STATIONARY
        )
        if (
            settled
            or verdict.converged
            or (verdict.regular and verdict.finding is not Finding.WRONG_DERIVATIVES)
        ):
            return False
        return self._run.model_kinks(inner.step)

    def _sharpen_derivatives(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Use central differences, with steps that suit the noise where noise may be the cause."""
        if verdict.regular and verdict.finding is not Finding.COARSE_DERIVATIVES:
            return False
        if isinstance(self._run.model, PiecewiseModel):
            return False  # the wider steps of central differences would straddle the kinks
        noisy = verdict.regular or inner.ending is not Ending.STATIONARY
        return self._run.sharpen_derivatives(with_noise=noisy)

    def _restart_model(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Forget the radius and the curvature estimates, unless that gained nothing last time."""
        failed = not (verdict.regular or verdict.converged) and verdict.conditions is not None
        if not (failed and self._has_fallen(self._cost_at_restart)):
            return False
        self._cost_at_restart = self._run.point.cost
        self._run.model.hessian.forget()
        self._run.model.constraint_curvature = ConstraintCurvature()
        self._take_undamped_steps(verdict, inner)
        return True

    def _use_weak_directions(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Step along directions that J barely determines, as a real valley may hide among them."""
        model, differenced = self._run.model, self._run.problem.objective.differenced
        if (
            inner.step.undetermined is None
            or verdict.conditions is None
            or not differenced
            or model.error_share < 1
        ):
            return False
        model.error_share = _LEAST_ERROR_SHARE
        return True

    def _take_undamped_steps(self, verdict: Verdict, inner: InnerResult) -> bool:
        run = self._run
        lower = None if isinstance(run.model, PiecewiseModel) else undamped_excursion(run)
        return lower is not None and run.move_to(lower)

    def _has_fallen(self, cost: float) -> bool:
        run = self._run
        return run.point.cost < cost - 100 * run.merit.noise(run.point)
