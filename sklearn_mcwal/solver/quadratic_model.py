"""The quadratic model Q of Φ at an iterate, and its minimisers (notes, 2.3)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common.linalg import DENSE_LIMIT, EPS, Array, dense, scale_columns
from .curvature.hessians import HESSIANS
from .curvature.row_curvature import RowCurvature
from .curvature.secant import Move, add, in_scaled_variables
from .iterates.iterate import Iterate
from .merit import Merit
from .problem.problem import Problem, Sample
from .settings import Settings
from .steps.cg_step import cg_step
from .steps.exact_step import ExactStep
from .steps.sparse_step import SparseStep
from .steps.subproblem import Step, Subproblem

# Secant estimates ignore a step below this share of every variable, which errors would swamp.
_LEAST_MOVE = 1e-5


class QuadraticModel:
    """Owns the estimates of curvature, poses each subproblem, and solves it.

    Attributes
    ----------
    minimize : callable
        Returns the step for a subproblem, by the method that the settings name.
    error_share : float
        The share of J's error bounds that steps allow for. They leave out any direction in which
        J is no larger than that.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, n = problem, len(problem.start)
        self.hessian = HESSIANS[settings.hessian](problem.objective, problem.region, settings.hess)
        self.row_curvature = RowCurvature(problem.nonlinear.count, n)
        self.error_share = 1.0
        small = n <= DENSE_LIMIT
        self._densify = not small and settings.tr_solver == "exact"
        self._most_exact: Callable[[Subproblem], Step] = (
            ExactStep() if small or self._densify else SparseStep()
        )
        self.is_inexact = small and settings.tr_solver == "cg"
        self.minimize = cg_step if self.is_inexact else self._most_exact

    def subproblem(self, point: Iterate, merit: Merit, radius: float) -> Subproblem:
        """Return the model and its region, in the scaled variables."""
        linearization, inverse = point.linearization, 1 / point.scale
        factor, rows = (
            scale_columns(linearization.factor, inverse),
            merit.linearized(point, inverse),
        )
        curvature = self.hessian.matrix
        if (of_rows := self.row_curvature.matrix()) is not None:
            curvature = add(curvature, of_rows)
        if curvature is not None:
            curvature = in_scaled_variables(curvature, inverse)
        if self._densify:
            factor, rows = dense(factor), dense(rows)
            if curvature is not None:
                curvature = np.array([curvature.dot(unit) for unit in np.eye(len(inverse))])
        terms, errors = merit.terms(point.constraints), linearization.errors * inverse
        return Subproblem(
            linearization.gradient * inverse, factor, curvature, self.hessian.shift, rows,
            terms.lower, terms.upper, self._problem.region.around(point.x, point.scale, True),
            radius, errors if self.error_share == 1 else errors * self.error_share,
        )  # fmt: skip

    def newton_step(self, subproblem: Subproblem, length: float) -> Step:
        """Return the minimiser with no σ and, beside `length`, no radius."""
        radius = (subproblem.radius + length) / EPS
        return self._most_exact(replace(subproblem, shift=0.0, radius=radius))

    def learn_from_trial(self, point: Iterate, step: Step, end: Sample, merit: Merit) -> None:
        """Share out the Lagrangian's curvature along a step that JᵀJ and S do not explain.

        The constraints' estimate takes no more than was seen: where a constraint holds the fitted
        curve itself, its curvature and that of the residuals largely cancel.
        """
        move = end.evaluation.x - point.x
        missed = 2 * (end.evaluation.cost - point.cost - step.cost_change)
        if self.hessian.matrix is not None:
            missed -= float(move.dot(self.hessian.matrix.dot(move)))
        if len(end.constraints):
            remainder = end.constraints - point.constraints - point.constraint_jacobian.dot(move)
            of_rows = 2 * float(merit.estimate(step.penalties).dot(remainder))
            share = min(max(1 + missed / of_rows, 0.0), 1.0) if of_rows else 1.0
            self.row_curvature.share = share
            missed += (1 - share) * of_rows
        self.hessian.after_trial(step, missed)

    def learn_from_move(self, old: Iterate, new: Iterate, multipliers: Array) -> None:
        """Update the secant estimates from the derivatives at both ends of a step."""
        step = new.x - old.x
        move = Move(step, new.scale, np.abs(step) > _LEAST_MOVE * new.typical)
        if not np.count_nonzero(move.significant):
            self.hessian.after_jump(new)
            return
        self.hessian.after_move(move, old, new)
        if len(multipliers):
            change = new.constraint_jacobian - old.constraint_jacobian
            self.row_curvature.update(move, change, multipliers)

    def forget_constraints(self) -> None:
        """Drop the estimate of the constraints' curvature."""
        self.row_curvature = RowCurvature(self._problem.nonlinear.count, len(self._problem.start))
