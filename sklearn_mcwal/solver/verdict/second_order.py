"""The second-order conditions: no feasible direction curves downward (notes, Definition 4).

JᵀJ cannot show a maximum, so the curvature of the Lagrangian L = ½‖r‖² + λᵀc is measured from its
values a short way off. That is done on the critical cone, in a basis in which JᵀJ is about the
identity and which is turned so that it shares no symmetry with the problem. A probe along each
of its k vectors gives the Hessian's diagonal, and one more goes against them all, so that a kink
is met from both sides. If all of these show JᵀJ and little else, that settles it. Otherwise the
rest of the Hessian is measured, at k(k − 1)/2 more probes.
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations, islice

import numpy as np
from scipy.linalg import lapack

from ..._common.linalg import (
    DENSE_LIMIT,
    EPS,
    TINY,
    Array,
    all_finite,
    identity,
    norm,
    row_norms,
    scale_columns,
)
from ..polyhedron.sparse_projection import least_norm_solver
from ..problem.problem import Sample
from .candidate import Candidate
from .critical_cone import TightRows, cone_basis, tight_rows
from .first_order import FirstOrder
from .lanczos import least_curved_direction

# A probe changes r by the first share of ‖r‖, and moves no variable by more than that share of
# its length. For a noisy function the share is larger, up to the second.
PROBE, _LONGEST_PROBE = 1e-3, 0.1
# The diagonal suffices if it differs from JᵀJ's by less than this share of the least entry.
_SLIGHT = 0.1
# A direction is suspect if it has less than this share of the curvature that JᵀJ gives it.
_FLAT = 1e-2
# Beyond so many free directions the whole Hessian costs too much, and Lanczos's method is used.
_MOST_MEASURED = 40
# So many faces of the cone are searched for negative curvature, at most.
_MOST_FACES = 300
# A suspect direction is followed to these multiples of a probe, while Φ keeps falling.
_LENGTHS = (1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)
_RESTORATIONS = 3


def escape_from_saddle(candidate: Candidate, conditions: FirstOrder) -> Sample | None:
    """Return a lower point along a direction of negative curvature, or None if there is none."""
    problem, point = candidate.problem, candidate.point
    if problem.objective.linear and not np.count_nonzero(conditions.active[problem.n_linear :]):
        return None  # a convex cost on a polyhedron
    share = min(max(math.sqrt(1e3 * candidate.merit_noise / point.cost), PROBE), _LONGEST_PROBE)
    lengths = point.lengths
    rows = tight_rows(candidate, conditions, 2 * share * lengths)
    multipliers = conditions.multipliers[problem.n_linear :]
    suspects: Iterable[Array]
    if len(point.x) > DENSE_LIMIT or len(point.x) - rows.strong.shape[0] > _MOST_MEASURED:
        suspects = least_curved_direction(candidate, multipliers, rows, share * lengths)
    else:
        suspects = _suspect_directions(_Probes(candidate, multipliers, rows, lengths, share))
    for move in suspects:
        if (lower := _follow(candidate, rows, move)) is not None:
            return lower
    return None


class _Probes:
    """A basis of the critical cone, and L's curvature in it.

    Attributes
    ----------
    basis : ndarray
        Columns in the user's units. The last `n_one_sided` may not be reversed.
    gauss_newton : ndarray
        JᵀJ in that basis, in the units of `curvatures`.
    noise : float
        What noise alone could add to a curvature.
    """

    def __init__(
        self,
        candidate: Candidate,
        multipliers: Array,
        rows: TightRows,
        lengths: Array,
        share: float,
    ) -> None:
        point = candidate.point
        self._problem, self._point, self._multipliers = candidate.problem, point, multipliers
        self._unit = (share * point.residual_norm) ** 2
        free, leaving = cone_basis(rows)
        # The metric is JᵀJ, plus enough to keep a probe within its share of each variable's length.
        factor = scale_columns(point.linearization.factor, 1 / point.scale)
        metric = factor.T.dot(factor)
        gauss_newton = metric.copy()
        metric.flat[:: len(metric) + 1] += np.square(point.residual_norm / (point.scale * lengths))
        if free.shape[1]:
            values, vectors, _ = lapack.dsyev(free.T.dot(metric).dot(free))
            values = np.maximum(values, EPS * values[-1])
            free = free.dot(vectors / np.sqrt(values)).dot(_rotation(len(values)))
        if leaving.shape[1]:
            leaving = leaving - free.dot(free.T.dot(metric).dot(leaving))
            leaving = leaving / np.sqrt(np.vecdot(leaving.T, leaving.T.dot(metric)))
            free = np.concatenate([free, leaving], axis=1)
        self.gauss_newton = free.T.dot(gauss_newton).dot(free)
        self.n_one_sided = leaving.shape[1]
        self.basis = free * (share * point.residual_norm / point.scale)[:, None]
        self.noise = 10 * candidate.merit_noise / self._unit

    def curvatures(self, weights: Array) -> Array:
        """Return dᵀ∇²L d for each row of weights on the basis; JᵀJ's part where L is undefined."""
        point, multipliers, region = self._point, self._multipliers, self._problem.region
        ends = region.clip(point.x + weights.dot(self.basis.T))
        gradient, level = point.linearization.gradient, point.cost
        if len(multipliers):
            gradient = gradient + multipliers.dot(point.constraint_jacobian)
            level += multipliers.dot(point.constraints)
        values = [
            math.nan
            if found is None
            else found.evaluation.cost + multipliers.dot(found.constraints)
            for found in map(self._problem.probe, ends)
        ]
        found = (np.array(values) - level - (ends - point.x).dot(gradient)) * (2 / self._unit)
        return (
            found if all_finite(found) else np.where(np.isnan(found), self.expected(weights), found)
        )

    def expected(self, weights: Array) -> Array:
        """Return JᵀJ's part of the same."""
        return np.vecdot(weights.dot(self.gauss_newton), weights)


@lru_cache(maxsize=_MOST_MEASURED)
def _rotation(k: int) -> Array:
    """Return a fixed orthogonal matrix with no pattern."""
    return np.linalg.qr(np.random.default_rng(k).normal(size=(k, k)))[0]


def _suspect_directions(probes: _Probes) -> Iterator[Array]:
    """Yield moves along which L seems to curve downward, or not at all."""
    k = probes.basis.shape[1]
    if not k:
        return
    n_free, unit = k - probes.n_one_sided, identity(k)
    weights = unit
    if n_free:
        weights = np.concatenate(
            [unit, unit[:n_free].sum(axis=0, keepdims=True) / -math.sqrt(n_free)]
        )
    measured, expected = probes.curvatures(weights), probes.expected(weights)
    least = lapack.dsyev(probes.gauss_newton, compute_v=False)[0][0]
    # The cone's edges are not turned, so they may hide curvature off the diagonal.
    if (
        not probes.n_one_sided
        and np.abs(measured - expected).sum() <= _SLIGHT * least + probes.noise
    ):
        return
    first, second = np.triu_indices(k, 1)
    hessian = np.diag(measured[:k])
    if k > 1:
        crossed = probes.curvatures(unit[first] + unit[second]) - measured[first] - measured[second]
        hessian[first, second] = hessian[second, first] = crossed / 2
    shifted = hessian - _FLAT * probes.gauss_newton + probes.noise * unit
    for direction in _negative_directions(shifted, n_free):
        yield probes.basis.dot(direction)
    # At a kink the Hessian means little, and a probe that fell is the better guide.
    if measured.min() < -probes.noise:
        yield probes.basis.dot(weights[measured.argmin()])


def _negative_directions(matrix: Array, n_free: int) -> Iterator[Array]:
    """Yield z with zᵀ·matrix·z < 0, whose entries past the first `n_free` are not negative.

    The least of that form is an eigenvector on some face of the cone (Kaplan, 2000).
    """
    k = len(matrix)
    edges = range(n_free, k)
    smaller = (face for size in range(len(edges)) for face in combinations(edges, size))
    for count, face in enumerate([tuple(edges), *islice(smaller, _MOST_FACES)]):
        index = [*range(n_free), *face]
        values, vectors = np.linalg.eigh(matrix[np.ix_(index, index)])
        if not len(index) or values[0] >= 0:
            if not count:
                return
            continue
        found = []
        # Several directions at once leave a saddle in many variables in one go.
        for vector in (vectors[:, values < 0].sum(axis=1), vectors[:, 0])[
            int(values[1:2].sum() >= 0) :
        ]:
            for sign in (1.0, -1.0):
                z = np.zeros(k)
                z[index] = sign * vector / norm(vector)
                z[n_free:] = np.maximum(z[n_free:], 0.0)
                found += [z] if z.dot(matrix).dot(z) < 0 else []
        if found:
            yield from found
            return


def _follow(candidate: Candidate, rows: TightRows, move: Array) -> Sample | None:
    """Go along the move, bent to keep the binding constraints, for as long as Φ falls."""
    best, best_gain = None, -candidate.least_gain
    for length in _LENGTHS:
        x = _onto_constraints(candidate, rows, candidate.point.x + length * move)
        found = candidate.probe_inside(x)
        if not (gain := candidate.gain(found)) > best_gain - candidate.merit_noise:
            break
        best, best_gain = found, gain
    return best if best_gain > candidate.least_gain else None


def _onto_constraints(candidate: Candidate, rows: TightRows, x: Array) -> Array:
    """Take chord steps back to where the binding rows have the same values as at the point."""
    problem, point = candidate.problem, candidate.point
    curved = np.flatnonzero(rows.binding[problem.n_linear :])
    if not len(curved):
        return x
    gradients = scale_columns(point.constraint_jacobian[curved], 1 / point.scale)
    # The same rows within `strong` have unit length, and may have been reversed.
    places = np.count_nonzero(rows.binding[: problem.n_linear]) + np.arange(len(curved))
    factors = (rows.strong[places] * gradients).sum(axis=1) / (
        np.square(row_norms(gradients)) + TINY
    )
    solve, gaps = least_norm_solver(rows.strong), np.zeros(rows.strong.shape[0])
    for _ in range(_RESTORATIONS):
        values = problem.probe_rows(problem.region.clip(x))[problem.n_linear :]
        gaps[places] = (point.constraints - values)[curved] * factors
        if not all_finite(gaps):
            break
        x = x + solve(gaps) / point.scale
    return x
