"""Limits on the curve's value, slope or curvature, over a whole interval.

The rows are that derivative on a grid of nodes, or where it is not known exactly, divided
differences. Every curve of the right shape meets them, so they never cut off the answer. A solution
is then checked between the nodes, and nodes are added where it fails.
"""

import copy
from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from ..._common.linalg import EPS, Array, Limits, Matrix, all_finite, dense
from ...solver import Rows
from ..condition import Condition, Review
from .band import Band
from .check_grid import check_grid, finer, first_nodes, nodes_for_runs, zoom_on_spikes
from .section import MOST_CONTEXTS, Section, blank_rows

# Nonlinear rows yield by this share of y's spread, so that a tail that is flat to rounding does
# not count as an active constraint.
_SLACK = 1e-11
# The range of a flat curve is taken as this share of y's spread.
_LEAST_RANGE = 1e-2
# The derivative may have the wrong sign by this many times what the curve itself may be off.
_DERIVATIVE_ALLOWANCE = 100.0
# Spare contexts are many, so each is screened on only so many points, in blocks of this size.
_SCREEN_POINTS, _SCREEN_ENTRIES = 9, 50_000
# So many of the worst contexts get new nodes in one round, up to so many nodes each.
_CONTEXTS_PER_ROUND, _MOST_NEW_NODES = 5, 1500


class CurveInequality(Condition):
    """lower <= the curve's derivative of this `order` <= upper; past order 0, one limit is 0."""

    on_curve = True

    def __init__(
        self,
        label: str,
        section: Section,
        order: int,
        limits: Limits,
        interval: tuple[float, float],
    ) -> None:
        self._label, self._section, self._order = label, section, order
        self._limits, self._interval = limits, interval
        self._first = first_nodes(section, *interval)
        self._nodes = {0: self._first}
        known = section.model.structure.additive.get(section.column)
        self._terms = known.terms if known and order in known.orders else None

    def begin(self, theta: Array) -> Condition:
        """Return the condition on its first nodes."""
        fresh = copy.copy(self)
        fresh._nodes = {0: self._first}
        fresh.rows = fresh._build(theta)
        return fresh

    def _build(self, theta: Array) -> Rows:
        section, order = self._section, self._order
        if self._terms is not None:
            matrix = self._terms(self._nodes[0], order)
            matrix = matrix[:1] if (matrix == matrix[0]).all() else matrix
            return replace(blank_rows(self._label, self._limits, len(matrix)), matrix=matrix)
        points = np.concatenate([section.points(x, [c]) for c, x in self._nodes.items()])
        weights, firsts, offset = [], [], 0
        for x in self._nodes.values():
            weights.append(_divided_differences(x, order))
            firsts.append(offset + np.arange(len(x) - order))
            offset += len(x)
        matrix = Band(
            np.concatenate(weights, axis=1), np.concatenate(firsts), section.model.n_outputs
        )
        lower, upper = self._limits
        if not section.is_linear:
            slack = _SLACK * section.level / (self._interval[1] - self._interval[0]) ** order
            slack = np.where(lower == upper, 0.0, slack)
            lower, upper = lower - slack, upper + slack
        return section.rows(self._label, points, matrix, (lower, upper), theta)

    def review(self, theta: Array, aim: float, noise: float) -> Review:
        """Measure the violation as a share of the curve's range, and add nodes where it is."""
        self._adopt_contexts(theta, aim, self._section.spare)
        review = self._review_contexts(theta, aim, noise)
        if not review.changed and self._adopt_contexts(theta, aim, self._section.rest):
            return self._review_contexts(theta, aim, noise)
        return review

    def _review_contexts(self, theta: Array, aim: float, noise: float) -> Review:
        section = self._section
        everywhere = list(range(len(section.contexts)))
        x = check_grid(section, list(self._nodes.values()), *self._interval)
        values = section.values(x, everywhere, theta)
        if not section.is_linear and all_finite(values):
            x, values = zoom_on_spikes(x, values, lambda t: section.values(t, everywhere, theta))
        if not all_finite(values):
            where = x[np.argmin(np.isfinite(values).all(axis=(0, 2)))]
            return Review(
                np.inf, False, f"{self._label} fails at x = {where:g}: the curve is undefined"
            )
        floor = 10 * max(noise, EPS) * np.abs(values).max(axis=1, keepdims=True)
        ranges = np.maximum(np.ptp(values, axis=(0, 1)), _LEAST_RANGE * section.level)
        shares = ((self._excess(x, values) - floor) / ranges).max(axis=2)
        worst, before = shares.max(axis=1), sum(map(len, self._nodes.values()))
        for context in np.argsort(-worst)[:_CONTEXTS_PER_ROUND].tolist():
            nodes, own_aim = self._nodes.get(context), aim
            if nodes is not None and not section.is_linear:
                # More nodes cannot remove what the solver's tolerance leaves at the nodes.
                left = self._excess(nodes, values[[context]][:, x.searchsorted(nodes)]) / ranges
                own_aim = max(aim, 3 * left.max())
            if worst[context] > own_aim:
                self._add_nodes(context, x, shares[context], own_aim)
            elif self._order and nodes is not None and section.model.jacobian is not None:
                index = x.searchsorted(finer(nodes))
                excess = self._derivative_excess(x[index], values[context, index], floor[context])
                shown = (excess / ranges).max(axis=1)
                allowed = _DERIVATIVE_ALLOWANCE * own_aim
                self._add_nodes(context, x[index], shown, allowed, not section.is_linear)
        changed = sum(map(len, self._nodes.values())) > before
        violation = max(float(worst.max()), 0.0)
        if changed:
            self.rows = self._build(theta)
        remark = f"{self._label} fails by {violation:.1e} of the curve's range"
        return Review(violation, changed, remark)

    def _adopt_contexts(self, theta: Array, aim: float, rows: Matrix) -> bool:
        """Screen these contexts on a few points, and tell whether any is to be checked in full."""
        section, x = self._section, np.linspace(*self._interval, _SCREEN_POINTS)
        if rows.shape[0] <= MOST_CONTEXTS:
            return False

        def screened(first: int) -> Array:
            some = replace(section, contexts=dense(rows[first : first + size]))
            values = some.values(x, list(range(len(some.contexts))), theta)
            return (self._excess(x, np.nan_to_num(values)) / section.level).max(axis=(1, 2))

        size = max(_SCREEN_ENTRIES // rows.shape[1], 1)
        shares = np.concatenate([screened(first) for first in range(0, rows.shape[0], size)])
        worst = np.argpartition(-shares, _CONTEXTS_PER_ROUND)[:_CONTEXTS_PER_ROUND]
        adopted = dense(rows[worst[shares[worst] > aim]])
        self._section = replace(section, contexts=np.concatenate([section.contexts, adopted]))
        return len(adopted) > 0

    def _add_nodes(
        self, context: int, x: Array, excess: Array, aim: float, coarse: bool = False
    ) -> None:
        nodes = self._nodes.get(context, self._first)
        if excess.max() > aim and len(nodes) < len(self._first) + _MOST_NEW_NODES:
            self._nodes[context] = nodes_for_runs(nodes, x, excess, aim, coarse)

    def _excess(self, x: Array, values: Array) -> Array:
        """Return how far the curve is from having the shape, at each point, in units of y.

        That is the distance beyond the limits, the fall from the running maximum, or the height
        above the convex hull.
        """
        lower, upper = self._limits
        if self._order == 0:
            return np.maximum(lower - values, values - upper)
        values = values if lower[0] == 0 else -values
        if self._order == 1:
            return np.maximum.accumulate(values, axis=1) - values
        widths, heights = x[1:] - x[:-1], np.zeros(values.shape)
        slopes = (values[:, 1:] - values[:, :-1]) / widths[:, None]
        for context, output in zip(*np.nonzero((slopes[:, 1:] < slopes[:, :-1]).any(axis=1))):
            own = slopes[context, :, output]
            hull = isotonic_regression(own, weights=widths).x
            heights[context, 1:, output] = np.cumsum((own - hull) * widths)
        return heights

    def _derivative_excess(self, x: Array, values: Array, floor: Array) -> Array:
        """Return how far the derivative itself has the wrong sign, times the interval's length.

        A dip too shallow to show in the curve can still move the best fit.
        """
        weights = _divided_differences((x - x[0]) / (x[-1] - x[0]), self._order)
        count = weights.shape[1]
        derivative = sum(w[:, None] * values[k : k + count] for k, w in enumerate(weights))
        wrong = -derivative if self._limits[0][0] == 0 else derivative
        excess = np.zeros(values.shape)
        excess[1 : 1 + count] = wrong - floor * np.abs(weights).sum(axis=0)[:, None]
        return excess

    def describe(self, theta: Array, rows: Rows, values: Array) -> list[tuple[float, float, float]]:
        """Return the value, slope or curvature that comes nearest to a limit."""
        margins = np.minimum(values - rows.lower, rows.upper - values)
        i = int(np.argmin(margins))
        lower, upper = (float(limit[i % len(limit)]) for limit in self._limits)
        near_lower = values[i] - rows.lower[i] == margins[i]
        return [(float(lower + margins[i] if near_lower else upper - margins[i]), lower, upper)]


def _divided_differences(x: Array, order: int) -> Array:
    """Return the weights that estimate that derivative, a column for each run of nodes."""
    if order == 0:
        return np.ones((1, len(x)))
    inverse = 1 / (x[1:] - x[:-1])
    if order == 1:
        return np.array([-inverse, inverse])
    left, right = inverse[:-1], inverse[1:]
    return np.array([left, -left - right, right]) * (2 / (x[2:] - x[:-2]))
