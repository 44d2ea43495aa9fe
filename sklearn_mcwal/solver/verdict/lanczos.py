"""Looks for negative curvature among too many directions to measure them all.

Each step of Lanczos's method takes one product with the Lagrangian's Hessian, as a difference of
gradients. A few steps find curvature that is pronounced, and can miss any that is slight.
"""

import math

import numpy as np

from ..._common.linalg import EPS, Array, all_finite, irregular_signs, largest, norm
from ..polyhedron.sparse_projection import least_norm_solver
from .candidate import Candidate
from .critical_cone import TightRows

_MOST_STEPS = 12


def least_curved_direction(
    candidate: Candidate, multipliers: Array, rows: TightRows, longest: Array
) -> list[Array]:
    """Return both senses of a direction of negative curvature, if one is found.

    No variable is moved by more than `longest`. Weakly active constraints are left to the walk
    along the direction, which stays inside them.
    """
    point, remove = candidate.point, least_norm_solver(rows.strong)

    def in_cone(vector: Array) -> Array:
        return vector - remove(rows.strong @ vector)

    def as_move(vector: Array) -> Array:
        return vector / (point.scale * largest(np.abs(vector) / (point.scale * longest)))

    vectors: list[Array] = []
    products: list[Array] = []
    vector = irregular_signs(len(point.x))
    for _ in range(_MOST_STEPS):
        size = norm(vector)
        for _ in range(2):  # once more, for what cancellation leaves behind
            vector = in_cone(vector - sum(other.dot(vector) * other for other in vectors))
        if not norm(vector) > 1e-3 * size:
            break
        vector /= norm(vector)
        product = _hessian_product(candidate, multipliers, as_move(vector))
        if product is None:
            break
        vectors.append(vector)
        products.append(product / point.scale / norm(as_move(vector) * point.scale))
        vector = in_cone(products[-1])
    if not vectors:
        return []
    projected = np.dot(vectors, np.transpose(products))
    values, weights = np.linalg.eigh(projected + projected.T)
    move = as_move(weights[:, 0].dot(vectors))
    return [move, -move] if values[0] < 0 else []


def _hessian_product(candidate: Candidate, multipliers: Array, move: Array) -> Array | None:
    """Return ∇²L·move. The parts of the move that a bound blocks are taken backward."""
    problem, point = candidate.problem, candidate.point
    forward = np.where(problem.region.clip(point.x + move) == point.x + move, move, 0.0)
    total = np.zeros(len(move))
    for sign, part in ((1.0, forward), (-1.0, forward - move)):
        if not largest(np.abs(part) / point.lengths) > math.sqrt(EPS):
            continue
        if (found := problem.probe(problem.region.clip(point.x + part))) is None:
            return None
        gradient = problem.objective.linearize(found.evaluation, point.linearization).gradient
        total += sign * (gradient - point.linearization.gradient)
        if np.count_nonzero(multipliers):
            jacobian = problem.nonlinear.jacobian(
                found.evaluation.x, found.constraints, point.typical
            )
            total += sign * ((jacobian - point.constraint_jacobian).T @ multipliers)
    return total if all_finite(total) else None
