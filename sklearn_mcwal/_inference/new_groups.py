"""Bands for a group that `fit` never saw, whose curve may be far from linear in its effects.

The curve is drawn for many effects, and so is its linear approximation. Matching their quantiles
turns any deviation of the one into a value of the other. That is exact where the curve is a
monotone function of one sum of the effects, as under a link.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtr
from scipy.stats import qmc

from .._common.linalg import Array, Limits
from .._likelihoods.base import quantile
from .bands import Scatter

_N_DRAWS, _N_ANGLES = 128, 24
# The draws are scaled so that the band's ends lie so many of their standard deviations out.
_SCORE = 2.0
# Beyond the last draw, quantiles go on along the chord over so many.
_TAIL = 8
_STEP = 1e-4


class CurveQuantiles:
    """`curve_at(z)` gives the curve for standard effects z, which are drawn with this `scale`."""

    def __init__(self, curve_at: Callable[[Array], Array], n_effects: int, scale: float) -> None:
        half = ndtri(qmc.Halton(n_effects, rng=0).random(_N_DRAWS // 2))
        effects = scale * np.concatenate([half, -half])
        slopes = [(curve_at(z) - curve_at(-z)) / (2 * _STEP) for z in _STEP * np.eye(n_effects)]
        deviations = np.tensordot(effects, slopes, 1)
        curves = np.array([curve_at(z) for z in effects])
        # Where the model is undefined, the approximation stands in.
        curves = np.where(np.isfinite(curves), curves, curve_at(np.zeros(n_effects)) + deviations)
        self._deviations, self._curves = np.sort(deviations, axis=0), np.sort(curves, axis=0)

    def at(self, deviation: Array) -> Array:
        """Return the curve where its approximation deviates so far; NaN where that never does."""
        rank = (self._deviations < deviation).sum(axis=0, keepdims=True)
        below = np.where(rank == _N_DRAWS, _N_DRAWS - _TAIL, np.maximum(rank - 1, 0))
        above = np.where(rank == 0, _TAIL - 1, np.minimum(rank, _N_DRAWS - 1))
        (x0, x1), (y0, y1) = (
            [np.take_along_axis(values, end, 0)[0] for end in (below, above)]
            for values in (self._deviations, self._curves)
        )
        return y0 + (y1 - y0) * (deviation - x0) / (x1 - x0)


def new_group_limits(
    curve_at: Callable[[Array], Array],
    n_effects: int,
    error: Array,
    scatter: Scatter,
    level: float,
    kind: str,
    sigma: object,
) -> Limits:
    """Return the limits, or NaN where the effects do nothing.

    `error` is the curve's, with the effects' spread. For a new reading, the t standard errors are
    shared between the curve and the noise in the way that reaches furthest.
    """
    t = float(quantile(scatter.dof, level))
    quantiles = CurveQuantiles(curve_at, n_effects, t / _SCORE)
    if kind == "confidence":
        ends = scatter.likelihood.curve_range or (-np.inf, np.inf)
        return np.clip(quantiles.at(-t * error), *ends), np.clip(quantiles.at(t * error), *ends)
    lower, upper = [], []
    for angle in np.linspace(0, np.pi / 2, _N_ANGLES + 1):
        of_noise = 2 * stdtr(scatter.dof, t * np.sin(angle)) - 1
        low, high = (quantiles.at(side * t * np.cos(angle) * error) for side in (-1, 1))
        lower.append(scatter.limits(low, 0 * error, of_noise, kind, sigma)[0])
        upper.append(scatter.limits(high, 0 * error, of_noise, kind, sigma)[1])
    return np.min(lower, axis=0), np.max(upper, axis=0)
