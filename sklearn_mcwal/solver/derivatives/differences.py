"""Finite differences whose steps come from the function, not from the size of x.

For variable j let δ be the least move that shows above the function's noise, and K the distance
over which the function bends. A forward difference errs by about δ/h + h/K and a central one by
δ/h + (h/K)², so the steps are h = √(δK) and h = ∛(δK²). δ follows from the column's norm. K is
guessed, until central differences measure it. All three have the units of x.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._common.linalg import EPS, Array, Limits, norm, row_norms
from .stencil import Function, Stencil, fill_columns

_Brackets: TypeAlias = dict[int, tuple[float, float]]

# A step within this factor of the ideal one is kept.
_FORWARD_SLACK, _CENTRAL_SLACK = 30.0, 6.0
# A step that changes nothing grows by this factor, a limited number of times.
_GROWTH, _MOST_TRIES = 1e4, 8
# A step that changes the function by this share of its size may have passed all of its features.
_SATURATED = 1e-2
# Near x = 0 the function is taken to bend over at least this share of its natural length.
_LEAST_BEND = 1e-3
# The rounding errors of a long calculation stay within this multiple of the plain estimate.
_ROUNDING_MARGIN = 100.0
# Roughness above this share of the function's size is a feature of the function, not noise.
_MOST_NOISE = 1e-3


@dataclass(slots=True)
class ColumnNorms:
    """Norms of the columns' first and second derivatives, the function's size and its rounding."""

    slopes: list[float]
    bends: list[float] | None
    size: float
    rounding: float


class Differences:
    """Chooses the steps for one function, and remembers what it learns of that function.

    Attributes
    ----------
    errors : list of float
        The estimated relative error of each column of the last Jacobian.
    noise : float
        The measured noise as a share of the function's size; 0 where there is only rounding.
    stated_noise : float
        What it was said to be, before any was measured.
    steps : list of float
        The step in each variable; 0 where nothing is known.
    settled : bool
        Whether every variable has a step that suited it at the last review, or a known length.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self._lower, self._upper = lower.tolist(), upper.tolist()
        n = len(lower)
        self.movable = [j for j in range(n) if self._lower[j] < self._upper[j]]
        self.central = False
        self.settled = False
        self.noise = self.stated_noise = 0.0
        self.errors = [0.0] * n
        self.stencil = Stencil([0.0] * n, None)
        self.steps = [0.0] * n
        self._first_steps = [0.0] * n
        self._signs = [1.0] * n
        self._bends = [math.inf] * n
        self._flat = [False] * n
        self._lengths = [0.0] * n
        self._norms = ColumnNorms([], None, 0.0, 0.0)

    def differentiate(
        self,
        x: Array,
        measure: Callable[[Sequence[int]], ColumnNorms],
        typical: Array | None = None,
    ) -> None:
        """Have `measure` difference columns on `self.stencil` until every step suits its column.

        `typical`, if known, is each variable's typical size.
        """
        point = x.tolist()
        lengths = [abs(value) for value in point] if typical is None else typical.tolist()
        relative = max(self.noise, EPS) ** (1 / 3 if self.central else 1 / 2)
        steps, columns = self.steps, self.movable
        self._first_steps = [relative * (length or 1.0) for length in lengths]
        for j in columns:
            steps[j] = self._place(j, point[j], steps[j] or self._first_steps[j])
        brackets: _Brackets = {}
        for attempt in range(_MOST_TRIES):
            self._norms = measure(columns)
            retry = [
                j
                for j in columns
                if self._adjust(j, point[j], attempt, brackets, typical is not None)
            ]
            if not retry:
                break
            columns = retry
        for j in self.movable:
            self._flat[j] = self._lengths[j] == 0
            if self._flat[j]:
                steps[j] = 0.0
        self.settled = True not in self._flat or typical is not None

    def _adjust(
        self, j: int, value: float, attempt: int, brackets: _Brackets, sizes_known: bool
    ) -> bool:
        """Move column j's step toward the ideal one. Return whether to measure it again.

        Steps that proved too short and too long are kept as a bracket, and bisected.
        """
        step, ideal = self.steps[j], self._ideal_step(j, value)
        slack = _CENTRAL_SLACK if self.central else _FORWARD_SLACK
        if step / slack <= ideal <= step * slack:
            self.steps[j] = ideal
            return False
        # A column that was zero last time too is not worth many ever longer steps.
        still_zero = self._lengths[j] == 0 and ideal > step
        if still_zero and self._flat[j] + sizes_known + (attempt > 0) >= 2:
            return False
        low, high = brackets.get(j, (0.0, math.inf))
        low, high = brackets[j] = (step, high) if ideal > step else (low, step)
        if high < slack * low or attempt == _MOST_TRIES - 1:
            return False
        if not low < ideal < high:
            ideal = math.sqrt(low) * math.sqrt(high)
        before = self.stencil.near[j]
        self.steps[j] = self._place(j, value, ideal)
        return self.stencil.near[j] != before

    def blank(self, n_values: int) -> Array:
        """Return the array that `fill_columns` writes to; fixed variables have zeros in it."""
        shape = 1 + self.central, len(self.steps), n_values
        return np.empty(shape) if len(self.movable) == shape[1] else np.zeros(shape)

    def with_steps(
        self, fun: Function, x: Array, base: Array, steps: Sequence[float] | None = None
    ) -> Array:
        """Return the Jacobian from these steps, or from the last ones, with no review of them."""
        point, steps = x.tolist(), steps or self.steps
        for j in self.movable:
            self._place(j, point[j], steps[j] or self._first_steps[j])
        out = self.blank(len(base))
        fill_columns(fun, x, base, self.stencil, self.movable, out)
        return out[0].T

    def _place(self, j: int, value: float, step: float) -> float:
        """Set the stencil of variable j inside its bounds, and return the step really taken."""
        lower, upper, far = self._lower[j], self._upper[j], self.stencil.far
        if far is None and value < value + step / 4 < value + step <= upper and self._signs[j] > 0:
            self.stencil.near[j] = value + step
            return step
        step = max(step, 2 * EPS * abs(value), 1e-300)
        sign = self._signs[j]
        ahead, behind = (upper - value, value - lower)[:: int(sign)]
        if far is not None and sign > 0 and step <= min(ahead, behind):
            self.stencil.near[j] = min(value + step, upper)
            far[j] = max(value - step, lower)
            return step
        span = 1 if far is None else 2
        if ahead < span * step and behind > ahead:
            sign, ahead = -sign, behind
        step = min(step, ahead / span)
        near = min(max(value + sign * step, lower), upper)
        self.stencil.near[j] = near if near != value else (upper if sign > 0 else lower)
        if far is not None:
            far[j] = min(max(value + 2 * sign * step, lower), upper)
        return step

    def _ideal_step(self, j: int, value: float) -> float:
        """Return the ideal step for column j, given what its last step showed."""
        norms, step = self._norms, self.steps[j]
        bend = norms.bends[j] if norms.bends else 0.0
        slope = norms.slopes[j] + step * bend / 2
        noise = max(norms.rounding, self.noise * norms.size)
        self._lengths[j], self.errors[j] = 0.0, 0.0
        if not slope < math.inf:  # the step left the function's domain: turn round and shorten
            self._signs[j] = -self._signs[j]
            return step / (2 * _FORWARD_SLACK)
        if slope == 0 or noise == 0:
            return step * _GROWTH
        least, natural = noise / slope, norms.size / slope
        if step > _SATURATED * natural and step > _GROWTH * self._first_steps[j]:
            self.errors[j] = 1.0  # the step grew on a flat, and says nothing of the slope here
            return self._first_steps[j]
        if bend * step * step > 10 * noise:
            self._bends[j] = slope / bend
        elif self.central:
            self._bends[j] = math.inf
        guess = max(abs(value), _LEAST_BEND * natural)
        length = max(min(natural, guess, self._bends[j]), least)
        if not 0 < length < math.inf:
            return step * _GROWTH
        self._lengths[j] = length
        bending = step / length
        if self.central:
            self.errors[j] = min(least / step + bending * bending / 6, 1.0)
            return length * (least / length) ** (1 / 3)
        self.errors[j] = min(least / step + bending / 2, 1.0)
        return length * math.sqrt(least / length)

    def observed_error(self, fun: Function, x: Array, base: Array, jacobian: Array) -> float:
        """Return the relative error of forward differences, from one call halfway along them."""
        ends = zip(x.tolist(), self.stencil.near, self._lengths)
        halfway = np.array([at + (near - at) / 2 if length else at for at, near, length in ends])
        move = halfway - x
        change = float(row_norms(jacobian.T).dot(np.abs(move)))
        return norm(fun(halfway) - base - jacobian.dot(move)) / change if change else 0.0

    def use_central(self) -> bool:
        """Use second-order differences from now on. Return whether that is a change."""
        if self.central:
            return False
        n = len(self.steps)
        self.central, self.stencil = True, Stencil([0.0] * n, [0.0] * n)
        self.steps = [
            length * (step / length) ** (2 / 3) if length else 0.0
            for step, length in zip(self.steps, self._lengths)
        ]
        self._flat, self.settled = [False] * n, False
        return True

    def afresh(self) -> "Differences":
        """Return forward differences for the same function, which know only its noise."""
        fresh = Differences(np.array(self._lower), np.array(self._upper))
        fresh.noise, fresh.stated_noise = self.noise, self.stated_noise
        return fresh

    def learn_noise(self, noise: float, size: float, rounding: float) -> bool:
        """Take note of an observed noise level. Return whether it exceeds what was known."""
        known = max(_ROUNDING_MARGIN * rounding, 3 * self.noise * size)
        if not known < noise <= _MOST_NOISE * size:
            return False
        self.noise, self.settled = noise / size, False
        self.steps = [0.0] * len(self.steps)
        self._bends = [math.inf] * len(self.steps)
        return True


def column_norms(
    norms: Array, magnitudes: Array, value_size: float, size_of: Callable[[float, float], float]
) -> ColumnNorms:
    """Summarise differences from the norms of their first and perhaps second derivatives."""
    term_size = float(norms[0].dot(magnitudes))
    if not term_size < math.inf:
        term_size = 0.0
    size = size_of(value_size, term_size)
    slopes, *bends = norms.tolist()
    return ColumnNorms(slopes, bends[0] if bends else None, size, EPS * (size + term_size))


def central_jacobian(fun: Function, x: Array, steps: Array, bounds: Limits) -> Array:
    """Return the Jacobian from second-order differences with these steps, inside the bounds."""
    differences = Differences(*bounds)
    differences.use_central()
    return differences.with_steps(fun, x, fun(x.copy()).copy(), steps.tolist())
