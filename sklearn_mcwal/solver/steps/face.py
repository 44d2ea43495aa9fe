"""The subproblem on one face: some hard rows at a limit, and some penalised rows switched on."""

import math

import numpy as np
from scipy.linalg import lapack

from ..._common.linalg import EPS, Array, svd
from .subproblem import Subproblem

# Errors in J are bounds, and mostly random: about this share of them reaches a step.
_TYPICAL_SHARE = 0.04
# Eigenvalues of the Hessian are accurate enough above this share of the largest, and this size.
_LEAST_RATIO, _LEAST_CURVATURE = 1e-11, 1e-8


class Face:
    """The model's Hessian, diagonalised on the null space of the hard rows.

    The singular values of [R; A] keep the accuracy that forming RᵀR would lose. Directions that
    they do not determine are left out, which makes steps minimum-norm. Negative curvature is
    reflected, so that a poor secant estimate cannot throw the step to the boundary.

    `images` is R·basis from the left singular vectors, where the model has no other part. The
    slopes rᵀ·images keep the accuracy that forming Jᵀr loses in the weak directions.
    """

    basis: Array
    curvatures: Array
    relative_error = 0.0
    undetermined: Array | None = None
    images: Array | None = None

    def __init__(self, problem: Subproblem, null: Array | None, switched_on: Array) -> None:
        matrix = problem.factor
        self.rows = problem.rows if problem.lower is problem.upper else problem.rows[switched_on]
        if len(self.rows):
            matrix = np.concatenate([self.rows, matrix])
        reduced = matrix if null is None else matrix.dot(null)
        if not reduced.shape[1]:
            self.basis, self.curvatures = matrix[:0].T, np.zeros(0)
        elif not self._from_products(problem, null, reduced):
            self._from_singular_values(problem, null, matrix, reduced)

    def _from_products(self, problem: Subproblem, null: Array | None, reduced: Array) -> bool:
        """Diagonalise the Hessian itself, which is quicker, if it is well conditioned."""
        hessian, curvature = reduced.T.dot(reduced), problem.curvature
        if curvature is not None:
            hessian += curvature if null is None else null.T.dot(curvature.dot(null))
        values, vectors, failed = lapack.dsyev(hessian)
        least, error = values.item(0), sum(problem.errors.tolist())
        if failed or not least > max(
            _LEAST_RATIO * values.item(-1), _LEAST_CURVATURE, 100 * error**2
        ):
            return False
        self.basis = vectors if null is None else null.dot(vectors)
        self.curvatures = values
        weakest = float(problem.errors.dot(np.abs(self.basis[:, 0])))
        self.relative_error = _TYPICAL_SHARE * weakest / math.sqrt(least)
        return True

    def _from_singular_values(
        self, problem: Subproblem, null: Array | None, matrix: Array, reduced: Array
    ) -> None:
        n_rows, width = reduced.shape
        if n_rows < width:
            reduced = np.concatenate([reduced, np.zeros((width - n_rows, width))])
        left, values, right = svd(reduced)
        basis = right.T if null is None else null.dot(right.T)
        largest = max(values[0], np.abs(matrix).max()) if null is not None else values[0]
        errors = problem.errors.dot(np.abs(basis)) + EPS * largest
        known = values > errors
        if not known.all():
            self.undetermined, basis, values = basis[:, ~known], basis[:, known], values[known]
        self.relative_error = _TYPICAL_SHARE * float((errors[known] / values).max(initial=0.0))
        curvatures = values * values
        if problem.curvature is None and not len(self.rows):
            self.images = left[:n_rows, known] * values
        if problem.curvature is not None and len(values):
            hessian = basis.T.dot(problem.curvature.dot(basis))
            hessian.flat[:: len(values) + 1] += curvatures
            eigenvalues, vectors, failed = lapack.dsyev(hessian, lower=True)
            if not failed:
                curvatures = np.maximum(np.abs(eigenvalues), EPS * curvatures[-1])
                basis = basis.dot(vectors)
        self.basis, self.curvatures = basis, curvatures


def damping_for_radius(slopes: Array, curvatures: Array, radius: float) -> float:
    """Return the least τ >= 0 with ‖slopes / (curvatures + τ)‖ <= radius.

    Newton's method on 1/‖p(τ)‖, which is concave and nearly linear (Moré and Sorensen, 1983).
    """
    pairs = list(zip((slopes / radius).tolist(), curvatures.tolist()))
    damping = max(0.0, *(abs(slope) - curvature for slope, curvature in pairs))
    for _ in range(50):
        squares = derivative = 0.0
        for slope, curvature in pairs:
            total = curvature + damping + 1e-300
            term = (slope / total) * (slope / total)
            squares += term
            derivative += term / total
        if not squares > 1 + 1e-9:
            break
        damping += (math.sqrt(squares) - 1) * squares / derivative
    return damping
