"""A problem in the solver's terms: a sum of squares, a polyhedron and nonlinear rows."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.checks import DOMAIN_ERRORS, OVERFLOWS
from ..._common.linalg import Array, Limits, all_finite, join, largest, stack
from ..polyhedron.feasible_start import feasible_start
from ..polyhedron.polyhedron import Polyhedron
from .nonlinear_rows import NonlinearRows
from .objective import Evaluation, Objective
from .rows import Rows


class UndefinedStartError(ValueError):
    """The functions, or their derivatives, are not finite at the start."""


class Sample(NamedTuple):
    """The cost and the nonlinear constraints at a point, without derivatives."""

    evaluation: Evaluation
    constraints: Array


def _polyhedron_of(blocks: Sequence[Rows], bounds: Limits) -> tuple[Polyhedron, list[str]]:
    """Return the set of the bounds and the linear blocks, and the names of its rows."""
    linear = [rows for rows in blocks if rows.fun is None]
    matrix = stack([rows.matrix for rows in linear], len(bounds[0]))
    limits = join([rows.lower for rows in linear]), join([rows.upper for rows in linear])
    return Polyhedron(*bounds, matrix, *limits), [n for rows in linear for n in rows.names or ()]


class Problem:
    """Sorts blocks of rows into linear and nonlinear, and moves the start into the polyhedron.

    The solver numbers the linear rows first. `order` maps its numbering to the order given.
    `scale`, if known from an earlier solve, sets the norm in which the start is projected.
    """

    def __init__(
        self,
        objective: Objective,
        blocks: Sequence[Rows],
        bounds: Limits,
        x0: Array,
        names: Sequence[str],
        scale: Array | None = None,
    ) -> None:
        self.objective, self.names = objective, names
        self.region, linear_names = _polyhedron_of(blocks, bounds)
        self.given_start, self.earlier_scale = x0, scale
        self._linear_names = linear_names
        self.started_at_zero = x0 == 0
        self.blocks = [
            rows.sized(len(rows.values(self.start))) if rows.names is None else rows
            for rows in blocks
        ]
        self.nonlinear = NonlinearRows([r for r in self.blocks if r.fun is not None], bounds)
        self.n_linear = len(linear_names)
        self.row_names = linear_names + self.nonlinear.names
        self.lower = np.concatenate([self.region.row_lower, self.nonlinear.lower])
        self.upper = np.concatenate([self.region.row_upper, self.nonlinear.upper])
        self.n_rows = len(self.lower)
        is_nonlinear = np.array([rows.fun is not None for rows in self.blocks])
        counts = [len(rows.lower) for rows in self.blocks]
        self.order = is_nonlinear.repeat(counts).argsort(kind="stable")

    @cached_property
    def start(self) -> Array:
        """The given start, moved into the polyhedron."""
        names = self.names, self._linear_names
        return feasible_start(self.region, self.given_start, names, self.earlier_scale)

    def in_given_order(self, values: Array) -> Array:
        """Reorder one value for each row from the solver's numbering to the user's."""
        reordered = np.empty_like(values)
        reordered[self.order] = values
        return reordered

    @property
    def has_forward_differences(self) -> bool:
        """Whether central differences would make any derivatives more accurate."""
        own = self.objective.differenced and not self.objective.differences.central
        return own or self.nonlinear.has_forward_differences

    def sample(self, x: Array, refusals: tuple[type[Exception], ...] = OVERFLOWS) -> Sample | None:
        """Evaluate at a trial point. Return None where a function is not finite, or refuses."""
        try:
            evaluation = self.objective.evaluate(x)
            constraints = self.nonlinear.values(x)
        except refusals:
            return None
        finite = math.isfinite(evaluation.cost + sum(constraints.tolist()))
        return Sample(evaluation, constraints) if finite else None

    def probe(self, x: Array) -> Sample | None:
        """As `sample`, at a point of our own choosing, where the functions may be undefined."""
        return self.sample(x, DOMAIN_ERRORS)

    def probe_rows(self, x: Array) -> Array:
        """Evaluate all rows at a point of our own choosing; NaN where they are undefined."""
        try:
            return np.concatenate([self.region.matrix.dot(x), self.nonlinear.values(x)])
        except DOMAIN_ERRORS:
            return np.full(self.n_rows, np.nan)

    def starting_at(self, x: Array, at_zero: Array) -> "Problem":
        """Return the problem from another start, in which the marked entries count as 0."""
        other = copy.copy(self)
        other.start, other.started_at_zero, other.earlier_scale = x, at_zero, None
        return other

    def holding(self, j: int, value: float, start: Array) -> "Problem | None":
        """Return the problem with variable j fixed, or None if the polyhedron does not allow it."""
        region = self.region
        if not (region.lower[j] <= value <= region.upper[j] and all_finite(start)):
            return None
        lower, upper, other = region.lower.copy(), region.upper.copy(), copy.copy(self)
        lower[j] = upper[j] = value
        other.region = Polyhedron(lower, upper, region.matrix, region.row_lower, region.row_upper)
        lengths = np.where(start == 0, 1.0, np.abs(start))
        if (inside := other.region.nearest(other.region.clip(start), 1 / lengths)) is None:
            return None
        other.start, other.started_at_zero = inside, inside == 0
        return other

    def restart_differences(self) -> None:
        """Take forward differences again, with fresh steps."""
        self.objective.differences = self.objective.differences.afresh()
        self.nonlinear.restart_differences()

    def violation(self, values: Array, sizes: Array, noises: Array) -> float:
        """Return the most by which a row passes its limit and its noise, as a share of its size."""
        if not self.n_rows:
            return 0.0
        off = np.maximum(self.lower - values, values - self.upper) - noises
        return max(largest(off / sizes), 0.0)
