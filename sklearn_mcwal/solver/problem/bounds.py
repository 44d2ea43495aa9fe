"""Every positional form of bounds becomes two arrays, lower and upper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..._common.checks import check_order, read_limits
from ..._common.linalg import Array

_FORMS = "a scipy.optimize.Bounds, a tuple (lower, upper), or a list of (low, high) pairs"


def count_bounded(bounds: Any) -> int | None:
    """Return the number of parameters that the bounds imply, or None if they suit any."""
    if bounds is None:
        return None
    if isinstance(bounds, Bounds):
        return None if np.size(bounds.lb) == 1 else np.size(bounds.lb)
    _check_sequence(bounds)
    if len(bounds) != 2:
        return len(bounds)
    return next((len(side) for side in bounds if _is_sequence(side)), None)


def read_bounds(bounds: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the lower and upper bound of each named variable."""
    n = len(names)
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    if isinstance(bounds, Bounds):
        lower, upper = _from_sides(bounds.lb, bounds.ub, n)
    else:
        _check_sequence(bounds)
        pairs = all(_is_sequence(item) and len(item) == 2 for item in bounds)
        if pairs and len(bounds) == n == 2:
            lower, upper = _two_by_two(bounds)
        elif pairs and len(bounds) == n:
            lower, upper = _from_pairs(bounds)
        elif len(bounds) == 2:
            lower, upper = _from_sides(bounds[0], bounds[1], n)
        else:
            raise ValueError(
                f"bounds has {len(bounds)} entries for {n} parameters. Give {_FORMS}, one for each."
            )
    check_order(lower, upper, names, "bounds")
    return lower, upper


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _check_sequence(bounds: Any) -> None:
    if not isinstance(bounds, list | tuple | np.ndarray) or not _is_sequence(bounds):
        raise TypeError(f"bounds must be {_FORMS}; got {bounds!r:.60}.")


def _from_sides(lower: Any, upper: Any, n: int) -> tuple[Array, Array]:
    sides = read_limits(lower, -np.inf, "bounds"), read_limits(upper, np.inf, "bounds")
    for side in sides:
        if side.shape not in ((), (1,), (n,)):
            raise ValueError(
                f"bounds has limits of shape {side.shape} for {n} parameters. Give one number, "
                "or one for each parameter."
            )
    return np.full(n, sides[0]), np.full(n, sides[1])


def _from_pairs(pairs: Any) -> tuple[Array, Array]:
    return _from_sides([pair[0] for pair in pairs], [pair[1] for pair in pairs], len(pairs))


def _two_by_two(bounds: Any) -> tuple[Array, Array]:
    """Choose between two pairs and (lower, upper), which have the same shape."""
    as_sides, as_pairs = _from_sides(bounds[0], bounds[1], 2), _from_pairs(bounds)
    tuples = [isinstance(item, tuple) for item in bounds]
    if isinstance(bounds, tuple) and not any(tuples):
        return as_sides
    if isinstance(bounds, list) and all(tuples):
        return as_pairs
    for in_order in (np.less, np.less_equal):
        valid = [reading for reading in (as_sides, as_pairs) if in_order(*reading).all()]
        if len(valid) == 2 and not np.array_equal(as_sides, as_pairs):
            raise ValueError(
                f"bounds={bounds!r} could be (lower, upper) or a pair for each parameter. Write a "
                "tuple of lists for the first, a list of tuples for the second, or use "
                "scipy.optimize.Bounds."
            )
        if valid:
            return valid[0]
    return as_sides
