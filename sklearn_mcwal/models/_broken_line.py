"""Straight pieces that meet."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._common.checks import check_integer
from .._common.linalg import Array
from ._curve import Curve
from ._scales import ladder_size, places

_MOST_BREAKS = 100


class BrokenLine(Curve):
    """The line ``intercept + slope * x + slope_change * max(x - breakpoint, 0)``.

    Several breaks have `slope_change_1`, `breakpoint_1`, `slope_change_2` and so on. The slope
    after a break is `slope` plus the changes up to there.

    Parameters
    ----------
    n_breaks : int, default=1
        The number of breakpoints, up to 100.
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    def __init__(self, n_breaks: int = 1, feature: int | str = 0) -> None:
        self.n_breaks = n_breaks
        self.feature = feature

    @property
    def parameters(self) -> list[str]:
        """The parameters' names."""
        check_integer(self.n_breaks, 1, "BrokenLine's n_breaks", _MOST_BREAKS)
        endings = [f"_{k + 1}" for k in range(self.n_breaks)] if self.n_breaks > 1 else [""]
        breaks = [name + ending for ending in endings for name in ("slope_change", "breakpoint")]
        return ["intercept", "slope", *breaks]

    @property
    def linear(self) -> list[str]:  # type: ignore[override]
        """All but the breakpoints."""
        return ["intercept", "slope", *self.parameters[2::2]]

    @property
    def formula(self) -> str:
        """The curve as a formula."""
        names = self.parameters
        breaks = (f"{c}*max(x - {b}, 0)" for c, b in zip(names[2::2], names[3::2]))
        return " + ".join(["intercept + slope*x", *breaks])

    def value(self, x: Array, intercept: float, slope: float, *breaks: float) -> Array:
        """Return the curve."""
        values = intercept + slope * x
        for change, place in zip(breaks[::2], breaks[1::2]):
            values = values + change * np.maximum(x - place, 0.0)
        return values

    def derivatives(
        self, x: Array, intercept: float, slope: float, *breaks: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        columns = [np.ones(len(x)), x]
        for change, place in zip(breaks[::2], breaks[1::2]):
            columns += [np.maximum(x - place, 0.0), -change * (x > place)]
        return columns

    def guess(self, x: Array, y: Array) -> Iterator[dict[str, float]]:
        """Yield sets of breakpoints, in order, that are spread as the data are."""
        names = self.parameters[3::2]
        for chosen in combinations(places(x, ladder_size(self.n_breaks)), self.n_breaks):
            yield dict(zip(names, chosen))
