"""One run of the method from one start: the iterate, Φ, its model and the radius."""

import math

import numpy as np

from .._common.checks import OVERFLOWS
from .._common.linalg import DENSE_LIMIT, EPS, TINY, Array, all_finite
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
from .settings import NEARLY_FEASIBLE, Settings
from .steps.subproblem import Step, Subproblem
from .verdict.findings import Finding, Verdict
from .verdict.first_order import first_order

# Forward differences that are this far off at the start mean a noisy or sharply bent function.
_ROUGH_START = 1e-3
# A variable is far out at this multiple of its extent.
_FAR_OUT = 1.5
_BLOWN_UP = 1e3
# Ratios ρ of actual to predicted decrease: to take a step, to keep the radius, and to grow it.
ACCEPTABLE, FAIR, VERY_GOOD = 1e-4, 0.25, 0.75
# The radius grows to these multiples of a very good step, with a second-order correction or not.
_CORRECTED_GROWTH, _GROWTH = 2.0, 3.0
# Until a step has failed, a ρ this near 1 suggests linear residuals, and Δ grows by this factor.
_LINEAR, _LINEAR_GROWTH = 1e-4, 1e3


def growth_after(ratio: float) -> float:
    """Return the multiple of a very good step to which the next may go, if none has failed."""
    return _LINEAR_GROWTH if abs(1 - ratio) < _LINEAR else _GROWTH


class Radius:
    """Δ, in the scaled variables."""

    def __init__(self, value: float) -> None:
        self.value, self._has_shrunk = value, False

    def update(self, step: Step, ratio: float, corrected: bool) -> None:
        """Grow, keep or shrink the radius after this step."""
        if ratio >= VERY_GOOD:
            growth = _CORRECTED_GROWTH if corrected else _GROWTH
            if step.limited and not (corrected or self._has_shrunk):
                growth = growth_after(ratio)
            self.value = max(self.value, growth * step.length)
        elif not ratio >= FAIR:
            # Minimise the parabola through Φ's value and slope at 0, and its value at the step.
            self.value = min(max(1 / (2 - ratio), 0.1), 0.5) * min(step.length, self.value)
            self._has_shrunk = True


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
        extents: Array | None = None,
    ) -> None:
        self.problem, self.settings, self.history = problem, settings, history
        self.merit = Merit(problem.nonlinear, multipliers, settings.first_penalty)
        self.model: QuadraticModel = QuadraticModel(problem, settings)
        self._scaling = Scaling(problem, extents)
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
        if not math.isfinite(sample.evaluation.cost):
            culprit = "The residuals are"
        elif not all_finite(sample.constraints):
            culprit = (
                f"The constraint {nonlinear.names[np.isfinite(sample.constraints).argmin()]} is"
            )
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

    def reported(self, verdict: Verdict) -> Iterate:
        """Return the point that was judged, or where the run was cut short, its best one."""
        is_judged = verdict.conditions is not None or verdict.finding is Finding.INFEASIBLE
        return self.point if is_judged else self.best

    def estimate_multipliers(self) -> None:
        """Set λ by least squares, from the derivatives at the iterate alone."""
        found = first_order(self.problem, self.point, self.settings).multipliers
        self.merit.multipliers = found[self.problem.n_linear :]
        self.merit.reweigh(self.point)
        self.reset_radius()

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
        if self._is_absurd(sample):
            return False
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
        if self._is_best(new):
            self.best = new
        return True

    def _is_absurd(self, sample: Sample) -> bool:
        """Tell whether the sample lies far out, and only poor multipliers make Φ lower there."""
        point, infeasibility = self.point, self.merit.infeasibility
        return bool(
            len(sample.constraints)
            and sample.evaluation.cost >= point.cost - self.merit.noise(point)
            and infeasibility(sample.constraints) > infeasibility(point.constraints)
            and np.count_nonzero(np.abs(sample.evaluation.x) > _FAR_OUT * point.extent)
        )

    def _is_best(self, new: Iterate) -> bool:
        """Order points for a run that fails: the nearly feasible by cost, then by violation.

        Violations are compared by the same sizes, or a point far out would seem to have less.
        """
        best = self.best
        if min(new.violation, best.violation) <= NEARLY_FEASIBLE:
            worst = max(new.violation, best.violation)
            return new.cost <= best.cost if worst <= NEARLY_FEASIBLE else best.violation == worst
        return self._violation_beside_best(new) <= best.violation

    def _violation_beside_best(self, point: Iterate) -> float:
        return self.problem.violation(point.row_values, self.best.row_sizes, point.row_noises)

    def has_diverged(self) -> bool:
        """Tell whether the variables and the violation have blown up, for little fall in cost."""
        point, best = self.point, self.best
        return bool(
            point.violation > NEARLY_FEASIBLE
            and point.cost > best.cost / 10
            and self._violation_beside_best(point) > _BLOWN_UP
            and np.count_nonzero(np.abs(point.x) > _BLOWN_UP * best.extent)
        )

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
        if self.settings.has_sharp_bends or not is_near_a_kink(
            problem, point, step.p / point.scale
        ):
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
