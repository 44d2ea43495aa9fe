"""The record of the iterations: the history, the printed table and the callback."""

from typing import NamedTuple

from scipy.optimize import OptimizeResult

from .._common.linalg import Array
from .settings import Settings


class Iteration(NamedTuple):
    """One row of the history."""

    cost: float
    constraint_violation: float
    optimality: float
    penalty: float
    radius: float


class History:
    """One row for each iteration, whether its step was taken or not."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.limit = settings, settings.max_iter
        self.iterations: list[Iteration] = []
        self.is_stopped = False

    @property
    def is_full(self) -> bool:
        """Whether the limit has been reached."""
        return len(self.iterations) >= self.limit

    def record(self, x: Array, iteration: Iteration) -> None:
        """Add a row, and note if the callback asks to stop."""
        self.iterations.append(iteration)
        count = len(self.iterations)
        if self._settings.verbose >= 2:
            if count == 1:
                print("iteration" + "".join(f"{n.split('_')[-1]:>14}" for n in Iteration._fields))
            print(f"{count:9}{iteration.cost:14.6e}" + "".join(f"{v:14.2e}" for v in iteration[1:]))
        if self._settings.callback is not None:
            try:
                self._settings.callback(OptimizeResult(iteration._asdict(), x=x.copy(), nit=count))
            except StopIteration:
                self.is_stopped = True
