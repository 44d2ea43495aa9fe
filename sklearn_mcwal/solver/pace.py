"""The reasons for which the inner loop returns, and the tests for a run that is too slow."""

from enum import Enum, auto

import numpy as np

from .._common.linalg import largest
from .iterates.iterate import Iterate
from .steps.subproblem import Step

# So many steps in a row, each below this share of every variable's length, suggest that the
# derivatives mislead: differences are too coarse, or there is a kink.
_MOST_SHORT, _SHORT = 8, 1e-3
# If the radius keeps the last of them below this share, the run is as good as stuck.
_COLLAPSED = 1e-7
# A run is slow after so many steps, and again each time that they have doubled.
_SLOW = 20


class Ending(Enum):
    """Why the inner loop returned."""

    TARGET_MET = auto()  # a good step brought the infeasibility down to its target
    STATIONARY = auto()
    CRAWLING = auto()  # the steps have long been short
    SLOW = auto()  # the steps have been many
    STUCK = auto()  # no step makes progress
    MAX_ITER = auto()
    STOPPED = auto()


class Pace:
    """Counts a run's steps, across updates of the multipliers."""

    def __init__(self) -> None:
        self._steps, self._short_steps, self._slow_at = 0, 0, _SLOW

    def after_step(self, step: Step, start: Iterate) -> Ending | None:
        """Return an ending if it is time to try something other than more steps."""
        share = largest(np.abs(step.p) / (start.scale * start.lengths))
        short = share < _SHORT
        self._steps, self._short_steps = self._steps + 1, self._short_steps + 1 if short else 0
        if self._short_steps >= _MOST_SHORT:
            self._short_steps = 0
            return Ending.STUCK if step.limited and share < _COLLAPSED else Ending.CRAWLING
        if self._steps >= self._slow_at:
            self._slow_at *= 2
            return Ending.SLOW
        return None
