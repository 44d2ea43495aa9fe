"""The area under the curve, by Gauss-Legendre panels that stay fixed during each solve."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._common.linalg import Array
from .equalities import Rule
from .section import Section

# From the two edges of each panel to its area, for each context and output.
_Areas: TypeAlias = Callable[[Array, Array], Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_FIRST_PANELS = 12
_MOST_LEVELS, _MOST_PANELS = 100, 20_000
# Beyond the data, each panel is twice as long as the last. An infinite range gets as many as the
# curve needs to die away, and a few more in case it lengthens during the solve.
_MOST_DOUBLINGS, _SPARE_DOUBLINGS = 400, 2
# A curve that does not die away is cut off further out in each round, up to a limit.
_CUT_STEP, _LAST_CUT = 10, 40
_MOST_SEEDING_PARAMETERS = 60
_NEIGHBOURHOODS = 8.0 ** -np.arange(10)


class AreaRule:
    """Compares the working panels with a much finer partition, and splits those that differ.

    A narrow peak shows in the finer partition because that has an edge at each training x, and
    ever shorter panels around each parameter's value, as one of them may be the peak's center.
    """

    def __init__(self, section: Section, low: float, high: float) -> None:
        self._section, self._low, self._high = section, low, high
        self.length = min(section.span, high - low)
        ends = [section.places[0], section.places[-1], *(e for e in (low, high) if np.isfinite(e))]
        outward = section.span * (2.0 ** np.arange(1, _MOST_DOUBLINGS) - 1)
        self._tails = min(ends) - outward, max(ends) + outward
        spread = np.linspace(0, len(section.places) - 1, _FIRST_PANELS + 1).astype(int)
        beside = [section.places[0] - outward, section.places[-1] + outward]
        edges = np.concatenate([ends, section.places[spread], section.knots, *beside])
        self._core = np.unique(
            edges[(max(low, min(ends)) <= edges) & (edges <= min(high, max(ends)))]
        )

    def improve(
        self, rule: Rule | None, contexts: list[int], theta: Array, tolerance: float
    ) -> tuple[Rule, str]:
        """Return `rule` if every panel is accurate and the tails are covered, else a finer one."""

        def areas(lows: Array, highs: Array) -> Array:
            x, weights = _gauss(lows, highs)
            terms = self._section.values(x, contexts, theta) * weights[:, None]
            sums = terms.reshape(len(contexts), len(lows), len(_NODES), -1).sum(axis=2)
            return sums.transpose(1, 0, 2).reshape(len(lows), -1)

        old = self._core if rule is None or rule.parts is None else rule.parts
        working, obstacle = self._with_tails(old, areas, tolerance)
        seeds = np.concatenate([self._section.places, self._around(theta)])
        fine = np.union1d(working, seeds[(working[0] < seeds) & (seeds < working[-1])])
        lows, exact = _bisect(fine, areas, tolerance / 100)
        allowed = tolerance / 10 * np.abs(exact).sum(axis=0)
        running = np.concatenate([np.zeros((1, exact.shape[1])), np.cumsum(exact, axis=0)])
        fine = np.append(lows, working[-1])
        for _ in range(_MOST_LEVELS):  # halve each inaccurate panel at an edge of the fine ones
            index = fine.searchsorted(working)
            errors = np.abs(areas(working[:-1], working[1:]) - np.diff(running[index], axis=0))
            bad = (errors > allowed).any(axis=1) & (np.diff(index) > 1)
            if not bad.any():
                break
            working = np.union1d(working, fine[(index[:-1] + index[1:])[bad] // 2])
        if rule is not None and len(working) == len(old):
            return rule, obstacle
        return Rule(*_gauss(working[:-1], working[1:]), working), obstacle

    def _around(self, theta: Array) -> Array:
        if self._section.is_linear or len(theta) > _MOST_SEEDING_PARAMETERS:
            return np.zeros(0)
        reach = self._section.span * _NEIGHBOURHOODS
        return np.add.outer(theta, np.concatenate([-reach, reach])).ravel()

    def _with_tails(self, edges: Array, areas: _Areas, tolerance: float) -> tuple[Array, str]:
        """Extend the edges toward each infinite end, and say if the curve does not die away."""
        obstacle = ""
        for tail, limit in zip(self._tails, (self._low, self._high)):
            if np.isfinite(limit):
                continue
            have = int(np.isin(tail, edges).sum())
            total = np.abs(areas(edges[:-1], edges[1:])).sum(axis=0)
            needed = _needed_doublings(tail, areas, total, tolerance)
            if needed is None:
                needed = min(have + _CUT_STEP, _LAST_CUT)
                obstacle = "the curve does not die away, so its area is infinite"
            if needed > have:
                edges = np.union1d(edges, tail[: needed + _SPARE_DOUBLINGS * (not obstacle)])
        return edges, obstacle


def _needed_doublings(tail: Array, areas: _Areas, total: Array, tolerance: float) -> int | None:
    """Return how many edges of the tail leave a negligible remainder, or None if none do."""
    sizes = np.zeros((0, len(total)))
    for first in range(0, len(tail) - 1, 2 * _CUT_STEP):
        edges = tail[first : first + 2 * _CUT_STEP + 1]
        lows = np.minimum(edges[:-1], edges[1:])
        highs = np.maximum(edges[:-1], edges[1:])
        sizes = np.concatenate([sizes, np.abs(areas(lows, highs))])
        finite = np.isfinite(sizes.cumsum(axis=0)).all(axis=1)
        known = sizes if finite.all() else sizes[: np.argmin(finite)]  # far out, inf·0 is common
        large = (known > tolerance / 1e3 * (total + known.sum(axis=0))).any(axis=1)
        if len(known) and not large[-1]:
            return int(np.flatnonzero(large).max(initial=-1)) + 2
        if not finite.all():
            break
    return None


def _gauss(lows: Array, highs: Array) -> tuple[Array, Array]:
    half = (highs - lows)[:, None] / 2
    return (lows[:, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def _bisect(edges: Array, areas: _Areas, tolerance: float) -> tuple[Array, Array]:
    """Halve panels until that changes nothing. Return their sorted lower edges and their areas."""
    lows, highs = edges[:-1], edges[1:]
    whole = areas(lows, highs)
    done_lows, done_areas, total = [], [], np.zeros(whole.shape[1])
    for _ in range(_MOST_LEVELS):
        middles = (lows + highs) / 2
        halves = areas(np.r_[lows, middles], np.r_[middles, highs])
        change = np.abs(halves[: len(lows)] + halves[len(lows) :] - whole)
        split = (change > tolerance * (total + np.abs(halves).sum(axis=0))).any(axis=1)
        split &= (lows < middles) & (middles < highs) & (len(lows) < _MOST_PANELS)
        done_lows.append(lows[~split])
        done_areas.append(whole[~split])
        total = total + np.abs(whole[~split]).sum(axis=0)
        lows, highs = np.r_[lows[split], middles[split]], np.r_[middles[split], highs[split]]
        whole = halves[np.r_[split, split]]
        if not len(lows):
            break
    lows = np.concatenate([*done_lows, lows])
    order = np.argsort(lows)
    return lows[order], np.concatenate([*done_areas, whole])[order]
