"""Values that a parameter of unknown meaning might take, from the data and from its bounds.

It may be a pure number, a place or a length along a feature, a rate, a frequency, or a level of
y. All are offered, and the cost tells which it is.
"""

from dataclasses import dataclass

import numpy as np

from .._common.linalg import Array, dense
from .._data.batch import Batch
from ..models._scales import places, span, strongest_frequencies

_MOST_FEATURES = 4
_DRAWS = 600
_NEGATIVE_SHARE = 0.25
_PURE_NUMBERS = np.array([0.1, 0.3, 0.5, 1.0, 1.0, 2.0, 3.0])
_SHARES = np.array([0.03, 0.1, 0.3, 1.0])


@dataclass(frozen=True, slots=True)
class Candidates:
    """`draws` are for choosing at random, and `grid` for trying in turn."""

    draws: Array
    grid: Array


def common_candidates(batch: Batch, rng: np.random.Generator) -> Candidates:
    """Return the candidates of a parameter that has no bounds and no start."""
    y = batch.y.reshape(len(batch), -1)[:, 0]
    level = float(np.abs(y).max()) or 1.0
    positions = [np.array([0.0, y.min(), y.max()])]
    sizes = [_PURE_NUMBERS, _PURE_NUMBERS]
    others = [level, level / 3, 1 / level, abs(np.log(level))]
    features = [x for x in dense(batch.X[:, :_MOST_FEATURES]).T if x.min() < x.max()]
    for feature in features:
        order = np.argsort(feature)
        x, along = feature[order], y[order]
        length, middle = span(x), float(np.median(np.abs(x[x != 0])))
        waves = strongest_frequencies(x, along)[:2]
        positions += [np.append(places(x, 9), x[[along.argmin(), along.argmax()]])]
        positions += [np.concatenate([waves, 2 * np.pi * waves, 1 / waves])]
        lengths = np.append(length * _SHARES, middle)
        sizes += [lengths, 1 / lengths]
        others += [level / length, length / level, length**2 / 30, 30 / length**2]
        others += [3 * middle * middle / length, 3 * middle / length]
    sizes.append(np.array([size for size in others if 0 < size < np.inf]))
    each = _DRAWS // (len(sizes) + len(features))
    draws = np.concatenate([rng.choice(family, each) for family in sizes])
    draws *= rng.lognormal(0, 0.4, len(draws))
    draws[rng.random(len(draws)) < _NEGATIVE_SHARE] *= -1
    exact = [
        rng.choice(family, each // (1 if i % 2 else 3))
        for i, family in enumerate(positions)
        if len(family)
    ]
    levels = 10 ** (np.unique(np.round(2 * np.log10(np.concatenate(sizes)))) / 2)
    return Candidates(
        np.concatenate([draws, *exact]), np.concatenate([levels, -levels, *positions])
    )


def own_candidates(
    common: Candidates, limits: tuple[float, float], start: float, rng: np.random.Generator
) -> Candidates:
    """Suit the common candidates to a parameter's bounds, and to its start unless that is NaN."""
    lower, upper = limits
    draws, grid = [common.draws], [common.grid]
    for limit in limits:
        if np.isfinite(limit) and limit:  # a bound is a scale, and a place to measure from
            draws += [limit * rng.lognormal(0, 2, _DRAWS // 4), limit + common.draws[::4]]
            grid += [limit * np.array([1e-3, 0.01, 0.1, 0.5, 0.9, 1.1, 2, 10, 100, 1e3])]
    if np.isfinite(upper - lower):
        draws.append(rng.uniform(lower, upper, _DRAWS // 3))
        grid.append(np.linspace(lower, upper, 17)[1::2])
    if np.isfinite(start) and start:
        draws.append(start * rng.lognormal(0, 1, _DRAWS))
        grid.append(start * np.array([0.1, 0.3, 0.6, 1, 1.6, 3, 10]))
    drawn, levels = np.concatenate(draws), np.unique(np.concatenate(grid))
    drawn, levels = (v[(lower <= v) & (v <= upper)] for v in (drawn, levels))
    return Candidates(drawn if len(drawn) else np.array([np.clip(1.0, lower, upper)]), levels)
