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
        table = np.array([fun(x + k * spacing * direction).copy() for k in range(7)])
        third, fifth = (
            norm(np.diff(table, k, axis=0).ravel()) / math.sqrt((7 - k) * math.comb(2 * k, k))
            for k in (3, 5)
        )
        if 0 < third < 10 * fifth:
            return max(third, fifth)
        if third:
            break
    return 0.0
