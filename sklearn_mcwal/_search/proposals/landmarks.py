"""What stands out along one feature in what is left to fit: bumps, their widths, and waves."""

from functools import cached_property

import numpy as np

from ..._common.linalg import Array
from ...models._scales import places, spacing, span, strongest_frequencies

_BUMPS, _WAVES, _EVEN_PLACES = 3, 3, 24
# Places outside the data lie these shares of the span beyond an end.
_BEYOND = np.array([0.003, 0.03, 0.2, 1.0])


class Landmarks:
    """Places and lengths along a feature, for a signal that has a value in each row."""

    def __init__(self, x: Array, signal: Array) -> None:
        order = np.argsort(x)
        self.x, self._signal = x[order], signal[order]
        self.span = span(self.x)

    @cached_property
    def _bumps(self) -> Array:
        """The two ends of each stretch where the signal, or its size, is furthest from usual."""
        signal = self._signal - np.median(self._signal)
        sizes = np.abs(signal) - np.abs(signal).mean()
        return self.x[_strongest_runs(signal, _BUMPS, True) + _strongest_runs(sizes, 1, False)]

    @cached_property
    def centers(self) -> Array:
        """The bumps' middles, the strongest thrice, and their ends."""
        middles = self._bumps.mean(axis=1)
        return np.concatenate([middles, middles[[0, 0, -1]], self._bumps[0]])

    @cached_property
    def places(self) -> Array:
        """Points that are spread as the data are, and a few outside them."""
        outside = self.x[0] - self.span * _BEYOND, self.x[-1] + self.span * _BEYOND
        return np.concatenate([places(self.x, _EVEN_PLACES), *outside])

    @cached_property
    def widths(self) -> Array:
        """The bumps' half widths."""
        return np.maximum(np.diff(self._bumps)[:, 0] / 2, self.lengths[0])

    @cached_property
    def distances(self) -> Array:
        """The rows' distances from 0, where those are not 0; and else the span."""
        return np.abs(self.x[self.x != 0]) if self.x.any() else np.array([self.span])

    @cached_property
    def lengths(self) -> Array:
        """A ladder from the rows' spacing to beyond their span, and their distances from 0."""
        least, far = max(spacing(self.x), 1e-3 * self.span), self.distances
        ladder = np.geomspace(min(2 * least, self.span / 10), 3 * self.span, 12)
        return np.concatenate([ladder, np.quantile(far, [0.02, 0.5]), [3 * far.max()]])

    @cached_property
    def periods(self) -> Array:
        """The lengths of a cycle and of a radian of the strongest waves, the first twice."""
        cycles = 1 / strongest_frequencies(self.x, self._signal)[:_WAVES]
        cycles = np.append(cycles, cycles[:1]) if len(cycles) else np.array([self.span])
        return np.concatenate([cycles, cycles / (2 * np.pi), cycles[:1] / np.pi])

    def gaps_near(self, place: float, count: int) -> Array:
        """Return the middles of so many gaps between readings, on each side of a place."""
        middles = np.unique((self.x[1:] + self.x[:-1])[np.diff(self.x) > 0] / 2)
        at = int(np.searchsorted(middles, place))
        return middles[max(at - count, 0) : at + count]


def _strongest_runs(signal: Array, count: int, either_sign: bool) -> list[list[int]]:
    """Return the first and last rows of separate runs that have the largest sum / √length."""
    n, sums = len(signal), np.append(0.0, np.cumsum(signal))
    best, lengths = np.full(n, -np.inf), np.ones(n, dtype=int)
    for length in np.unique(np.geomspace(1, max(n // 2, 1), 12).astype(int)).tolist():
        scores = (sums[length:] - sums[:-length]) / length**0.5
        scores = np.abs(scores) if either_sign else scores
        middles = length // 2 + np.flatnonzero(scores > best[length // 2 :][: len(scores)])
        best[middles], lengths[middles] = scores[middles - length // 2], length
    runs = []
    for _ in range(count):
        middle = int(np.argmax(best))
        first, length = middle - lengths[middle] // 2, lengths[middle]
        runs.append([first, first + length - 1])
        best[max(middle - length, 0) : middle + length + 1] = -np.inf
    return runs
