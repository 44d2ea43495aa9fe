"""The five models of S(x) = Σ rᵢ∇²rᵢ in the cost's Hessian JᵀJ + S(x)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.checks import real_matrix
from ..._common.linalg import DENSE_LIMIT, Array, Matrix, dense, is_dense, norm
from ..iterates.iterate import Iterate
from ..polyhedron.polyhedron import Polyhedron
from ..problem.objective import Evaluation, Linearization, Objective
from ..steps.subproblem import Step
from .element_secant import ElementSecant
from .secant import Move, Secant

# σ may grow, after a step, to at most this multiple of the curvature along that step.
_MOST_SHIFT = 0.3
# Second differences take a step of this share of each variable's typical size.
_SECOND_DIFFERENCE = 1e-4


class GaussNewton:
    """S = 0. In any model, S is `matrix` in the user's units plus `shift`·I in scaled ones."""

    compares_jacobians = False

    def __init__(
        self, objective: Objective, region: Polyhedron, hess: Callable[..., Any] | None
    ) -> None:
        self._objective, self._region, self._hess = objective, region, hess
        self.matrix: Matrix | None = None
        self.shift = 0.0

    def after_trial(self, step: Step, missed: float) -> None:
        """Learn from a step along which the model without σ fell short by missed/2."""

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Learn from the change in the derivatives over a move."""
        self.after_jump(new)

    def after_jump(self, new: Iterate) -> None:
        """Take note of an iterate that was reached in a way that teaches nothing."""


class LevenbergMarquardt(GaussNewton):
    """S = σI, with the σ >= 0 that would have predicted the last step exactly."""

    _measured = False

    def after_trial(self, step: Step, missed: float) -> None:
        """Set σ = missed/‖p‖², but let it grow no further than to about halve the next step."""
        most = self.shift + _MOST_SHIFT * 2 * step.decrease / step.length / step.length
        self.shift = max(min(missed / step.length / step.length, most), 0.0)
        self._measured = True

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Where the step was too short for the cost to tell, take σ from the gradients."""
        if not self._measured:
            missed = move.step.dot(
                _secant_target(old.evaluation, old.linearization, new.evaluation, new.linearization)
            )
            self.shift = max(float(missed) / norm(move.step * move.scale) ** 2, 0.0)
        self._measured = False


class QuasiNewton(GaussNewton):
    """A secant estimate with S s = (J⁺ − J)ᵀ r⁺, sized before each update."""

    compares_jacobians = True

    def __init__(
        self, objective: Objective, region: Polyhedron, hess: Callable[..., Any] | None
    ) -> None:
        super().__init__(objective, region, hess)
        self._secant = Secant()
        self._elements = ElementSecant(len(self._region.lower))
        self._estimate: Matrix | None = None

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Update the estimate."""
        residuals = new.evaluation.residuals
        if residuals is None or is_dense(new.linearization.factor):
            target = _secant_target(
                old.evaluation, old.linearization, new.evaluation, new.linearization
            )
            self._secant.update(move.step, target, move.scale)
            self._estimate = self._secant.matrix
        else:  # a large sparse J, whose rows are weighed by the residuals and so need no sizing
            self._elements.update(
                move, new.linearization.factor - old.linearization.factor, residuals
            )
            self._estimate = self._elements.weigh(residuals)
        self.matrix = self._estimate


class Adaptive(QuasiNewton):
    """Gauss-Newton or the secant estimate, whichever predicted the last step better."""

    def after_move(self, move: Move, old: Iterate, new: Iterate) -> None:
        """Choose the model for the next step."""
        step, estimate = move.step, self._estimate
        fitted = old.linearization.factor @ step
        missed = new.cost - old.cost - old.linearization.gradient.dot(step) - fitted.dot(fitted) / 2
        bend = 0.0 if estimate is None else step.dot(estimate.dot(step)) / 2
        super().after_move(move, old, new)
        if not abs(missed - bend) < abs(missed):
            self.matrix = None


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
        self.matrix = (matrix + matrix.T) / 2 if np.isfinite(matrix.sum()) else None

    def _difference(self, point: Iterate, j: int) -> Array:
        step, x = _SECOND_DIFFERENCE * point.typical[j], point.x.copy()
        above, below = self._region.upper[j] - x[j], x[j] - self._region.lower[j]
        x[j] += step if above >= min(step, below) else -step
        other = self._objective.evaluate(self._region.clip(x))
        moved = other.x[j] - point.x[j]
        if not moved or not np.isfinite(other.cost):
            return np.zeros(len(x))
        return (
            _secant_target(
                point.evaluation, point.linearization, other, self._objective.linearize(other)
            )
            / moved
        )


def _secant_target(
    old: Evaluation, old_linear: Linearization, new: Evaluation, new_linear: Linearization
) -> Array:
    """Return (J⁺ − J)ᵀ r⁺, or where J is not held, the change in gradient that JᵀJ leaves over."""
    if old_linear.jacobian is not None:
        return new_linear.gradient - old_linear.jacobian.T @ new.residuals
    explained = new_linear.factor.T @ (new_linear.factor @ (new.x - old.x))
    return new_linear.gradient - old_linear.gradient - explained


HESSIANS: dict[str, type[GaussNewton]] = {
    "gn": GaussNewton,
    "lm": LevenbergMarquardt,
    "qn": QuasiNewton,
    "adaptive": Adaptive,
    "exact": Exact,
}
