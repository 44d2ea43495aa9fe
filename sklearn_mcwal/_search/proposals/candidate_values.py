"""Values that a parameter might take, from the data, its dimension, its bounds and its start.

Where its dimension is unknown it may be a pure number, a place, a length, a rate or a level of y.
All are then offered, and the cost tells which it is.
"""

from functools import cached_property

import numpy as np

from ..._common.linalg import Array, Limits
from .dimensions import STEP, Dimension
from .landmarks import Landmarks

_PURE_NUMBERS = np.array([0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0])
_LEVELS = np.array([0.01, 0.1, 0.3, 0.6, 1.0, 3.0])
_NEGATIVE_SHARE, _JITTER = 0.25, 0.25
# This share of the draws ignores a known dimension, as the model may hide a constant of its own.
_IGNORING_SHARE = 0.1
# A scan tries these multiples of the present value, and these of a bound or a start.
_NEAR = np.array([-1, 0.1, 0.3, 0.5, 0.7, 0.85, 1.2, 1.5, 2, 3, 10])
_OF_A_HINT = np.array([1e-3, 0.01, 0.1, 0.5, 0.9, 1, 1.1, 2, 10, 100, 1e3])
_NEAR_GAPS = 6


class CandidateValues:
    """Draws and grids for each parameter. `given` is the user's start, NaN where unknown."""

    def __init__(
        self, marks: list[Landmarks], y: Array, bounds: Limits, given: Array,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.marks, self._y, self._bounds, self._given, self._rng = marks, y, bounds, given, rng
        self._level = float(np.abs(y).max()) or 1.0

    def draws(self, j: int, dimension: Dimension | None, count: int) -> Array:
        """Return random values within the parameter's bounds."""
        rng, lower, upper, start = self._rng, self._bounds[0][j], self._bounds[1][j], self._given[j]
        plenty = 3 * count + 20
        parts = [rng.choice(self._of_any_kind, plenty)]
        if dimension is not None:
            kinds = self._of_a_step if dimension is STEP else [dimension]
            parts = [parts[0][: int(_IGNORING_SHARE * plenty)]]
            parts += [self._of_kind(kind, plenty // len(kinds)) for kind in kinds]
        for limit in (lower, upper):
            if np.isfinite(limit) and limit:  # a bound is a scale, and a place to measure from
                parts += [limit * rng.lognormal(0, 2, plenty // 4), limit + parts[0][::4]]
        if np.isfinite(upper - lower):
            parts.append(rng.uniform(lower, upper, plenty // 3))
        if np.isfinite(start) and start:
            parts.append(start * rng.lognormal(0, 1, plenty // 2))
        values = np.concatenate(parts)
        values = np.concatenate([values, -values]) if upper <= 0 else values
        values = values[(lower <= values) & (values <= upper)]
        return (
            rng.choice(values, count) if len(values) else np.full(count, np.clip(1, lower, upper))
        )

    def grid(self, j: int, dimension: Dimension | None, now: float) -> Array:
        """Return values to try in turn, in place of the present one."""
        lower, upper = self._bounds[0][j], self._bounds[1][j]
        if dimension is None or dimension is STEP:
            sizes = np.abs(self._of_any_kind[self._of_any_kind != 0])
            sizes = 10 ** (np.unique(np.round(2 * np.log10(sizes))) / 2)
            parts = [sizes, -sizes[::2], now * _NEAR, [0.0, self._y.min(), self._y.max()]]
            for marks in self.marks:
                parts += [marks.centers, marks.places, marks.periods, 1 / marks.periods]
        elif dimension.place_along is not None:
            marks = self.marks[dimension.place_along]
            parts = [marks.centers, marks.places]
        else:
            parts = [self._steps_of_kind(dimension) * (-1 if now < 0 else 1), now * _NEAR]
        parts += [hint * _OF_A_HINT for hint in (lower, upper) if np.isfinite(hint) and hint]
        if np.isfinite(upper - lower):
            parts.append(np.linspace(lower, upper, 17)[1::2])
        values = np.unique(np.concatenate([*parts, self.nearby_places(dimension, now)]))
        return values[(lower <= values) & (values <= upper)]

    def nearby_places(self, dimension: Dimension | None, now: float) -> Array:
        """Return the gaps between readings around a value, if it may be a place among them."""
        along = self.marks if dimension in (None, STEP) else []
        if dimension is not None and dimension.place_along is not None:
            along = [self.marks[dimension.place_along]]
        inside = [marks for marks in along if marks.x[0] <= now <= marks.x[-1]]
        return np.concatenate([[], *(marks.gaps_near(now, _NEAR_GAPS) for marks in inside)])

    def reach(self, dimension: Dimension | None, values: Array) -> Array:
        """Return how far a parameter can move from these values and still mean much the same."""
        if dimension is None or dimension is STEP:
            return np.where(values == 0, 1.0, np.abs(values))
        if dimension.place_along is not None:
            return np.full(len(values), self.marks[dimension.place_along].span / 2)
        unit = np.prod([marks.span**power for marks, power in zip(self.marks, dimension.powers)])
        share = 1.0 if min(dimension.powers) <= 0 and not dimension.y_power else 1e-2
        return np.maximum(np.abs(values), share * unit * self._level**dimension.y_power)

    def _of_kind(self, dimension: Dimension, count: int) -> Array:
        rng = self._rng
        if dimension.place_along is not None:
            marks = self.marks[dimension.place_along]
            even = rng.choice(marks.places, count // 2)
            even += rng.uniform(-0.02, 0.02, len(even)) * marks.span
            return np.append(even, rng.choice(marks.centers, count - len(even)))
        values, exact = np.ones(count), rng.random(count) < 1 / 3
        if dimension.y_power:
            values = (self._level * rng.choice(_LEVELS, count)) ** dimension.y_power
        elif not any(dimension.powers):
            values = rng.choice(_PURE_NUMBERS, count)
        for marks, power in zip(self.marks, dimension.powers):
            if power:  # a wave's length must be met exactly, and a width only roughly
                pool = np.concatenate([marks.lengths, np.repeat(marks.widths, 3)])
                lengths = np.where(exact, rng.choice(marks.periods, count), rng.choice(pool, count))
                values *= lengths**power
        exact &= any(dimension.powers)
        signs = np.where(rng.random(count) < _NEGATIVE_SHARE, -1, 1)
        return signs * values * np.where(exact, 1.0, rng.lognormal(0, _JITTER, count))

    def _steps_of_kind(self, dimension: Dimension) -> Array:
        """Return sizes in which one factor of the dimension varies at a time."""
        level = self._level**dimension.y_power
        spans = [marks.span**power for marks, power in zip(self.marks, dimension.powers)]
        unit = level * np.prod(spans)
        parts = [
            unit / own * np.concatenate([marks.lengths, marks.widths, marks.periods]) ** power
            for marks, power, own in zip(self.marks, dimension.powers, spans)
            if power
        ]
        return np.concatenate(parts or [unit * np.outer([1, -1], _PURE_NUMBERS).ravel()])

    @cached_property
    def _of_a_step(self) -> list[Dimension]:
        lengths = [Dimension(tuple(row)) for row in np.eye(len(self.marks)).tolist()]
        return lengths + 2 * [Dimension((), 0.0, i) for i in range(len(self.marks))]

    @cached_property
    def _of_any_kind(self) -> Array:
        count, none = 60, (0.0,) * len(self.marks)
        kinds = [Dimension(none), Dimension(none), Dimension(none, 1.0)]
        others = [0.0, self._y.min(), self._y.max(), 1 / self._level, abs(np.log(self._level))]
        for i, marks in enumerate(self.marks):
            power = [(*none[:i], float(e), *none[i + 1 :]) for e in (1, -1)]
            kinds += [Dimension(none, 0.0, i)] * 2 + [Dimension(own) for own in power]
            length, middle = marks.span, float(np.median(marks.distances))
            others += [self._level / length, length / self._level, length**2 / 30, 30 / length**2]
            others += [3 * middle * middle / length, 3 * middle / length, np.log(middle)]
        rest = self._rng.choice(others, 2 * count) * self._rng.lognormal(0, _JITTER, 2 * count)
        values = np.concatenate([rest, -rest[::4], *(self._of_kind(k, count) for k in kinds)])
        return values[np.isfinite(values)]
