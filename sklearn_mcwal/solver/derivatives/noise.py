"""Measures the noise in a function beyond its rounding, as of float32 or an ODE solver."""

import math

import numpy as np

from ..._common.linalg import Array, norm
from .stencil import Function


def measure_noise(fun: Function, x: Array, lengths: Array, lower: Array, upper: Array) -> float:
    """Return the norm of the noise in `fun`, from difference tables along a line from x.

    In a smooth function, differences shrink fast with their order; in noise, the k-th has
    variance (2k choose k) σ² (Moré and Wild, Estimating computational noise, 2011).
    """
    above, below = upper - x, x - lower
    direction = np.where(above >= below, np.minimum(lengths, above), -np.minimum(lengths, below))
    for spacing in (1e-6, 1e-4):
        noise = _in_table(fun, x, spacing * direction)
        if noise is None:
            break
        if noise:  # a kink or a jump near x looks like noise, but does not show further on
            return min(
                noise, _in_table(fun, x + 10 * spacing * direction, spacing * direction) or 0.0
            )
    return 0.0


def _in_table(fun: Function, x: Array, step: Array) -> float | None:
    """Return the noise in seven values: None if they are smooth, and 0 if they show nothing."""
    table = np.array([fun(x + k * step).copy() for k in range(7)])
    third, fifth = (
        norm(np.diff(table, k, axis=0).ravel()) / math.sqrt((7 - k) * math.comb(2 * k, k))
        for k in (3, 5)
    )
    return max(third, fifth) if not third or third < 10 * fifth else None
