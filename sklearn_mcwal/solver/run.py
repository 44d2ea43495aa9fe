"""One run of the method from one start: the iterate, Φ, its model and the radius."""

import math

import numpy as np

from .._common.checks import OVERFLOWS
from .._common.linalg import EPS, Array
from .history import History
from .iterates.iterate import Iterate
from .iterates.scaling import Scaling
from .merit import Merit
from .problem.problem import Problem, Sample, UndefinedStartError
from .quadratic_model import QuadraticModel
from .settings import NEARLY_FEASIBLE, Settings
from .steps.subproblem import Subproblem

# Forward differences that are this far off at the start mean a noisy or sharply bent function.
_ROUGH_START = 1e-3


class Run:
    """What the two loops carry from step to step.

    Attributes
    ----------
    point, first, best : Iterate
        The iterate, the start, and the point to report if the run is cut short.
    radius : float
        The trust region's Δ, in the scaled variables.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        history: History,
        x: Array,
        multipliers: Array | None = None,
    ) -> None:
        self.problem, self.settings, self.history = problem, settings, history
        self.merit = Merit(problem.nonlinear, multipliers, settings.first_penalty)
        self.model = QuadraticModel(problem, settings)
        self.scaling = Scaling(problem)
        self.point = self.first = self.best = point = self._first_iterate(x)
        error = problem.objective.observed_error(point.evaluation, point.linearization)
        if not error <= _ROUGH_START:
            self.sharpen_derivatives(with_noise=True)
        self.model.hessian.after_jump(self.point)
        self.merit.reweigh(self.point)
        self.reset_radius()

    def _first_iterate(self, x: Array) -> Iterate:
        nonlinear = self.problem.nonlinear
        sample = Sample(self.problem.objective.evaluate(x), nonlinear.values(x))
        undefined = np.flatnonzero(~np.isfinite(sample.constraints))
        if not math.isfinite(sample.evaluation.cost):
            culprit = "The residuals are"
        elif len(undefined):
            culprit = f"The constraint {nonlinear.names[undefined[0]]} is"
        elif (iterate := self.scaling.iterate_at(sample)) is None:
            culprit = "The derivatives are"
        else:
            return iterate
        raise UndefinedStartError(f"{culprit} not finite (NaN or inf) at the start")

    def subproblem(self) -> Subproblem:
        """Return the trust-region subproblem at the iterate."""
        return self.model.subproblem(self.point, self.merit, self.radius)

    def is_feasible(self) -> bool:
        """Tell whether the iterate is feasible, and its multipliers are complementary."""
        return self.merit.is_feasible(self.point, self.settings.constraint_tol)

    def reset_radius(self) -> None:
        """Trust the model as far as the residuals and the violations are long, and drop σ."""
        point = self.point
        length = point.residual_norm + self.merit.infeasibility(point.constraints)
        exact = self.problem.objective.linear and not self.problem.nonlinear.count
        self.radius = (1 / EPS if exact else 1.0) * (length or 1.0)
        self.model.hessian.shift = 0.0

    def step_to(self, sample: Sample, multipliers: Array) -> bool:
        """Move to the end of a step, and learn curvature from it. Return False if that fails."""
        old = self.point
        if not self.model.hessian.compares_jacobians and old.linearization.is_bulky:
            old.linearization = old.linearization._replace(jacobian=None)  # frees its memory
        if not self._move_to(sample, old):
            return False
        self.model.learn_from_move(old, self.point, multipliers)
        return True

    def jump_to(self, sample: Sample) -> bool:
        """Move to any point, with fresh scales and derivatives. Return False if that fails."""
        if not self._move_to(sample, None):
            return False
        self.model.hessian.after_jump(self.point)
        return True

    def _move_to(self, sample: Sample, nearby: Iterate | None) -> bool:
        try:
            new = self.scaling.iterate_at(sample, nearby)
        except OVERFLOWS:
            return False
        if new is None:
            return False
        self.point = new
        if _standing(new) <= _standing(self.best):
            self.best = new
        return True

    def sharpen_derivatives(self, with_noise: bool) -> bool:
        """Differentiate again, more accurately. Return False if nothing can be gained.

        If `with_noise`, the functions' noise is measured first.
        """
        point, problem = self.point, self.problem
        changed = problem.objective.sharpen(point.evaluation, point.linearization, with_noise)
        changed |= problem.nonlinear.sharpen(point.x, point.typical, with_noise)
        return changed and self.jump_to(point.sample)


def _standing(point: Iterate) -> tuple[float, float]:
    """Order points for a run that fails: the nearly feasible first, and those by cost."""
    return max(point.violation, NEARLY_FEASIBLE), point.cost
