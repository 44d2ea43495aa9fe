"""The quadratic model Q of Φ at an iterate, and its minimisers (notes, 2.3)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common.linalg import DENSE_LIMIT, EPS, Array, Matrix, dense, is_dense, scale_columns
from .curvature.constraint_curvature import ConstraintCurvature
from .curvature.hessians import HESSIANS
from .curvature.secant import Move, add
from .iterates.iterate import Iterate
from .iterates.scaling import Scaling
from .merit import Merit
from .problem.problem import Problem, Sample
from .settings import Settings
from .steps.cg_step import cg_step
from .steps.exact_step import ExactStep
from .steps.sparse_step import SparseStep
from .steps.subproblem import Step, Subproblem
from .verdict.candidate import Kinks

# Secant estimates ignore a step below this share of every variable, which errors would swamp.
_LEAST_MOVE = 1e-5


def _is_dense_program(problem: Problem) -> bool:
    """Tell whether J is constant and dense, so that one factorisation beats conjugate gradients."""
    objective = problem.objective
    if not objective.linear or problem.nonlinear.count:
        return False
    factor = objective.linearize(objective.evaluate(problem.start)).factor
    return is_dense(factor) and len(factor) >= factor.shape[1]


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
        self.constraint_curvature = ConstraintCurvature()
        self.error_share = 1.0
        small = n <= DENSE_LIMIT
        self._densify = not small and (
            settings.tr_solver == "exact"
            or (settings.tr_solver == "auto" and _is_dense_program(problem))
        )
        self._most_exact: Callable[[Subproblem], Step] = (
            ExactStep() if small or self._densify else SparseStep()
        )
        self.is_inexact = small and settings.tr_solver == "cg"
        self.minimize: Callable[[Subproblem], Step] = (
            cg_step if self.is_inexact else self._most_exact
        )

    def noise(self, point: Iterate) -> float:
        """Return the error in the model's own value at the point."""
        return 0.0

    def sample(self, x: Array) -> Sample | None:
        """Evaluate at the end of a step."""
        return self._problem.sample(x)

    def differentiate(
        self, scaling: Scaling, sample: Sample, nearby: Iterate | None
    ) -> Iterate | None:
        """Return the sample with the derivatives on which to base the model, if they are finite."""
        return scaling.iterate_at(sample, nearby)

    def for_verdict(self, point: Iterate, merit: Merit) -> tuple[Iterate, Kinks | None]:
        """Return the iterate with the derivatives to judge it by, and any kinks that it lies on."""
        return point, None

    def subproblem(self, point: Iterate, merit: Merit, radius: float) -> Subproblem:
        """Return the model and its region, in the scaled variables."""
        linearization, inverse = point.linearization, 1 / point.scale
        factor = scale_columns(linearization.factor, inverse)
        rows = merit.linearized(point, inverse)
        curvature = self._with_rows(self.hessian.matrix)
        if self._densify:
            factor, rows = dense(factor), dense(rows)
        terms, errors = merit.terms(point.constraints), linearization.errors * inverse
        return Subproblem(
            linearization.gradient * inverse, factor, curvature, self.hessian.shift, rows,
            terms.lower, terms.upper, self._problem.region.around(point.x, point.scale, True),
            radius, errors if self.error_share == 1 else errors * self.error_share,
            point.evaluation.residuals if linearization.factor is linearization.jacobian else None,
        )  # fmt: skip

    def _with_rows(self, curvature: Matrix | None) -> Matrix | None:
        """Add the constraints' curvature to that of the residuals."""
        if (of_rows := self.constraint_curvature.matrix()) is not None:
            curvature = add(curvature, of_rows)
        if self._densify and curvature is not None:
            return np.array([curvature.dot(unit) for unit in np.eye(len(self._problem.start))])
        return curvature

    def gauss_newton_step(self, subproblem: Subproblem, length: float) -> Step:
        """Return Newton's step for S = 0."""
        plain = replace(subproblem, curvature=self._with_rows(None), factorizations={})
        return self.newton_step(plain, length)

    def newton_step(self, subproblem: Subproblem, length: float) -> Step:
        """Return the minimiser with σ = 0, in a radius far greater than Δ and `length`."""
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
            missed -= float(step.p.dot(self.hessian.matrix.dot(step.p)))
        if len(end.constraints):
            remainder = end.constraints - point.constraints - point.constraint_jacobian.dot(move)
            of_rows = 2 * float(merit.estimate(step.penalties).dot(remainder))
            share = min(max(1 + missed / of_rows, 0.0), 1.0) if of_rows else 1.0
            self.constraint_curvature.share = share
            missed += (1 - share) * of_rows
        self.hessian.after_trial(step, missed)

    def learn_from_poor_step(self, point: Iterate, step: Step, merit: Merit) -> bool:
        """Return whether a poor step showed the model a fault that it has now mended."""
        return False

    def learn_from_move(self, old: Iterate, new: Iterate, multipliers: Array | None) -> None:
        """Update the estimates for a new iterate. `multipliers` is None if no step led to it."""
        if new.scale is not old.scale:
            self.hessian.rescale(old.scale / new.scale)
            self.constraint_curvature.rescale(old.scale / new.scale)
        step = new.x - old.x
        move = Move(step * new.scale, np.abs(step) > _LEAST_MOVE * new.typical)
        if multipliers is None or not np.count_nonzero(move.significant):
            self.hessian.after_jump(new)
            return
        self.hessian.after_move(move, old, new)
        if len(multipliers):
            self.constraint_curvature.after_move(move, old, new, multipliers)
