"""The mean of the pieces' derivatives that comes nearest to stationary.

A point on kinks is stationary if 0 lies in the convex hull of the gradients on their sides (Clarke,
1983). With the weights that show it, the ordinary tests apply to the mean.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from ..._common.linalg import TINY, Array, dense, identity, norm, row_norms, svd
from ..iterates.iterate import Iterate
from ..problem.problem import Problem
from ..settings import Settings
from ..verdict.candidate import Kinks
from ..verdict.first_order import tight_limits
from .bundle_step import SAME_PIECE
from .edges import Edge
from .pieces import Piece

# The weights are held to a sum of 1 by a row of this weight.
_HEAVY = 1e4
# A piece or an edge holds the point if its share of the forces is above this.
_LEAST_SHARE = 1e-6


def mean_derivatives(
    problem: Problem,
    settings: Settings,
    pieces: Sequence[Piece],
    edges: Sequence[Edge],
    pressing: Array,
) -> tuple[Iterate, Kinks]:
    """Return the iterate with the mean derivatives, and the kinks that hold it.

    `pressing` is +1 for each constraint that presses on its upper limit, and otherwise −1.
    """
    point = pieces[0].iterate
    gradients = np.array([piece.iterate.linearization.gradient for piece in pieces])
    jacobians = np.array([piece.iterate.constraint_jacobian for piece in pieces])
    normals = np.array([edge.normal for edge in edges]).reshape(-1, len(point.x))
    weights, pushes, multipliers = _balance(
        problem, settings, point, gradients, jacobians, normals, pressing
    )
    totals = multipliers.sum(axis=0)
    shares = np.where(totals != 0, multipliers / totals, weights[:, None])
    mean = replace(
        point,
        linearization=point.linearization._replace(
            gradient=weights.dot(gradients) + pushes.dot(normals)
        ),
        constraint_jacobian=np.einsum("ij,ijk->jk", shares, jacobians),
    )
    level = point.residual_norm
    holding = pushes * row_norms(normals / point.scale) > _LEAST_SHARE * level
    across = [normals[holding], _differences(gradients, weights, point.scale, level / 10)]
    for row in np.flatnonzero(totals).tolist():
        size = norm(mean.constraint_jacobian[row] / point.scale)
        across.append(_differences(jacobians[:, row], shares[:, row], point.scale, size))
    on_edge = np.flatnonzero(normals[holding].any(axis=0)).tolist()
    return mean, Kinks(np.concatenate(across), on_edge)


def _differences(gradients: Array, weights: Array, scale: Array, size: float) -> Array:
    """Return independent normals of the kinks between the pieces that have weight."""
    changes = (gradients[weights > _LEAST_SHARE] - gradients[weights.argmax()]) / scale
    _, values, right = svd(changes)
    return right[values > SAME_PIECE * size] * scale


def _balance(
    problem: Problem,
    settings: Settings,
    point: Iterate,
    gradients: Array,
    jacobians: Array,
    normals: Array,
    pressing: Array,
) -> tuple[Array, Array, Array]:
    """Return the pieces' weights, the edges' multipliers, and each constraint's on each piece."""
    count, n, first = len(gradients), len(point.x), problem.n_linear
    on_lower, on_upper, at_lower, at_upper = tight_limits(problem, point, settings)
    forces = np.concatenate(
        [gradients, normals, identity(n), dense(problem.region.matrix), *jacobians]
    )
    # The gradients and the normals push one way, and the rest from any limit that is tight. The
    # pieces of an equality with a kink must all push the way that it presses.
    kinked = row_norms(np.ptp(jacobians, axis=0) / point.scale) > SAME_PIECE * row_norms(
        jacobians[0] / point.scale
    )
    none = np.zeros(count + len(normals), dtype=bool)
    later = np.arange(count)[:, None] > 0
    down, up = (
        np.concatenate(
            [
                always,
                bounds,
                rows[:first],
                (rows[first:] & np.where(kinked, pressing == sign, ~later)).ravel(),
            ]
        )
        for always, bounds, rows, sign in (
            (none, on_lower, at_lower, -1),
            (~none, on_upper, at_upper, 1),
        )
    )
    forces = np.nan_to_num(forces / (point.scale * point.residual_norm), posinf=0.0, neginf=0.0)
    units = np.where(np.arange(len(forces)) < count, 1.0, row_norms(forces) + TINY)
    system = np.concatenate([forces.T / units, _HEAVY * (np.arange(len(forces)) < count)[None]])
    found, used = np.zeros(len(forces)), down | up
    limits = np.where(down, -np.inf, 0.0)[used], np.where(up, np.inf, 0.0)[used]
    found[used] = lsq_linear(
        system[:, used], np.append(np.zeros(n), _HEAVY), limits, "bvls", 1e-14
    ).x
    found, start = found / units, len(forces) - count * problem.nonlinear.count
    weights = found[:count] / found[:count].sum()
    return weights, found[count : count + len(normals)], found[start:].reshape(count, -1)
