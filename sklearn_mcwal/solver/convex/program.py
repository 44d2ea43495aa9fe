"""Minimises gᵀp + ½‖Rp‖² over a polyhedron of steps, where R's columns have length 1."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ..._common.linalg import (
    EPS,
    Array,
    dense,
    inverse_root,
    qr_factor,
    row_norms,
    split_space,
    svd,
)
from ..polyhedron.least_distance import least_distance
from ..polyhedron.polyhedron import ROUNDING, Polyhedron

# Singular values of R below the first are raised to the second.
_UNDETERMINED, _RESISTANCE = 1e-10, 1e-5


class Sides(NamedTuple):
    """For each bound and each row: −1 if held at its lower limit, 1 at its upper, and else 0."""

    bounds: Array
    rows: Array


class HeldFace:
    """The program with some bounds and rows held at their limits.

    Attributes
    ----------
    root : ndarray
        Columns W that span the face, with WᵀRᵀRW = I.
    is_regular : bool
        Whether R has full rank on the face. If not, steps are the shortest that are best.
    """

    def __init__(self, factor: Array, matrix: Array, sides: Sides) -> None:
        self.factor, self.matrix, self.sides = factor, matrix, sides
        self._free, self._held = sides.bounds == 0, sides.rows.nonzero()[0]
        self._rows, columns, null = matrix[self._held], factor[:, self._free], None
        self._inverse = np.zeros((columns.shape[1], len(self._held)))
        if self._inverse.size:
            null, self._inverse = split_space(self._rows[:, self._free])
            columns = columns.dot(null)
        least = 10 * EPS * np.sqrt(len(self._free))
        root = inverse_root(columns, 10 * least)
        self.is_regular = root is not None
        if root is None:
            _, values, right = svd(columns)
            known = values > least * max(values[0], 1.0)
            root = right[known].T / values[known]
        self.root = np.zeros((len(self._free), root.shape[1]))
        self.root[self._free] = root if null is None else null.dot(root)

    def minimize(self, gradient: Array, steps: Polyhedron) -> Array:
        """Return the best step that ends on the face."""
        p = np.where(self._free, 0.0, np.where(self.sides.bounds < 0, steps.lower, steps.upper))
        limits = np.where(self.sides.rows < 0, steps.row_lower, steps.row_upper)[self._held]
        p[self._free] = self._inverse.dot(limits - self._rows.dot(p))
        slope = gradient + self.factor.dot(p).dot(self.factor)
        return p - self.root.dot(slope.dot(self.root))

    def multipliers(self, gradient: Array) -> tuple[Array, Array]:
        """Return those of the bounds and of the rows, at the face's minimum."""
        rows = np.zeros(len(self.sides.rows))
        for _ in range(2):  # once more, for the rounding of nearly parallel rows
            left = gradient + rows[self._held].dot(self._rows)
            rows[self._held] -= left[self._free].dot(self._inverse)
        return np.where(self._free, 0.0, -gradient - rows[self._held].dot(self._rows)), rows


def equality_face(factor: Array, steps: Polyhedron) -> HeldFace:
    """Return the face that holds only the equalities, and so contains every other."""
    sides = Sides(1 * (steps.lower == steps.upper), 1 * (steps.row_lower == steps.row_upper))
    return HeldFace(factor, dense(steps.matrix), sides)


def proximal_factor(factor: Array) -> Array:
    """Return R with rows added that resist a step along the directions that R does not determine.

    The program then has one minimum. Steps are repeated until none is left, which removes the bias.
    """
    n = factor.shape[1]
    _, values, right = svd(np.concatenate([factor, np.zeros((max(n - len(factor), 0), n))]))
    return qr_factor(np.concatenate([factor, _RESISTANCE * right[values < _UNDETERMINED]]))


def optimal_face(face: HeldFace, gradient: Array, steps: Polyhedron) -> HeldFace | None:
    """Return the part of the equalities' face where the minimum seems to lie, if it can be told."""
    factor, matrix, sides = face.factor, face.matrix, face.sides
    p = face.minimize(gradient, steps)
    values = np.concatenate([p, matrix.dot(p)])
    margin, equal = ROUNDING / 10 * np.abs(values), np.concatenate(sides)
    lower = np.concatenate([steps.lower, steps.row_lower]) - values - margin
    upper = np.concatenate([steps.upper, steps.row_upper]) - values + margin
    if not np.count_nonzero(((lower > 0) | (upper < 0)) & (equal == 0)):
        return face
    if not face.is_regular:
        return None
    if len(matrix) or equal.any() or np.isfinite(upper - lower).any():
        # In the coordinates of W, the minimum is the nearest point of the polyhedron.
        rows = np.concatenate([face.root, matrix.dot(face.root)])
        decided = row_norms(rows) <= ROUNDING * np.abs(face.root).max(initial=0.0)
        rows[decided | (equal != 0)] = 0.0
        if (found := least_distance(rows, lower, upper)) is None:
            return None
        held = np.sign(found[1]).astype(int) + equal
    elif (signs := _by_one_sided_bounds(factor, gradient, steps)) is not None:
        held = signs
    else:
        return None
    return HeldFace(factor, matrix, Sides(held[: len(p)], held[len(p) :]))


def _by_one_sided_bounds(factor: Array, gradient: Array, steps: Polyhedron) -> Array | None:
    """Return the sides of the bounds by NNLS on R itself, which needs no inverse of it."""
    signs = 1 * np.isfinite(steps.upper) - np.isfinite(steps.lower)
    order, n_free = np.argsort(signs != 0, kind="stable"), np.count_nonzero(signs == 0)
    triangle, bounded = qr_factor(factor[:, order]), order[n_free:]
    target = -solve_triangular(triangle, gradient[order], trans="T", check_finite=False)[n_free:]
    corner = triangle[n_free:, n_free:]
    limits = np.where(signs > 0, steps.upper, steps.lower)
    try:
        slacks = nnls(-corner * signs[bounded], target - corner.dot(limits[bounded]))[0]
    except RuntimeError:
        return None
    signs[bounded[slacks > 0]] = 0
    return signs
