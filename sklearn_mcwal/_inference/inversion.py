"""What x gave this y? The curve and its band are read backwards."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from .._common.checks import read_limits
from .._common.linalg import Array, Limits, all_finite
from .._data.finite_values import AllowedGaps
from .._data.table import Table
from .._data.targets import per_value
from .._groups.grouping import group_index
from .._groups.labels import question_new_labels
from ..models._row_independence import question_other_rows
from .curves import NewRows
from .fit import Fit

# Crossings are bracketed on a grid that is even, and also even in the logarithm of the distance
# from the low end, over so many decades.
_POINTS, _DECADES = 1024, 12
_SHARES = np.union1d(np.linspace(0, 1, _POINTS), np.logspace(-_DECADES, 0, _POINTS))
# A bracket is narrowed to this share of its length, with about so many points in each call.
_PRECISION, _POINTS_PER_CALL = 1e-13, 2048
_MOST_ENTRIES = 500_000
# Between two touches, a curve that moves by less than this share of its size has not left y.
_ROUNDING = 1e-9
# The group of a label that `fit` never saw.
_NEW = -1


class _Along(NamedTuple):
    """The groups' curves and bands, as functions of their one feature.

    Their methods take a row of x for each of `groups`, of which all or none are new.
    """

    fit: Fit
    level: float
    kind: str

    def _rows(self, groups: Array, x: Array) -> tuple[NewRows, Array]:
        """Return the points by group and with x rising, as an ODE solver needs, and that order."""
        owners = groups.repeat(x.shape[1])
        is_sorted = (np.diff(groups) > 0).all() and (np.diff(x) >= 0).all()
        order = np.arange(x.size) if is_sorted else np.lexsort([x.ravel(), owners])
        points, owners = x.ravel()[order], owners[order]
        is_new = np.append(True, (np.diff(points) != 0) | (np.diff(owners) != 0))
        back = np.empty(x.size, dtype=int)
        back[order] = np.cumsum(is_new) - 1
        of_population = groups[0] == _NEW
        rows = self.fit.in_groups(owners[is_new].clip(0), points[is_new], of_population)
        if of_population:  # its noise and degrees of freedom are then those that `predict` takes
            rows = cast(Any, rows)._replace(groups=np.array([_NEW]))
        return rows, back.reshape(x.shape)

    def values(self, groups: Array, x: Array) -> Array:
        rows, back = self._rows(groups, x)
        return self.fit.predict(rows).ravel()[back]

    def band(self, groups: Array, x: Array, sigma: Array | None) -> Limits:
        (rows, back), fit = self._rows(groups, x), self.fit
        scatter = fit.scatter(rows).at(back.ravel())
        curve, error = (
            each.ravel()[back.ravel()] for each in (fit.predict(rows), fit.stderr(rows))
        )
        own = None if sigma is None else sigma.repeat(x.shape[1])
        lower, upper = scatter.limits(curve, error, self.level, self.kind, own)
        return lower.reshape(x.shape), upper.reshape(x.shape)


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
    found = np.full((len(values), 3), np.nan)
    groups = _groups_of(fit, group, len(values))
    question_other_rows(fit.record["row_dependence"], None)
    ranges = {g: _x_range(fit, g) for g in np.unique(groups).tolist()}
    ends = {g: _read_over(over, own) for g, own in ranges.items() if own is None or all_finite(own)}
    wanted = np.flatnonzero(np.isin(groups, list(ends)))
    wanted = wanted[np.argsort(groups[wanted], kind="stable")]
    curve = _Along(fit, level, kind)
    sides = np.zeros(len(values))
    for alike in filter(len, (wanted[groups[wanted] == _NEW], wanted[groups[wanted] != _NEW])):
        for rows in np.array_split(alike, 1 + len(alike) * 2 * _POINTS // _MOST_ENTRIES):
            own = None if sigmas is None else sigmas[rows]
            found[rows], sides[rows] = _invert(curve, groups[rows], ends, values[rows], own)
    if sides.any():
        warnings.warn(
            f"inverse_predict gives NaN for {np.count_nonzero(sides)} of {len(sides)} readings: "
            f"{np.count_nonzero(sides < 0)} below and {np.count_nonzero(sides > 0)} above all that "
            "the curve reaches in the range of x. To search further, give a wider "
            "over=(low, high).",
            stacklevel=3,
        )
    return found


def _groups_of(fit: Fit, group: Any, count: int) -> Array:
    """Return each reading's group. With random effects, no label or a new one gives `_NEW`."""
    space = fit.space
    if group is None and _has_one_population(fit):
        return np.full(count, _NEW)
    if group is None or not _takes_new_labels(fit):
        return space.groups_named(group, count)
    index = cast(Any, group_index(space.grouping))
    is_one = not np.ndim(group) or (isinstance(group, tuple) and index.nlevels > 1)
    labels = [group] * count if is_one else list(group)
    known = {*index, *space.group_names}
    is_new = [label not in known for label in labels]
    question_new_labels([each for each in labels if each not in known], index.tolist(), "group")
    stand_ins = [space.group_names[0] if new else label for label, new in zip(labels, is_new)]
    groups = space.groups_named(stand_ins, count)
    return np.where(is_new, _NEW, groups)


def _x_range(fit: Fit, g: int) -> Array | None:
    """Return a group's training range. A new one has that of them all."""
    if g != _NEW:
        return fit.x_range(g)
    every = np.array([*map(fit.x_range, range(fit.space.n_groups))])
    return np.array([np.nanmin(every), np.nanmax(every)])


def _takes_new_labels(fit: Fit) -> bool:
    """Tell whether any new label has the population's curve. A crossed one may be partly known."""
    grouping = fit.space.grouping
    is_one_factor = all(len(keys) in (0, len(grouping["cells"])) for keys in fit.space.keys)
    return _has_one_population(fit) and is_one_factor and not grouping["tests"]


def _has_one_population(fit: Fit) -> bool:
    """Tell whether a new group's curve is known without being told anything of it."""
    index, conditions = fit.space.population_index, fit.record["conditions"]
    others = (
        np.zeros((1, 1)) if conditions is None else np.delete(conditions[2], conditions[0], axis=1)
    )
    return bool(
        fit.space.effects and (index[:, 0] == index.T).all() and (others == others[0]).all()
    )


def _check_invertible(fit: Fit) -> None:
    if fit.model.is_complex:
        cause = "y is complex. Fit its modulus, or one of its parts."
    elif fit.model.n_outputs != 1:
        cause = f"y has {fit.model.n_outputs} outputs. Fit them with by_output=True."
    elif fit.n_features != 1 and fit.record["conditions"] is None:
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


def _grid(low: float, high: float, places: Array | None) -> Array:
    """Return rising points, as many for any range. A peak may be as narrow as the readings show."""
    points = np.append(low * (1 - _SHARES) + high * _SHARES, () if places is None else places)
    return np.sort(np.clip(points, low, high))


def _invert(
    curve: _Along,
    groups: Array,
    ends: dict[int, tuple[float, float]],
    y: Array,
    sigma: Array | None,
) -> tuple[Array, Array]:
    """Return a row of x, lower and upper for each y, in its group and with its sigma, if any.

    With them comes −1 for each y that is below the whole curve, 1 for one above it, and else 0.
    """
    present, places = np.unique(groups, return_inverse=True)
    known = curve.fit.record["x_places"] if curve.fit.n_features == 1 else None
    grids = np.array([_grid(*ends[g], known) for g in present.tolist()])
    values, found = curve.values(present, grids), np.full((len(y), 3), np.nan)
    is_below = y < np.fmin.reduce(values, axis=1)[places]
    is_above = y > np.fmax.reduce(values, axis=1)[places]
    beyond = 1.0 * is_above - is_below
    brackets = np.full((3, len(y)), np.nan)
    for k, (grid, own) in enumerate(zip(grids, values)):
        kept = np.isfinite(own) & np.append(True, np.diff(grid) > 0)
        if np.count_nonzero(kept) > 1:
            brackets[:, places == k] = _brackets(grid[kept], own[kept], y[places == k])
    if not len(rows := np.flatnonzero(~np.isnan(brackets[0]))):
        return found, beyond
    (near, far, side), y, groups = brackets[:, rows], y[rows, None], groups[rows]
    sigma = None if sigma is None else sigma[rows]
    x = _narrow(lambda at: (curve.values(groups, at) - y) * side[:, None] > 0, near, far)

    def is_included(points: Array) -> Array:
        lower, upper = curve.band(groups, points, sigma)
        return ~((y < lower) | (y > upper))

    found[rows] = np.transpose([x, *_limits(is_included, grids[places[rows]], x)])
    return found, beyond


def _brackets(grid: Array, values: Array, y: Array) -> Array:
    """Return the points on both sides of each crossing, and the sign of curve − y at the first."""
    signs = np.sign(values - y[:, None])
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
            f"The curve reaches y = {y[i]:g} more than once, near x = {one:.{digits}g} "
            f"and {other:.{digits}g}. Give over=(low, high) around the one that you mean."
        )
    side = signs[np.arange(len(y)), first]
    return np.where(touched.any(axis=1), [grid[first], grid[first + (side != 0)], side], np.nan)


def _holds_a_pole(values: Array) -> Array:
    """Return the cells in which the curve leaps back, by more than it went on in both beside."""
    steps = np.pad(np.diff(values), 1)
    before, own, after = steps[:-2], steps[1:-1], steps[2:]
    return (own * before < 0) & (own * after < 0) & (np.abs(own) > np.abs(before + after))


def _limits(is_included: Callable[[Array], Array], grids: Array, x: Array) -> list[Array]:
    """Go outward from each x, along its row of the grids, to where the band first excludes y."""
    excluded, rows, ends = ~is_included(grids), np.arange(len(x)), []
    for side in (-1, 1):
        outward = grids[:, ::side]
        beyond = excluded[:, ::side] & (side * (outward - x[:, None]) > 0)
        first = beyond.argmax(axis=1)
        inner = side * np.maximum(side * outward[rows, np.maximum(first - 1, 0)], side * x)
        end = _narrow(is_included, inner, outward[rows, first])
        ends.append(np.where(beyond.any(axis=1), end, side * np.inf))
    return ends


def _narrow(holds: Callable[[Array], Array], inside: Array, outside: Array) -> Array:
    """Return the point between each pair where `holds` stops being true."""
    n_parts = int(np.clip(_POINTS_PER_CALL // len(inside), 2, 64))
    rows = np.arange(len(inside))
    for _ in range(int(np.ceil(-np.log(_PRECISION) / np.log(n_parts)))):
        points = np.linspace(inside, outside, n_parts + 1, axis=1)
        last = np.cumprod(holds(points[:, 1:-1]), axis=1).sum(axis=1)
        inside, outside = points[rows, last], points[rows, last + 1]
    return (inside + outside) / 2
