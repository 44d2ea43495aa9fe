"""The polyhedron of bounds and linear constraints, and the projection on it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._common.linalg import (
    DENSE_LIMIT,
    EPS,
    TINY,
    Array,
    Matrix,
    dense,
    identity,
    is_dense,
    largest,
    norm,
    row_norms,
    scale_columns,
    scale_rows,
    split_space,
)
from .least_distance import least_distance
from .sparse_projection import project_by_duals

# "To rounding": a row holds if it is off by at most this share of the sum of its terms.
ROUNDING = 200 * EPS
_MOST_REFINEMENTS = 4


@dataclass(slots=True)
class Projection:
    """The nearest point p to z, with z − p = bound_multipliers + matrixᵀ row_multipliers."""

    point: Array
    bound_multipliers: Array
    row_multipliers: Array


@dataclass
class Polyhedron:
    """The set lower <= x <= upper, row_lower <= matrix @ x <= row_upper."""

    lower: Array
    upper: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    _scaled: tuple[Array, Matrix, Array] | None = field(default=None, init=False)
    _duals: Array | None = field(default=None, init=False)

    @cached_property
    def magnitudes(self) -> Matrix:
        """The absolute values of the matrix."""
        return abs(self.matrix)

    @cached_property
    def _has_lower(self) -> bool:
        return largest(self.lower) > -np.inf

    @cached_property
    def _has_upper(self) -> bool:
        return largest(-self.upper) > -np.inf

    def clip(self, x: Array) -> Array:
        """Return x moved inside the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def rows_hold(self, x: Array, magnitudes: Array, tolerance: float = ROUNDING) -> bool:
        """Tell whether the rows hold at x, relative to their terms at the given magnitudes."""
        if not len(self.row_lower):
            return True
        values = self.matrix.dot(x)
        off = np.maximum(self.row_lower - values, values - self.row_upper)
        if not is_dense(self.matrix):  # a sparse product adds its terms in turn, rounding each time
            off /= 1 + np.diff(self.matrix.indptr) * (EPS / 2 / ROUNDING)
        return largest(off - tolerance * self.magnitudes.dot(magnitudes)) <= 0

    def scaled_rows(self, scale: Array) -> tuple[Matrix, Array]:
        """Return the rows in the variables scale·x, at unit length, and the factors used."""
        if self._scaled is None or self._scaled[0] is not scale:
            matrix = scale_columns(self.matrix, 1 / scale)
            lengths = row_norms(matrix)
            factors = 1 / np.where(lengths > 0, lengths, 1.0)
            self._scaled = scale, scale_rows(matrix, factors), factors
        return self._scaled[1:]

    def around(self, x: Array, scale: Array, forgive: bool = False) -> "Polyhedron":
        """Return the set of steps p = scale·(x⁺ − x) that end in this polyhedron.

        With `forgive`, x is taken to be inside whatever its rounding, so that p = 0 is a step.
        """
        lower = (self.lower - x) * scale if self._has_lower else self.lower
        upper = (self.upper - x) * scale if self._has_upper else self.upper
        if not len(self.row_lower):
            return Polyhedron(lower, upper, self.matrix, self.row_lower, self.row_upper)
        matrix, factors = self.scaled_rows(scale)
        values = self.matrix.dot(x)
        if forgive:
            values = np.minimum(np.maximum(values, self.row_lower), self.row_upper)
        below, above = (self.row_lower - values) * factors, (self.row_upper - values) * factors
        return Polyhedron(lower, upper, matrix, below, above)

    def land(self, x: Array, steps: "Polyhedron", step: Array, scale: Array) -> Array:
        """Return the end of a scaled step, exactly on each bound that the step reaches."""
        end, further = x + step / scale, step * (1 + ROUNDING)
        if self._has_lower:
            end = np.where(further <= steps.lower, self.lower, np.maximum(end, self.lower))
        if self._has_upper:
            end = np.where(further >= steps.upper, self.upper, np.minimum(end, self.upper))
        return end

    def nearest(self, x: Array, scale: Array, magnitudes: Array | float = 0.0) -> Array | None:
        """Project x in the norm ‖scale·x‖, refined until the rows hold to rounding."""
        if not len(self.row_lower):
            return self.clip(x)
        for attempt in range(_MOST_REFINEMENTS):
            sizes = np.maximum(np.abs(x), magnitudes)
            if self.rows_hold(x, sizes) and (attempt or (x == self.clip(x)).all()):
                return x
            steps = self.around(x, scale)
            # Rows that conflict only by rounding must not make the set empty.
            slack = 4 * EPS * (abs(steps.matrix) @ (sizes * scale))
            projection = steps.project(np.zeros(len(x)), slack)
            if projection is None:
                return None
            x, magnitudes = self.land(x, steps, projection.point, scale), sizes
        return x if self.rows_hold(x, np.maximum(np.abs(x), magnitudes), 100 * ROUNDING) else None

    def project(self, z: Array, slack: Array | float = 0.0) -> Projection | None:
        """Return the Euclidean projection of z, or None if the set seems to be empty.

        The rows must have unit length. Inequality rows may be off by `slack`.
        """
        if not len(self.row_lower):
            point = self.clip(z)
            return Projection(point, z - point, np.zeros(0))
        if len(z) <= DENSE_LIMIT:
            return self._project_dense(z, slack)
        limits = (self.lower, self.upper), (self.row_lower, self.row_upper)
        self._duals = duals = project_by_duals(z, self.matrix, *limits, self._duals)
        if duals is None:
            return None
        shifted = z - self.matrix.T @ duals
        point = self.clip(shifted)
        return Projection(point, shifted - point, duals)

    def stacked(self) -> tuple[Array, Array, Array]:
        """Return the bounds and then the rows as one dense system with its two limits."""
        return (
            np.concatenate([identity(len(self.lower)), dense(self.matrix)]),
            np.concatenate([self.lower, self.row_lower]),
            np.concatenate([self.upper, self.row_upper]),
        )

    @cached_property
    def _equality_space(self) -> tuple[Array, ...]:
        """The stacked system, its equalities, and their null space and pseudo-inverse."""
        rows, lower, upper = self.stacked()
        return rows, lower, upper, lower == upper, *split_space(rows[lower == upper])

    def _project_dense(self, z: Array, slack: Array | float) -> Projection | None:
        """Eliminate the equalities, then solve a least-distance problem in their null space."""
        n = len(z)
        rows, lower, upper, equal, null, inverse = self._equality_space
        point = z + inverse.dot(lower[equal] - rows[equal].dot(z))
        values, multipliers = rows.dot(point), np.zeros(len(rows))
        if np.count_nonzero(((values < lower) | (values > upper)) & ~equal):
            reduced = rows.dot(null)
            reduced[row_norms(reduced) <= ROUNDING] = 0.0
            margin = np.full(len(rows), 4 * EPS * (norm(point) + norm(z)) + TINY)
            margin[n:] += slack
            solution = least_distance(reduced, lower - values - margin, upper - values + margin)
            if solution is None:
                return None
            point, multipliers = point + null.dot(solution[0]), solution[1]
            # Put the point on its face, which NNLS finds but rounds badly.
            active = equal | (multipliers != 0)
            limits = np.where(multipliers > 0, upper, lower)[active]
            point = point + split_space(rows[active])[1].dot(limits - rows[active].dot(point))
        multipliers[equal] = (z - point - multipliers.dot(rows)).dot(inverse)
        np.copyto(point, self.lower, where=multipliers[:n] < 0)
        np.copyto(point, self.upper, where=multipliers[:n] > 0)
        return Projection(self.clip(point), multipliers[:n], multipliers[n:])
