"""A problem in the solver's terms: a sum of squares, a polyhedron and nonlinear rows."""

from collections.abc import Sequence

import numpy as np

from .feasible_start import feasible_start
from .linalg import Array, stack
from .nonlinear import NonlinearRows, join
from .objective import Objective
from .polyhedron import Polyhedron
from .rows import Rows


def polyhedron_of(
    blocks: Sequence[Rows], bounds: tuple[Array, Array]
) -> tuple[Polyhedron, list[str]]:
    """Return the set of the bounds and the linear blocks, and the names of its rows."""
    linear = [rows for rows in blocks if rows.fun is None]
    matrix = stack([rows.matrix for rows in linear], len(bounds[0]))
    limits = join([rows.lower for rows in linear]), join([rows.upper for rows in linear])
    return Polyhedron(*bounds, matrix, *limits), [n for rows in linear for n in rows.names or ()]


class Problem:
    """Sorts blocks of rows into linear and nonlinear, and moves the start into the polyhedron.

    The solver numbers the linear rows first. `order` maps its numbering to the order given.
    `scale`, if known, sets the norm in which the start is projected.
    """

    def __init__(
        self,
        objective: Objective,
        blocks: Sequence[Rows],
        bounds: tuple[Array, Array],
        x0: Array,
        names: Sequence[str],
        scale: Array | None = None,
    ) -> None:
        self.objective, self.names = objective, names
        self.region, linear_names = polyhedron_of(blocks, bounds)
        self.start = feasible_start(self.region, x0, (names, linear_names), scale)
        self.blank = x0 == 0
        self.blocks = [
            rows.sized(len(rows.values(self.start))) if rows.names is None else rows
            for rows in blocks
        ]
        self.nonlinear = NonlinearRows([r for r in self.blocks if r.fun is not None], bounds)
        self.n_linear = len(linear_names)
        self.row_names = linear_names + self.nonlinear.names
        self.lower = np.concatenate([self.region.row_lower, self.nonlinear.lower])
        self.upper = np.concatenate([self.region.row_upper, self.nonlinear.upper])
        is_nonlinear = [rows.fun is not None for rows in self.blocks for _ in rows.names or ()]
        self.order = np.array(is_nonlinear).argsort(kind="stable")

    def in_given_order(self, values: Array) -> Array:
        """Reorder one value for each row from the solver's numbering to the user's."""
        reordered = np.empty_like(values)
        reordered[self.order] = values
        return reordered
