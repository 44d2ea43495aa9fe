"""One run of the method from one start: the iterate, Φ, its model and the radius."""

import math

import numpy as np

from .._common.checks import OVERFLOWS
from .._common.linalg import DENSE_LIMIT, EPS, TINY, Array
from .history import History, Iteration
from .iterates.extents import wider_extents
from .iterates.iterate import Iterate
from .iterates.scaling import Scaling
from .kinks.detection import is_near_a_kink
from .kinks.piecewise_model import PiecewiseModel
from .merit import Merit
from .pace import Pace
from .problem.problem import Problem, Sample, UndefinedStartError
from .quadratic_model import QuadraticModel
from .radius import Radius
from .settings import NEARLY_FEASIBLE, Settings
from .steps.subproblem import Step, Subproblem

# Forward differences that are this far off at the start mean a noisy or sharply bent function.
_ROUGH_START = 1e-3


class Run:
    """What the two loops carry from step to step.

    Attributes
    ----------
    point, first, best : Iterate
        The iterate, the start, and the point to report if the run is cut short.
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
        self.model: QuadraticModel = QuadraticModel(problem, settings)
        self._scaling = Scaling(problem)
        self.pace = Pace()
        self.point = self.first = self.best = point = self._first_iterate(x)
        error = problem.objective.observed_error(point.evaluation, point.linearization)
        if not error <= _ROUGH_START:
            self.sharpen_derivatives(with_noise=True)
        if (extents := wider_extents(problem, self.point)) is not None:
            self.widen(extents)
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
        elif (iterate := self._scaling.iterate_at(sample)) is None:
            culprit = "The derivatives are"
        else:
            return iterate
        raise UndefinedStartError(f"{culprit} not finite (NaN or inf) at the start")

    def subproblem(self) -> Subproblem:
        """Return the trust-region subproblem at the iterate."""
        return self.model.subproblem(self.point, self.merit, self.radius.value)

    def is_feasible(self) -> bool:
        """Tell whether the iterate is feasible, and its multipliers are complementary."""
        return self.merit.is_feasible(self.point, self.settings.constraint_tol, self.settings.tol)

    def reset_radius(self) -> None:
        """Set Δ to the norm of the residuals plus that of the violations, and σ to 0.

        The model of a linear problem is exact, so its radius is in effect unlimited.
        """
        point = self.point
        length = point.residual_norm + self.merit.infeasibility(point.constraints)
        exact = self.problem.objective.linear and not self.problem.nonlinear.count
        self.radius = Radius((1 / EPS if exact else 1.0) * (length or 1.0))
        self.model.hessian.shift = 0.0

    def move_to(self, sample: Sample, multipliers: Array | None = None) -> bool:
        """Make the sample the iterate. Return False if its derivatives are not finite.

        The end of a step comes with its multipliers, and teaches the model curvature. Any other
        point gets fresh scales and difference steps.
        """
        old = self.point
        if not self.model.hessian.compares_jacobians and old.linearization.is_bulky:
            old.linearization = old.linearization._replace(jacobian=None)  # frees its memory
        try:
            new = self.model.differentiate(
                self._scaling, sample, None if multipliers is None else old
            )
        except OVERFLOWS:
            return False
        if new is None:
            return False
        self.model.learn_from_move(old, new, multipliers)
        self.point = new
        if _standing(new) <= _standing(self.best):
            self.best = new
        return True

    def record(self, step: Step) -> None:
        """Add the iterate to the history, with the projected gradient where this step began."""
        point = self.point
        level = point.residual_norm + point.linearization.noise / self.settings.tol + TINY
        figures = point.cost, point.violation, min(step.slope / level, 1.0)
        self.history.record(point.x, Iteration(*figures, self.merit.penalty, self.radius.value))

    def widen(self, extents: Array) -> bool:
        """Let the variables range at least so far, and rescale. Return False if that fails."""
        self._scaling.widen(extents)
        return self.move_to(self.point.sample)

    def model_kinks(self, step: Step) -> bool:
        """If the step crosses a kink or an edge, model those from now on, and return True."""
        problem, point, smooth_model = self.problem, self.point, self.model
        if isinstance(smooth_model, PiecewiseModel) or len(point.x) > DENSE_LIMIT:
            return False
        if not is_near_a_kink(problem, point, step.p / point.scale):
            return False
        problem.restart_differences()
        self.model = PiecewiseModel(problem, self.settings, self._scaling, point)
        if not self.move_to(point.sample):
            self.model = smooth_model
        return self.model is not smooth_model

    def sharpen_derivatives(self, with_noise: bool) -> bool:
        """Differentiate again, more accurately. Return False if nothing can be gained.

        If `with_noise`, the functions' noise is measured first.
        """
        point, problem = self.point, self.problem
        changed = problem.objective.sharpen(point.evaluation, point.linearization, with_noise)
        changed |= problem.nonlinear.sharpen(point.x, point.typical, with_noise)
        return changed and self.move_to(point.sample)


def _standing(point: Iterate) -> tuple[float, float]:
    """Order points for a run that fails: the nearly feasible first, and those by cost."""
    return max(point.violation, NEARLY_FEASIBLE), point.cost
