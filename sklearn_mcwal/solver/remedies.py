"""What a run tries after a verdict, before it accepts that verdict as final."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from .curvature.constraint_curvature import ConstraintCurvature
from .kinks.piecewise_model import PiecewiseModel
from .run import Run
from .trust_region import Ending, InnerResult
from .verdict.findings import Finding, Verdict

# The bounds on the errors of differences are cautious. A last resort uses this share of them.
_LEAST_ERROR_SHARE = 1e-3

_Remedy: TypeAlias = Callable[[Verdict, InnerResult], bool]


class Remedies:
    """The remedies for one run. Each returns whether it changed anything."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._cost_at_restart = math.inf

    def apply(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Apply the first remedy that suits the verdict. Return False if there is none."""
        remedies = (
            self._move_to_better_point,
            self._widen_extents,
            self._sharpen_derivatives,
            self._model_kinks,
            self._restart_model,
            self._use_weak_directions,
        )
        return verdict.finding is not Finding.EXACT_FIT and self._first_of(remedies, verdict, inner)

    def improve_model(self, inner: InnerResult) -> bool:
        """Apply the remedies for steps that crawl or fail, where no verdict is due yet."""
        return self._first_of(
            (self._sharpen_derivatives, self._model_kinks), Verdict(Finding.NOT_STATIONARY), inner
        )

    def _first_of(self, remedies: Iterable[_Remedy], verdict: Verdict, inner: InnerResult) -> bool:
        if not any(remedy(verdict, inner) for remedy in remedies):
            return False
        self._run.merit.reweigh(self._run.point)
        self._run.reset_radius()
        return True

    def _sharpen_derivatives(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Use central differences, with steps that suit the noise where noise may be the cause."""
        if verdict.regular and verdict.finding is not Finding.COARSE_DERIVATIVES:
            return False
        if isinstance(self._run.model, PiecewiseModel):
            return False  # the wider steps of central differences would straddle the kinks
        noisy = verdict.regular or inner.ending is Ending.STUCK
        return self._run.sharpen_derivatives(with_noise=noisy)

    def _model_kinks(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Take the derivatives on each side of any kink or edge that has stopped the steps."""
        run, failed = self._run, not verdict.converged and not verdict.regular
        return failed and not isinstance(run.model, PiecewiseModel) and run.model_kinks(inner.step)

    def _restart_model(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Forget the radius and the curvature estimates, unless that gained nothing last time."""
        run = self._run
        gained = run.point.cost < self._cost_at_restart - 100 * run.merit.noise(run.point)
        if verdict.regular or verdict.conditions is None or not gained:
            return False
        self._cost_at_restart = run.point.cost
        run.model.constraint_curvature = ConstraintCurvature()
        return True

    def _use_weak_directions(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Step along directions that J barely determines, as a real valley may hide among them."""
        model, differenced = self._run.model, self._run.problem.objective.differenced
        if inner.step.undetermined is None or not differenced or model.error_share < 1:
            return False
        model.error_share = _LEAST_ERROR_SHARE
        return verdict.conditions is not None

    def _move_to_better_point(self, verdict: Verdict, inner: InnerResult) -> bool:
        return verdict.better_point is not None and self._run.move_to(verdict.better_point)

    def _widen_extents(self, verdict: Verdict, inner: InnerResult) -> bool:
        return verdict.extents is not None and self._run.widen(verdict.extents)
