"""`p0`, `bounds` and `fixed` become a start and two limits for each parameter."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from .._common.checks import check_order, finite_vector, read_limits
from .._common.linalg import Array
from .._common.names import parameter_index, quoted
from .._formula import parse_comparisons
from ..models._model import Hints, Model
from ..solver import InfeasibleConstraintsError, count_bounded, labelled, read_bounds
from .shapes import Shape


class Parameters(NamedTuple):
    """The limits, equal where a parameter is fixed, and the start, NaN where none was given.

    They are vectors, or have a column for each group.
    """

    lower: Array
    upper: Array
    start: Array

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The two limits."""
        return self.lower, self.upper

    def take(self, index: Array | int) -> "Parameters":
        """Return some entries of vectors, or some of the columns."""
        return Parameters(*(part[..., index] for part in self))


def by_name(value: Any) -> Mapping[Any, Any] | None:
    """Return the value as a mapping from names, or None if it goes by position."""
    if isinstance(value, pd.Series) and all(isinstance(key, str) for key in value.index):
        return value.to_dict()
    return value if isinstance(value, Mapping) else None


def labelled_sides(bounds: Any) -> dict[str, tuple[Any, Any]] | None:
    """Return (lower, upper) as a pair for each name, if a side has names and none has positions."""
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        return None
    sides = [by_name(side) for side in bounds]
    if not any(sides) or any(s is None and np.ndim(given) for s, given in zip(sides, bounds)):
        return None
    names = dict.fromkeys(name for side in sides for name in side or ())
    lower, upper = (
        dict.fromkeys(names, given) if side is None else side for side, given in zip(sides, bounds)
    )
    return {name: (lower.get(name), upper.get(name)) for name in names}


def _keys(value: Any) -> tuple[str, ...]:
    return tuple(key for key in by_name(value) or () if isinstance(key, str))


def gather_hints(
    p0: Any,
    bounds: Any,
    fixed: Any,
    constraints: Any,
    responses: Sequence[str] | None,
    indexed: Collection[str],
) -> Hints:
    """Collect what these arguments say of the parameters, before the model has named them.

    `responses` name the columns of y, and `indexed` are written with brackets in the model.
    """
    start_count = other_count = None
    if p0 is not None and by_name(p0) is None:
        start_count = len(_start_vector(p0))
    positional = start_count is not None
    if bounds is not None and by_name(bounds) is None:
        other_count, positional = count_bounded(bounds), True
    declared = frozenset(_keys(p0) + _keys(bounds) + _keys(fixed))
    mentioned = set(declared)
    for label, constraint in labelled(constraints):
        if isinstance(constraint, str):
            for comparison in parse_comparisons(constraint, label):
                mentioned.update(comparison.difference.names)
        elif not isinstance(constraint, Shape):
            positional = True
            if isinstance(constraint, LinearConstraint):
                other_count = other_count or np.shape(constraint.A)[-1]
    return Hints(
        _keys(p0),
        _keys(bounds),
        declared.union(indexed),
        frozenset(mentioned),
        positional,
        start_count,
        other_count,
        tuple(responses or ()),
    )


def _start_vector(p0: Any) -> Array:
    start = finite_vector(p0, "p0")
    if not len(start):
        raise ValueError("p0 is empty. Give a value for each parameter, or None.")
    return start


def read_parameters(model: Model, p0: Any, bounds: Any, fixed: Any) -> Parameters:
    """Combine the user's arguments with the model's natural bounds and default starts."""
    names = model.names
    start = _read_start(model, p0)
    lower, upper = _read_bounds(bounds, names)
    if fixed is not None and by_name(fixed) is None:
        raise TypeError(f"fixed must be a dict such as {{{names[0]!r}: 1.0}}; got {fixed!r:.60}.")
    for name, given in (by_name(fixed) or {}).items():
        j = parameter_index(name, names, "fixed")
        value = _number(given, f"fixed[{name!r}]")
        if not lower[j] <= value <= upper[j]:
            raise InfeasibleConstraintsError(
                f"fixed holds {name} at {value:g}, outside its bounds [{lower[j]:g}, "
                f"{upper[j]:g}]. Change one of them."
            )
        lower[j] = upper[j] = value
    for name, (low, high) in model.defaults.bounds.items():
        j = names.index(name)
        if lower[j] == -np.inf and low < upper[j]:
            lower[j] = low
        if upper[j] == np.inf and high > lower[j]:
            upper[j] = high
    return Parameters(lower, upper, np.where(lower == upper, lower, start))


def _number(value: Any, name: str) -> float:
    vector = finite_vector(value, name)
    if len(vector) != 1:
        raise ValueError(f"{name} must be one number; got {value!r:.60}.")
    return float(vector[0])


def _read_start(model: Model, p0: Any) -> Array:
    names, named = model.names, by_name(p0)
    if p0 is not None and named is None:
        start = _start_vector(p0)
        if len(start) != len(names):
            raise ValueError(
                f"p0 has {len(start)} values, but the model has {len(names)} parameters: "
                f"{quoted(names)}. Give one for each, or a dict of some."
            )
        return start
    start = np.full(len(names), np.nan)
    for name, value in {**model.defaults.starts, **(named or {})}.items():
        j = parameter_index(name, names, "p0")
        start[j] = np.nan if value is None else _number(value, f"p0[{name!r}]")
    return start


def _read_bounds(bounds: Any, names: list[str]) -> tuple[Array, Array]:
    named = by_name(bounds)
    if named is None and (sides := labelled_sides(bounds)) and set(names).intersection(sides):
        named = sides
    if named is None:
        if type(bounds) in (list, tuple):
            bounds = type(bounds)(b.tolist() if isinstance(b, pd.Series) else b for b in bounds)
        return read_bounds(bounds, names)
    lower, upper = read_bounds(None, names)
    for name, pair in named.items():
        j, label = parameter_index(name, names, "bounds"), f"bounds[{name!r}]"
        if not isinstance(pair, list | tuple | np.ndarray) or np.shape(pair) != (2,):
            raise ValueError(
                f"{label} must be a pair (low, high), such as (0, None); got {pair!r}."
            )
        lower[j] = read_limits(pair[0], -np.inf, label)
        upper[j] = read_limits(pair[1], np.inf, label)
    check_order(lower, upper, names, "bounds")
    return lower, upper
