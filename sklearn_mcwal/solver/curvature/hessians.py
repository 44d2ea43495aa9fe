"""The five models of S(x) = Σ rᵢ∇²rᵢ in the cost's Hessian JᵀJ + S(x)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.checks import real_matrix
from ..._common.linalg import DENSE_LIMIT, Array, Matrix, dense, is_dense, norm, scale_columns
from ..iterates.iterate import Iterate
from ..polyhedron.polyhedron import Polyhedron
from ..problem.objective import Evaluation, Linearization, Objective
from ..steps.subproblem import Step
from .row_curvature import RowCurvature, row_curvature_for
from .secant import Move, Secant, rescaled

# σ may grow, after a step, to at most this multiple of the curvature along that step.
_MOST_SHIFT = 0.3
# Convergence is slow after so many steps that left this share of the cost, and along which S was at
# least this share of JᵀJ.
_SLOW_STEPS, _SLOW_FALL, _LARGE_SHARE = 3, 0.8, 0.2
# Second differences take a step of this share of each variable's typical size.
_SECOND_DIFFERENCE = 1e-4


class GaussNewton:
    """S = 0. In any model, S is `matrix` plus `shift`·I, in the scaled variables."""

    compares_jacobians = False

    def __init__(
        self, objective: Objective, region: Polyhedron, hess: Callable[..., Any] | None
    ) -> None:
        self._objective, self._region, self._hess = objective, region, hess
        self.matrix: Matrix | None = None
        self.shift = 0.0

    @property
    def is_learnt(self) -> bool:
        """Whether `matrix` comes from earlier steps, and so may be wrong at this point."""
        return False

    def forget(self) -> None:
        """Drop what earlier steps have taught."""

    def after_trial(self, step: Step, missed: float) -> None:
        """Learn from a step whose cost the model without σ underestimated by `missed`/2."""

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Learn from the change in the derivatives over a move."""
        self.after_jump(new)

    def rescale(self, factors: Array) -> None:
        """Follow a change of scale; `factors` are the old scales over the new."""

    def after_jump(self, new: Iterate) -> None:
        """Take note of an iterate that was reached in a way that teaches nothing."""


class Shifted(GaussNewton):
    """S = σI, with the σ >= 0 that would have predicted the last step exactly."""

    def after_trial(self, step: Step, missed: float) -> None:
        """Set σ = missed/‖p‖², but let it grow no further than to about halve the next step."""
        most = self.shift + _MOST_SHIFT * 2 * step.decrease / step.length / step.length
        self.shift = max(min(missed / step.length / step.length, most), 0.0)


class QuasiNewton(GaussNewton):
    """A secant estimate with S s = (J⁺ − J)ᵀ r⁺, sized before each update."""

    compares_jacobians = True

    def __init__(
        self, objective: Objective, region: Polyhedron, hess: Callable[..., Any] | None
    ) -> None:
        super().__init__(objective, region, hess)
        self.forget()

    @property
    def is_learnt(self) -> bool:
        """Whether the estimate is in use."""
        return self.matrix is not None

    def forget(self) -> None:
        """Drop the estimate."""
        self._secant = Secant()
        self._rows: RowCurvature | None = None
        self._estimate: Matrix | None = None
        self.matrix = None

    def rescale(self, factors: Array) -> None:
        """Follow a change of scale."""
        in_use = self.matrix is not None
        for part in (self._secant, self._rows):
            if part is not None:
                part.rescale(factors)
        if self._estimate is not None:
            self._estimate = rescaled(self._estimate, factors)
        self.matrix = self._estimate if in_use else None

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Update the estimate."""
        before, after = old.linearization.jacobian, new.linearization.jacobian
        residuals = new.evaluation.residuals
        if before is not None and residuals is not None and self._by_rows(new):
            change = scale_columns(after - before, 1 / new.scale)
            self._rows = self._rows or row_curvature_for(change)
            self._rows.update(move, change, residuals)
            self._estimate = self._rows.weigh(residuals)
        else:
            self._secant.update(
                move.step, _secant_target(old, new.evaluation, new.linearization) / new.scale
            )
            self._estimate = self._secant.matrix
        self.matrix = self._estimate

    def _by_rows(self, point: Iterate) -> bool:
        """Tell whether to keep an estimate for each residual, as a large sparse J needs."""
        return not is_dense(point.linearization.factor)


class Adaptive(QuasiNewton):
    """Gauss-Newton or the secant estimate, whichever predicted the last step better."""

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Choose the model for the next step."""
        step, estimate = move.step, self._estimate
        missed = _missed_curvature(old, new)
        stated = 0.0 if estimate is None else step.dot(estimate.dot(step))
        super().after_move(move, old, new)
        if not abs(missed - stated) < abs(missed):
            self.matrix = None


class LevenbergMarquardt(Shifted, Adaptive):
    """S = σI, until that proves too slow.

    Where the residuals are large, no σ suits every direction and convergence is slow. Once that
    shows, a secant estimate is kept too, and used while it predicts better than Gauss-Newton
    (after Fletcher and Xu, 1987). σ then makes up only what that estimate misses.
    """

    compares_jacobians = False
    _measured = False
    _slow_steps = 0

    def after_trial(self, step: Step, missed: float) -> None:
        """Set σ from the cost."""
        super().after_trial(step, missed)
        self._measured = True

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Where the step was too short for the cost to tell, take σ from the gradients."""
        missed = _missed_curvature(old, new)
        if self._slow_steps >= _SLOW_STEPS:
            self.compares_jacobians, was_in_use = True, self.matrix is not None
            super().after_move(move, old, new)
            if self.matrix is not None and not (was_in_use and self._measured):
                self.shift = 0.0
        elif new.cost > _SLOW_FALL * old.cost:
            modelled = norm(old.linearization.factor @ (new.x - old.x)) ** 2
            self._slow_steps += abs(missed) > _LARGE_SHARE * modelled
        if not self._measured and self.matrix is None:
            self.shift = max(missed / float(move.step.dot(move.step)), 0.0)
        self._measured = False

    def _by_rows(self, point: Iterate) -> bool:
        return True


class Exact(GaussNewton):
    """The user's `hess`, or differences of the Jacobian."""

    def after_jump(self, new: Iterate) -> None:
        """Evaluate S at the new iterate."""
        n = len(new.x)
        if self._hess is not None and new.evaluation.residuals is not None:
            given = self._hess(new.x.copy(), new.evaluation.residuals.copy())
            matrix = real_matrix(given, (n, n), "The result of hess")
            matrix = dense(matrix) if n <= DENSE_LIMIT else matrix
        elif n > DENSE_LIMIT:
            raise ValueError(
                f"hessian='exact' needs a sparse hess for more than {DENSE_LIMIT} parameters. "
                "Use hessian='lm' or 'qn'."
            )
        else:
            matrix = np.array([self._difference(new, j) for j in range(n)])
        matrix = rescaled(matrix, 1 / new.scale)
        self.matrix = (matrix + matrix.T) / 2 if np.isfinite(matrix.sum()) else None

    def _difference(self, point: Iterate, j: int) -> Array:
        step, x = _SECOND_DIFFERENCE * point.typical[j], point.x.copy()
        above, below = self._region.upper[j] - x[j], x[j] - self._region.lower[j]
        x[j] += step if above >= min(step, below) else -step
        other = self._objective.evaluate(self._region.clip(x))
        moved = other.x[j] - point.x[j]
        if not moved or not np.isfinite(other.cost):
            return np.zeros(len(x))
        return _secant_target(point, other, self._objective.linearize(other)) / moved


def _secant_target(old: Iterate, new: Evaluation, linearization: Linearization) -> Array:
    """Return (J⁺ − J)ᵀ r⁺, or where J is not held, the change in gradient that JᵀJ leaves over."""
    if old.linearization.jacobian is not None and new.residuals is not None:
        return linearization.gradient - old.linearization.jacobian.T @ new.residuals
    explained = linearization.factor.T @ (linearization.factor @ (new.x - old.x))
    return linearization.gradient - old.linearization.gradient - explained


def _missed_curvature(old: Iterate, new: Iterate) -> float:
    """Return sᵀS s for the step s just taken."""
    return float((new.x - old.x).dot(_secant_target(old, new.evaluation, new.linearization)))


HESSIANS: dict[str, type[GaussNewton]] = {
    "gn": GaussNewton,
    "lm": LevenbergMarquardt,
    "qn": QuasiNewton,
    "adaptive": Adaptive,
    "exact": Exact,
}
