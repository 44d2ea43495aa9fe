"""What x gave this y? The curve and its band are read backwards."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import read_limits
from .._common.linalg import Array, Limits
from .._data.finite_values import AllowedGaps
from .._data.table import Table
from .._data.targets import per_value
from .fit import Fit

# Crossings are bracketed on a grid that is even, and also even in the logarithm of the distance
# from the low end, over so many decades.
_POINTS, _DECADES = 1024, 12
# A bracket is narrowed to this share of its length, with about so many points in each call.
_PRECISION, _POINTS_PER_CALL = 1e-13, 2048
_MOST_ENTRIES = 2_000_000
# Between two touches, a curve that moves by less than this share of its size has not left y.
_ROUNDING = 1e-9


class _Along(NamedTuple):
    """A group's curve and band, as functions of its one feature."""

    fit: Fit
    group: int
    level: float
    kind: str

    def values(self, x: Array) -> Array:
        x, back = np.unique(x, return_inverse=True)  # an ODE solver needs x to rise
        return self.fit.predict(self.fit.in_group(self.group, x)).ravel()[back]

    def band(self, x: Array, sigma: Any) -> Limits:
        order, (fit, group, level, kind) = np.argsort(x), self
        sigma = sigma[order] if np.ndim(sigma) else sigma
        lower, upper = fit.band(fit.in_group(group, x[order]), level, kind, sigma)
        return lower.ravel()[order.argsort()], upper.ravel()[order.argsort()]


def inverse_table(
    fit: Fit, y: Any, level: float, kind: str, over: Any, sigma: Any, group: Any
) -> Array:
    """Return a row of x and its limits for each y."""
    _check_invertible(fit)
    table = Table(y if np.ndim(y) else [y], "y")
    if table.layout.n_columns > 1:
        raise ValueError(f"y has shape {table.shape}. Give one number, or a sequence of them.")
    values = np.asarray(table.values(AllowedGaps(gaps=True))).ravel()
    errors = per_value(sigma, "sigma", (len(values), 1))
    sigmas = None if errors is None else np.resize(errors.values(), len(values))
    found, groups = np.full((len(values), 3), np.nan), fit.space.groups_named(group, len(values))
    for g in np.unique(groups).tolist():
        rows, training = groups == g, fit.x_range(g)
        if training is None or not np.isnan(training).any():
            curve, own = _Along(fit, g, level, kind), None if sigmas is None else sigmas[rows]
            found[rows] = _invert(curve, values[rows], _read_over(over, training), own)
    return found


def _check_invertible(fit: Fit) -> None:
    if fit.model.is_complex:
        cause = "y is complex. Fit its modulus, or one of its parts."
    elif fit.model.n_outputs != 1:
        cause = f"y has {fit.model.n_outputs} outputs. Fit them with by_output=True."
    elif fit.n_features != 1:
        cause = f"this one reads {fit.n_features}. If the others are labels, name them in by."
    else:
        return
    raise ValueError(
        f"inverse_predict needs a model of one feature with one real output, but {cause}"
    )


def _read_over(over: Any, training: Any) -> tuple[float, float]:
    """Return the range to search. An end that is None is that of the training data."""
    ends = (None, None) if over is None else over
    if not isinstance(ends, list | tuple | np.ndarray) or np.shape(ends) != (2,):
        raise ValueError(f"over must be a pair (low, high); got {over!r:.60}.")
    if training is None and any(end is None for end in ends):
        raise ValueError(
            "This fit was made by an earlier release, which kept no range of x. Refit it, or give "
            "over=(low, high)."
        )
    blanks = ends if training is None else training
    low, high = (float(read_limits(end, blank, "over")) for end, blank in zip(ends, blanks))
    if not -np.inf < low < high < np.inf:
        raise ValueError(f"over is ({low:g}, {high:g}). Give a finite range, with low < high.")
    return low, high


def _invert(curve: _Along, y: Array, over: tuple[float, float], sigma: Array | None) -> Array:
    """Return a row of x, lower and upper for each y. `sigma` has a value for each, if any."""
    low, high = over
    shares = np.union1d(np.linspace(0, 1, _POINTS), np.logspace(-_DECADES, 0, _POINTS))
    grid = np.unique(np.clip(low * (1 - shares) + high * shares, low, high))
    values = curve.values(grid)
    grid, values = grid[np.isfinite(values)], values[np.isfinite(values)]
    found = np.full((len(y), 3), np.nan)
    for rows in np.array_split(np.arange(len(y)), 1 + len(y) * len(grid) // _MOST_ENTRIES):
        rows, x = _crossings(curve, grid, values, y, rows)
        if len(rows):
            own = None if sigma is None else sigma[rows]
            found[rows] = np.transpose([x, *_limits(curve, grid, x, y[rows], own)])
    return found


def _crossings(curve: _Along, grid: Array, values: Array, y: Array, rows: Array) -> Limits:
    """Return those of the rows whose y the curve reaches, and where it does."""
    if len(grid) < 2:
        return rows[:0], y[:0]
    signs = np.sign(values - y[rows, None])
    changes = (signs[:, :-1] * signs[:, 1:] < 0) & ~_holds_a_pole(values)
    touched = (signs == 0) | np.pad(changes, ((0, 0), (0, 1)))
    first = touched.argmax(axis=1)
    last = len(grid) - 1 - touched[:, ::-1].argmax(axis=1)
    # Near the low end the grid is finer than the curve's rounding, so close touches are one.
    travel = np.append(0.0, np.cumsum(np.abs(np.diff(values))))
    leaves = travel[last] - travel[np.minimum(first + 1, last)] > _ROUNDING * np.abs(values).max()
    apart = touched.any(axis=1) & (leaves | (grid[last] - grid[first] > 1e-6 * np.ptp(grid)))
    if apart.any():
        i = int(np.argmax(apart))
        one, other = grid[first[i]], grid[last[i]]
        digits = 4 + int(max(np.log10(max(abs(one), abs(other)) / (other - one)), 0))
        raise ValueError(
            f"The curve reaches y = {y[rows[i]]:g} more than once, near x = {one:.{digits}g} "
            f"and {other:.{digits}g}. Give over=(low, high) around the one that you mean."
        )
    reached = np.flatnonzero(touched.any(axis=1))
    rows, first, side = rows[reached], first[reached], signs[reached, first[reached]]
    if not len(rows):
        return rows, y[:0]

    def is_near_side(x: Array) -> Array:
        return (curve.values(x.ravel()).reshape(x.shape) - y[rows, None]) * side[:, None] > 0

    return rows, _narrow(is_near_side, grid[first], grid[first + (side != 0)])


def _holds_a_pole(values: Array) -> Array:
    """Return the cells in which the curve leaps back, by more than it went on in both beside."""
    steps = np.pad(np.diff(values), 1)
    before, own, after = steps[:-2], steps[1:-1], steps[2:]
    return (own * before < 0) & (own * after < 0) & (np.abs(own) > np.abs(before + after))


def _limits(curve: _Along, grid: Array, x: Array, y: Array, sigma: Array | None) -> list[Array]:
    """Go outward from each x to where the band first excludes y."""
    excluded = np.empty((len(y), len(grid)), dtype=bool)
    for own in [None] if sigma is None else np.unique(sigma).tolist():
        rows = slice(None) if sigma is None else sigma == own
        lower, upper = curve.band(grid, own)
        excluded[rows] = (y[rows, None] < lower) | (y[rows, None] > upper)

    def is_included(points: Array) -> Array:
        own = None if sigma is None else sigma.repeat(points.shape[1])
        lower, upper = (end.reshape(points.shape) for end in curve.band(points.ravel(), own))
        return ~((y[:, None] < lower) | (y[:, None] > upper))

    ends = []
    for side in (-1, 1):
        outward = grid[::side]
        beyond = excluded[:, ::side] & (side * (outward - x[:, None]) > 0)
        first = beyond.argmax(axis=1)
        inner = side * np.maximum(side * outward[np.maximum(first - 1, 0)], side * x)
        end = _narrow(is_included, inner, outward[first])
        ends.append(np.where(beyond.any(axis=1), end, side * np.inf))
    return ends


def _narrow(holds: Callable[[Array], Array], inside: Array, outside: Array) -> Array:
    """Return the point between each pair where `holds` stops being true."""
    n_parts, rows = int(np.clip(_POINTS_PER_CALL // len(inside), 2, 64)), np.arange(len(inside))
    for _ in range(int(np.ceil(-np.log(_PRECISION) / np.log(n_parts)))):
        points = np.linspace(inside, outside, n_parts + 1, axis=1)
        last = np.cumprod(holds(points[:, 1:-1]), axis=1).sum(axis=1)
        inside, outside = points[rows, last], points[rows, last + 1]
    return (inside + outside) / 2
