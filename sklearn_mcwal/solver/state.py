"""All that changes during a solve."""

import math
from collections.abc import Callable

import numpy as np

from .cg_step import cg_step
from .checks import DOMAIN_ERRORS, OVERFLOWS
from .exact_step import ExactStep
from .hessians import HESSIANS
from .history import History
from .iterate import Iterate, Scaling
from .linalg import DENSE_LIMIT, EPS, Array, dense, largest, scale_columns
from .merit import Merit
from .objective import Evaluation
from .problem import Problem
from .row_curvature import RowCurvature
from .secant import Move, add, in_scaled_variables
from .settings import Settings
from .sparse_step import SparseStep
from .subproblem import Step, Subproblem

# Forward differences that are this far off at the start mean a noisy or sharply bent function.
_ROUGH_START = 1e-3
# Secant estimates ignore steps below this share of every variable, which the errors of
# differences, or of exact derivatives, would swamp.
_LEAST_MOVE, _LEAST_EXACT_MOVE = 1e-5, 1e-10
# Bold steps take the errors in J to be this share of their bounds.
_BOLD_ERRORS = 1e-3


class UndefinedStartError(ValueError):
    """The functions, or their derivatives, are not finite at the start."""


class State:
    """The iterate, the merit function, the curvature estimates and the radius."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        history: History,
        x: Array,
        multipliers: Array | None,
    ) -> None:
        self.problem, self.settings, self.history = problem, settings, history
        self.merit = Merit(problem.nonlinear, multipliers, settings.first_penalty)
        self.hessian = HESSIANS[settings.hessian](problem.objective, problem.region, settings.hess)
        self.row_curvature = RowCurvature(self.problem.nonlinear.count, len(self.problem.start))
        self._scaling = Scaling(problem)
        self.at = self.first = self.best = self._first_iterate(x)
        small = len(x) <= DENSE_LIMIT
        self._densify = not small and settings.tr_solver == "exact"
        self.most_exact_step: Callable[[Subproblem], Step] = (
            ExactStep() if small or self._densify else SparseStep()
        )
        self.step = cg_step if settings.tr_solver == "cg" and small else self.most_exact_step
        self.target = np.inf  # the infeasibility at which λ is next updated
        self.jump = 0.0  # the largest change in ‖r‖ over a step too short to cause one
        self.sharp = False  # whether the derivatives are as accurate as they can be made
        self.bold = False  # whether steps may use directions that J barely determines
        self._retried_at = np.inf
        differenced = problem.objective.differenced or problem.nonlinear.differenced
        self._least_move = _LEAST_MOVE if differenced else _LEAST_EXACT_MOVE
        if not problem.objective.discrepancy(self.at.point, self.at.local) <= _ROUGH_START:
            self.refine(with_noise=True)
        self.hessian.after_jump(self.at)
        self.merit.reweigh(self.at)
        self.reset_radius()

    def _first_iterate(self, x: Array) -> Iterate:
        point, rows = self.problem.objective.evaluate(x), self.problem.nonlinear.values(x)
        culprit = "The residuals are"
        if np.isfinite(point.cost):
            undefined = np.flatnonzero(~np.isfinite(rows))
            if len(undefined):
                culprit = f"The constraint {self.problem.nonlinear.names[undefined[0]]} is"
            elif (iterate := self._scaling.iterate_at(point, rows)) is not None:
                return iterate
            else:
                culprit = "The derivatives are"
        raise UndefinedStartError(f"{culprit} not finite (NaN or inf) at the start")

    def reset_radius(self) -> None:
        """Trust the model as far as the residuals and the violations are long."""
        at = self.at
        length = at.residual_norm + self.merit.terms(at.rows).infeasibility
        exact = self.problem.objective.linear and not self.problem.nonlinear.count
        self.radius = (1 / EPS if exact else 1.0) * (length or 1.0)
        self.hessian.shift = 0.0

    def subproblem(self) -> Subproblem:
        """Return the model of Φ at the iterate, in the scaled variables."""
        at, inverse = self.at, 1 / self.at.scale
        factor, rows = scale_columns(at.local.factor, inverse), self.merit.linearized(at, inverse)
        curvature = self.hessian.matrix
        if (of_rows := self.row_curvature.matrix()) is not None:
            curvature = add(curvature, of_rows)
        if curvature is not None:
            curvature = in_scaled_variables(curvature, inverse)
        if self._densify:
            factor, rows = dense(factor), dense(rows)
            if curvature is not None:
                curvature = np.array([curvature.dot(unit) for unit in np.eye(len(inverse))])
        errors, terms = at.local.errors * inverse, self.merit.terms(at.rows)
        return Subproblem(
            at.local.gradient * inverse, factor, curvature, self.hessian.shift, rows, terms.lower,
            terms.upper, self.problem.region.around(at.x, at.scale, forgive=True), self.radius,
            errors * _BOLD_ERRORS if self.bold else errors,
        )  # fmt: skip

    def evaluate(self, x: Array) -> tuple[Evaluation, Array] | None:
        """Return the cost and the nonlinear rows at a trial point, or None if not finite."""
        try:
            point, rows = self.problem.objective.evaluate(x), self.problem.nonlinear.values(x)
        except OVERFLOWS:
            return None
        return (point, rows) if math.isfinite(point.cost + sum(rows.tolist())) else None

    def probe(self, x: Array) -> tuple[Evaluation, Array] | None:
        """As `evaluate`, at a far point that we made up, where the functions may well refuse."""
        try:
            return self.evaluate(x)
        except DOMAIN_ERRORS:
            return None

    def widen(self, extents: Array) -> bool:
        """Let variables range at least so far, and rescale. Return False if that fails."""
        self._scaling.widen(extents)
        return self.move_to(self.at.point, self.at.rows, None)

    def move_to(self, point: Evaluation, rows: Array, multipliers: Array | None) -> bool:
        """Make the point the iterate, unless its derivatives are not finite.

        `multipliers` weigh the constraints' curvature; None where the move says nothing of it.
        """
        old = self.at
        if not self.hessian.compares_jacobians and old.local.is_bulky:
            old.local.jacobian = None  # the next J can then reuse its memory
        try:
            new = self._scaling.iterate_at(point, rows, None if multipliers is None else old)
        except OVERFLOWS:
            return False
        if new is None:
            return False
        self.at = new
        step = new.x - old.x
        move = Move(step, new.scale, np.abs(step) > self._least_move * new.reach)
        if multipliers is None or not np.count_nonzero(move.telling):
            self.hessian.after_jump(new)
        else:
            self.hessian.after_move(move, old, new)
            if len(rows):
                self.row_curvature.update(move, new.row_jacobian - old.row_jacobian, multipliers)
        if _rank(new) <= _rank(self.best):
            self.best = new
        return True

    def refine(self, with_noise: bool) -> bool:
        """Recompute the derivatives more accurately. Return False if they are at their best."""
        at, problem = self.at, self.problem
        changed = problem.objective.refine(at.point, at.local, self.jump if with_noise else None)
        changed |= problem.nonlinear.refine(at.x, at.reach, with_noise)
        self.sharp = True
        return changed and self.move_to(at.point, at.rows, None)

    def retry(self) -> bool:
        """Forget the radius and the curvature estimates, unless the last retry gained nothing."""
        if not self.at.cost < self._retried_at - 100 * self.merit_noise():
            return False
        self._retried_at = self.at.cost
        self.row_curvature = RowCurvature(self.problem.nonlinear.count, len(self.problem.start))
        self.reset_radius()
        return True

    def is_feasible(self) -> bool:
        """Tell whether the rows hold, and those that carry a multiplier are at their limits."""
        at, tolerance = self.at, self.settings.constraint_tol
        if at.violation > tolerance or not len(at.rows):
            return at.violation <= tolerance
        first = self.problem.n_linear
        gaps = np.abs(self.merit.terms(at.rows).gaps) - self.merit.weights * at.noises[first:]
        # The second limit keeps the cost of the violation small beside the cost itself.
        level = self.merit.penalty**0.5 * (self.settings.tol * at.residual_norm + at.local.noise)
        limits = np.minimum(tolerance * self.merit.weights * at.sizes[first:], level)
        return largest(gaps - limits) <= 0

    def merit_noise(self) -> float:
        """Return the size of a change in Φ that noise alone could cause."""
        at = self.at
        noise = (at.residual_norm + at.local.noise) * at.local.noise + 2 * EPS * at.cost
        if len(at.rows):
            penalties = self.merit.terms(at.rows).penalties
            noises = np.sign(penalties) * self.merit.weights * at.noises[self.problem.n_linear :]
            noise += float((penalties + noises).dot(noises) + EPS * penalties.dot(penalties))
        return noise


def _rank(iterate: Iterate) -> tuple[float, float]:
    """Order points for a run that fails: the nearly feasible first, and those by cost."""
    return max(iterate.violation, 1e-6), iterate.cost
