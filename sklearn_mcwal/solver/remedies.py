"""What a run tries after a verdict, before it accepts that verdict as final."""

import math

from .problem.problem import Sample
from .run import Run
from .trust_region import Ending, InnerResult
from .verdict.findings import Finding, Verdict

# The bounds on the errors of differences are cautious. A last resort uses this share of them.
_LEAST_ERROR_SHARE = 1e-3


class Remedies:
    """The remedies for one run. Each returns whether it changed anything."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._cost_at_restart = math.inf

    def apply(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Apply the first remedy that suits the verdict. Return False if there is none."""
        if verdict.finding is Finding.EXACT_FIT:
            return False
        for remedy in (
            self._sharpen_derivatives,
            self._restart_model,
            self._use_weak_directions,
            self._move_to_lower_point,
            self._widen_extents,
        ):
            if remedy(verdict, inner):
                self._run.reset_radius()
                return True
        return False

    def _sharpen_derivatives(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Use central differences, with steps that suit the noise where noise may be the cause."""
        if verdict.regular and verdict.finding is not Finding.COARSE_DERIVATIVES:
            return False
        noisy = verdict.regular or inner.ending is Ending.STUCK
        return self._run.sharpen_derivatives(with_noise=noisy)

    def _restart_model(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Forget the radius and the curvature estimates, unless that gained nothing last time."""
        run = self._run
        gained = run.point.cost < self._cost_at_restart - 100 * run.merit.noise(run.point)
        if verdict.regular or verdict.conditions is None or not gained:
            return False
        self._cost_at_restart = run.point.cost
        run.model.forget_constraints()
        return True

    def _use_weak_directions(self, verdict: Verdict, inner: InnerResult) -> bool:
        """Step along directions that J barely determines, as a real valley may hide among them."""
        model, differenced = self._run.model, self._run.problem.objective.differenced
        if inner.step.undetermined is None or not differenced or model.error_share < 1:
            return False
        model.error_share = _LEAST_ERROR_SHARE
        return verdict.conditions is not None

    def _move_to_lower_point(self, verdict: Verdict, inner: InnerResult) -> bool:
        return verdict.lower_point is not None and self._jump_to(verdict.lower_point)

    def _widen_extents(self, verdict: Verdict, inner: InnerResult) -> bool:
        if verdict.extents is None:
            return False
        self._run.scaling.widen(verdict.extents)
        return self._jump_to(self._run.point.sample)

    def _jump_to(self, sample: Sample) -> bool:
        moved = self._run.jump_to(sample)
        self._run.merit.reweigh(self._run.point)
        return moved
