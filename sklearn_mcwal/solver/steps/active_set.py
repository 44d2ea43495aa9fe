"""Which of a subproblem's limits are held, as both active-set step solvers track it."""

import numpy as np

from ..._common.linalg import Array
from .subproblem import Subproblem


class ActiveSet:
    """The limits of the bounds, the linear rows and the penalised rows, numbered in that order.

    Successive subproblems have the same rows, so each solve starts from the last one's `sides`.

    Attributes
    ----------
    sides : ndarray of int8
        −1 or +1 for a row held at its lower or upper limit, and 0 for a free row or an equality.
    equal, inequalities : ndarray
        A mask of the equalities, and the positions of the other rows that have a limit.
    n_hard : int
        The number of bounds and linear rows, which no step may violate.
    """

    def __init__(self) -> None:
        self.sides: Array = np.zeros(0, dtype=np.int8)

    def load(self, problem: Subproblem) -> None:
        """Take the limits of the next subproblem."""
        region = problem.region
        self.lower = np.concatenate([region.lower, region.row_lower, problem.lower])
        self.upper = np.concatenate([region.upper, region.row_upper, problem.upper])
        if not len(self.sides):
            self.sides = np.zeros(len(self.lower), dtype=np.int8)
            self.equal = self.lower == self.upper
            limited = np.isfinite(self.lower) | np.isfinite(self.upper)
            self.inequalities = np.flatnonzero(limited & ~self.equal)
            self.n_hard = len(self.lower) - len(problem.lower)

    def held(self, sides: Array) -> tuple[Array, Array]:
        """Return a mask of the rows that these sides hold, and the limit at which each would be."""
        if not np.count_nonzero(sides):
            return self.equal, self.lower
        return self.equal | (sides != 0), np.where(sides > 0, self.upper, self.lower)
