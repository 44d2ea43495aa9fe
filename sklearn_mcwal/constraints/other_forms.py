"""Brings what other libraries' users pass for `p0` and `bounds` into our own forms."""

import copy
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.names import quoted
from .._formula import UNCERTAIN_VALUE
from ..solver import labelled
from .parameters import by_name, labelled_sides
from .shapes import Shape


class Restrictions(NamedTuple):
    """The estimator's arguments about the parameters.

    Those in `auxiliary` need not be the model's own.
    """

    p0: Any
    bounds: Any
    fixed: Any
    constraints: Any
    auxiliary: tuple[str, ...] = ()


def in_our_forms(given: Restrictions) -> Restrictions:
    """Return the same, with bounds by name in a dict, and lmfit's Parameters taken apart."""
    for label, each in labelled(given.constraints):
        if isinstance(each, str) and re.search(r"[=<>].*\d\s*\+-\s*[\d.]+\s*$", each):
            warnings.warn(f"{label} says +-, which subtracts. {UNCERTAIN_VALUE}.", stacklevel=3)
    listed = [each for _, each in labelled(given.constraints)]
    if any(isinstance(each, Shape) and np.ndim(each.feature) for each in listed):
        given = given._replace(constraints=[own for each in listed for own in _by_feature(each)])
    bounds = given.bounds
    if isinstance(bounds, pd.DataFrame):
        given = given._replace(bounds=_from_frame(bounds))
    elif (sides := labelled_sides(bounds)) and any(isinstance(side, Mapping) for side in bounds):
        given = given._replace(bounds=sides)
    if isinstance(given.p0, Mapping) and any(hasattr(v, "vary") for v in given.p0.values()):
        return _from_lmfit(given)
    return given


def _by_feature(constraint: Any) -> list[Any]:
    """Return a shape for each of a list of features."""
    if not (isinstance(constraint, Shape) and np.ndim(constraint.feature)):
        return [constraint]
    features = np.array(constraint.feature, dtype=object).tolist()
    return [copy.copy(constraint).set_params(feature=feature) for feature in features]


def _from_frame(frame: pd.DataFrame) -> dict[Any, Any]:
    for lower, upper in (("lower", "upper"), ("min", "max"), ("lb", "ub"), ("low", "high")):
        for table in (frame, frame.T):
            if {lower, upper} <= set(table.columns):
                return dict(zip(table.index, zip(table[lower], table[upper])))
    raise ValueError("bounds as a DataFrame needs the columns 'lower' and 'upper', by parameter.")


def _from_lmfit(given: Restrictions) -> Restrictions:
    """Take over each Parameter's limits, `vary` and `expr`. The estimator's own arguments win."""
    own = {name: each for name, each in given.p0.items() if hasattr(each, "vary")}
    limits = {n: (p.min, p.max) for n, p in own.items() if np.isfinite([p.min, p.max]).any()}
    held = {name: each.value for name, each in own.items() if not (each.vary or each.expr)}
    tied = [f"`{name}` == ({each.expr})" for name, each in own.items() if each.expr]
    if clipped := [name for name in limits if own[name].expr]:
        warnings.warn(
            f"p0 gives {quoted(clipped)} both an expr and limits. lmfit clips the expr at the "
            "limits, but here both hold. For lmfit's fit, write clip(...) in the expr instead.",
            stacklevel=4,
        )
    named = by_name(given.bounds) or labelled_sides(given.bounds)
    if limits and given.bounds is not None and named is None:
        raise ValueError(
            "p0 holds lmfit Parameters with limits, and bounds goes by position. Give bounds as a "
            "dict by name, or leave it out."
        )
    values = {name: each.value for name, each in own.items()}
    return Restrictions(
        dict(given.p0) | {n: v if np.isfinite(v) else None for n, v in values.items()},
        limits | dict(named or {}) if limits else given.bounds,
        held | dict(by_name(given.fixed) or {}) if held else given.fixed,
        [*(each for _, each in labelled(given.constraints)), *tied] if tied else given.constraints,
        tuple(name for name in own if name in re.findall(r"\w+", " ".join(tied))),
    )
