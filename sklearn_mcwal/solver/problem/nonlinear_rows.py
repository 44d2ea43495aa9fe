"""The nonlinear constraints as one vector function with a Jacobian."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from ..._common.checks import real_matrix
from ..._common.linalg import (
    DENSE_LIMIT,
    EPS,
    TINY,
    Array,
    Limits,
    Matrix,
    all_finite,
    dense,
    is_dense,
    join,
    largest,
    stack,
    within_factor,
)
from ..derivatives.differences import ColumnNorms, Differences
from ..derivatives.noise import measure_noise
from ..derivatives.stencil import fill_columns
from .rows import Rows

# Difference steps are reviewed again once a typical size has changed by this factor.
_TYPICAL_SLACK = 4.0
# Two measurements of the same noise agree to this factor.
_NOISE_SLACK = 30.0


class _Block:
    """One block of rows, with the user's derivatives or differences of its own."""

    def __init__(self, rows: Rows, bounds: Limits) -> None:
        self.rows, self._bounds = rows, bounds
        self.differences = Differences(*bounds)
        self._sizes = np.ones(len(rows.lower))
        self._rounding = EPS
        self._reviewed_typical: Array | None = None

    def _steps_suit(self, typical: Array) -> bool:
        known = self._reviewed_typical
        if known is None or not self.differences.settled:
            return False
        return typical is known or within_factor(typical, known, _TYPICAL_SLACK)

    def jacobian(self, x: Array, values: Array, typical: Array) -> Matrix:
        if self.rows.jac is None:
            if self._steps_suit(typical):
                found = self.differences.with_steps(self.rows.values, x, values)
                if all_finite(found):
                    return found
            return self._difference(x, values, typical)
        shape = len(values), len(x)
        exact = real_matrix(self.rows.jac(x.copy()), shape, f"The jac of {self.rows.label}")
        if not is_dense(exact) or all_finite(exact):
            return exact
        return np.where(np.isfinite(exact), exact, self._difference(x, values, typical))

    def _difference(self, x: Array, values: Array, typical: Array) -> Array:
        differences = self.differences
        out = differences.blank(len(values))
        level, magnitudes = np.abs(values) + TINY, np.abs(x)

        def measure(columns: Sequence[int]) -> ColumnNorms:
            # Each row has units of its own, so each is measured against its own size.
            fill_columns(self.rows.values, x, values, differences.stencil, columns, out)
            entries = np.abs(out)
            first = entries[0]
            if not math.isfinite(largest(first.ravel())):
                first = np.nan_to_num(first, posinf=0.0)
            self._sizes = level + typical.dot(first)
            rounding = EPS * (level + magnitudes.dot(first)) + self.rows.rounding
            self._rounding = min(max(largest(rounding / self._sizes), EPS), math.sqrt(EPS))
            slopes, *bends = (entries / self._sizes).max(axis=2).tolist()
            return ColumnNorms(slopes, bends[0] if bends else None, 1.0, self._rounding)

        differences.differentiate(x, measure, typical)
        self._reviewed_typical = typical
        return out[0].T

    def _measure_noise(self, x: Array, typical: Array) -> float:
        return measure_noise(
            lambda at: self.rows.values(at) / self._sizes, x, typical, *self._bounds
        )

    def sharpen(self, x: Array, typical: Array, with_noise: bool) -> bool:
        if self.rows.jac is not None:
            return False
        noise = self._measure_noise(x, typical) if with_noise else 0.0
        changed = self.differences.learn_noise(noise, 1.0, self._rounding)
        return self.differences.use_central() or changed

    def forget_false_noise(self, x: Array, typical: Array) -> bool:
        believed = self.differences.noise
        if not believed or believed < _NOISE_SLACK * self._measure_noise(x, typical):
            return False
        self.differences = Differences(*self._bounds)
        return True

    def noise(self) -> Array:
        return self.rows.rounding + self.differences.noise * self._sizes


class NonlinearRows:
    """All nonlinear rows, lower <= c(x) <= upper, with the noise that is known in each."""

    def __init__(self, blocks: list[Rows], bounds: Limits) -> None:
        self._blocks = [_Block(rows, bounds) for rows in blocks if len(rows.lower)]
        ends = list(accumulate((len(block.rows.lower) for block in self._blocks), initial=0))
        self._slices = [slice(*pair) for pair in pairwise(ends)]
        self._n = len(bounds[0])
        self.count: int = ends[-1]
        self.names = [name for rows in blocks for name in rows.names or ()]
        self.lower = join([rows.lower for rows in blocks])
        self.upper = join([rows.upper for rows in blocks])
        self.differenced = any(rows.jac is None for rows in blocks)
        self.has_derivatives = any(rows.jac is not None for rows in blocks)
        self._read_noise()

    def _read_noise(self) -> None:
        self.noise = join([block.noise() for block in self._blocks])
        self.is_noisy = bool(np.count_nonzero(self.noise))

    @property
    def error(self) -> float:
        """The estimated relative error of the last Jacobian."""
        return max([max(block.differences.errors) for block in self._blocks] or [0.0])

    @property
    def has_forward_differences(self) -> bool:
        """Whether some block has first-order differences."""
        return any(b.rows.jac is None and not b.differences.central for b in self._blocks)

    @property
    def measured_noise(self) -> float:
        """The most noise beyond rounding that any row has shown, relative to its size."""
        return max((block.differences.noise for block in self._blocks), default=0.0)

    def values(self, x: Array) -> Array:
        """Evaluate c(x)."""
        return join([block.rows.values(x) for block in self._blocks])

    def jacobian(self, x: Array, values: Array, typical: Array) -> Matrix:
        """Return the rows' gradients; `typical` is each variable's typical size."""
        if len(self._blocks) == 1 and self._n <= DENSE_LIMIT:
            return dense(self._blocks[0].jacobian(x, values, typical))
        parts = [b.jacobian(x, values[s], typical) for b, s in zip(self._blocks, self._slices)]
        return stack(parts, self._n)

    def forward_steps(self) -> Array:
        """Return the longest forward-difference step that any block takes in each variable."""
        forward = [b for b in self._blocks if b.rows.jac is None and not b.differences.central]
        return np.array([max(each) for each in zip(*(b.differences.steps for b in forward))])

    def sharpen(self, x: Array, typical: Array, with_noise: bool) -> bool:
        """Sharpen the Jacobian. Return whether anything changed."""
        changes = [block.sharpen(x, typical, with_noise) for block in self._blocks]
        self._read_noise()
        return any(changes)

    def forget_false_noise(self, x: Array, typical: Array) -> bool:
        """Measure again at x any noise that was seen elsewhere. Return whether some was dropped."""
        dropped = [block.forget_false_noise(x, typical) for block in self._blocks]
        self._read_noise()
        return any(dropped)

    def restart_differences(self) -> None:
        """Take forward differences again, with fresh steps."""
        for block in self._blocks:
            block.differences = block.differences.afresh()
