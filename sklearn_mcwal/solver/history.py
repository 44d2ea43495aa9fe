"""The record of the iterations: the history, the printed table and the callback."""

import numpy as np
from scipy.optimize import OptimizeResult

from .linalg import Array
from .settings import Settings

COLUMNS = ("cost", "constraint_violation", "optimality", "penalty", "radius")


class History:
    """One row for each iteration, whether its step was taken or not."""

    def __init__(self, settings: Settings) -> None:
        self._callback, self._printing = settings.callback, settings.verbose >= 2
        self.rows: list[tuple[float, ...]] = []

    def record(self, x: Array, *row: float) -> bool:
        """Add a row of COLUMNS. Return False if the callback asks to stop."""
        self.rows.append(row)
        if self._printing:
            if len(self.rows) == 1:
                print("iteration" + "".join(f"{name.split('_')[-1]:>14}" for name in COLUMNS))
            print(f"{len(self.rows):9}{row[0]:14.6e}" + "".join(f"{v:14.2e}" for v in row[1:]))
        if self._callback is not None:
            try:
                self._callback(OptimizeResult(zip(COLUMNS, row), x=x.copy(), nit=len(self.rows)))
            except StopIteration:
                return False
        return True


def as_columns(rows: list[tuple[float, ...]]) -> dict[str, Array]:
    """Return the rows as a dict of arrays."""
    return dict(zip(COLUMNS, np.array(rows).reshape(-1, len(COLUMNS)).T.copy()))
