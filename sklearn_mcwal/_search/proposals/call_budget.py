"""Cuts short a trial call of a function that has grown far too costly, as a stiff ODE does.

Cost is the count of the Python calls that it makes, so a search repeats on any machine. The budget
is a few times the cost at the best point so far, and so widens only as better fits need it to.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.linalg import Array

# A function that makes fewer calls than this has no loop of its own, and is not watched again.
_PLAIN = 200
_MULTIPLE, _LEAST_BUDGET, _FIRST_BUDGET = 4, 4 * _PLAIN, 1_000_000


class _OverBudget(BaseException):
    """Passes through any `except Exception` in the user's function."""


class CallBudget:
    """Watches the calls of one function. `cost` is that at the best point, or None before any."""

    def __init__(self) -> None:
        self.cost: int | None = None
        self._least_squares, self._last = math.inf, 0
        self._too_costly: list[Array] = []

    @property
    def is_needed(self) -> bool:
        """Whether calls are watched. They cannot be under a profiler, which has the same hook."""
        return (self.cost is None or self.cost > _PLAIN) and sys.getprofile() is None

    def call(self, function: Callable[[Array], Array], theta: Array) -> Array | None:
        """Return the values, or None if θ is, or lies beyond, a point that was too costly."""
        if self._too_costly:
            known = np.array(self._too_costly)
            if ((known * theta >= 0) & (np.abs(theta) >= np.abs(known))).all(axis=1).any():
                return None
        most = _FIRST_BUDGET if self.cost is None else max(_MULTIPLE * self.cost, _LEAST_BUDGET)
        count = 0

        def watch(frame: Any, event: str, argument: Any) -> None:
            nonlocal count
            if event == "call" and (count := count + 1) > most:
                raise _OverBudget

        try:
            sys.setprofile(watch)
            return function(theta)
        except _OverBudget:
            self._too_costly.append(theta.copy())
            return None
        finally:
            sys.setprofile(None)
            self._last = count

    def note(self, squares: float) -> None:
        """Take note of the sum of squares that the last call gave."""
        if squares < self._least_squares:
            if self._last > 2 * (self.cost or 0):
                self._too_costly.clear()
            self._least_squares, self.cost = squares, max(self._last, self.cost or 0)
