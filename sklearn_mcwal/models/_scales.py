"""Places and lengths taken from sorted data, as candidates for the curves' starts."""

import numpy as np

from ..solver.linalg import Array


def span(x: Array) -> float:
    """Return the length that the data cover, and never 0."""
    return float(x[-1] - x[0]) or abs(float(x[0])) or 1.0


def spacing(x: Array) -> float:
    """Return a typical small gap between neighbouring points."""
    gaps = np.diff(x)
    return float(np.quantile(gaps[gaps > 0], 0.25)) if gaps.any() else span(x)


def places(x: Array, count: int) -> Array:
    """Return points spread as the data are."""
    return np.unique(np.quantile(x, (np.arange(count) + 0.5) / count))


def magnitudes(x: Array, count: int) -> Array:
    """Return a geometric ladder from below the least |x| that is not 0 to above the greatest."""
    sizes = np.abs(x[x != 0]) if x.any() else np.ones(1)
    return np.geomspace(sizes.min() / 2, 3 * sizes.max(), count)
