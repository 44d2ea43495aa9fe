"""Forward and central difference quotients, at steps that are already chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._common.linalg import Array

Function: TypeAlias = Callable[[Array], Array]


@dataclass(slots=True)
class Stencil:
    """The values that each variable takes in turn: `near`, and for second order `far` too."""

    near: list[float]
    far: list[float] | None


def fill_columns(
    fun: Function, x: Array, base: Array, stencil: Stencil, columns: Sequence[int], out: Array
) -> None:
    """Write first derivatives to out[0, j], and with a second-order stencil second to out[1, j]."""
    slopes, near, far = out[0], stencil.near, stencil.far
    for j in columns:
        moved = x.copy()
        moved[j] = near[j]
        np.subtract(fun(moved), base, slopes[j])
    if far is None and len(columns) == len(x):  # the usual case, in one call
        slopes *= np.reciprocal(near - x)[:, None]
        return
    point = x.tolist()
    for j in columns:
        slopes[j] *= 1 / (near[j] - point[j])
        if far is not None:
            moved = x.copy()
            moved[j] = far[j]
            half_bend = ((fun(moved) - base) / (far[j] - point[j]) - slopes[j]) / (far[j] - near[j])
            slopes[j] -= (near[j] - point[j]) * half_bend
            out[1, j] = 2 * half_bend
