"""A fitted curve as one formula in the columns of X."""

import warnings
from collections.abc import Iterable

import numpy as np

from .._data.layout import Layout
from .._formula import MAX_LENGTH, ByLabel, written_name, written_test
from .._groups.grouping import is_by_output
from ..models._plans import Plan
from ..models._terms import Written
from .curves import Curves


def formula_of(fit: Curves) -> str:
    """Return it. A parameter that varies by group is a sum over its labels."""
    space, grouping = fit.space, fit.space.grouping
    if is_by_output(grouping) or np.prod(fit.plan["outputs"]) > 1:
        raise ValueError(
            "to_formula gives one formula, but y has several columns. Fit each by itself."
        )
    if np.isnan(fit.theta).any():
        raise ValueError(
            "to_formula needs every group's parameters, and some failed. See group_table()."
        )
    if fit.record["plans"]:  # groups with knots or a centre of their own have nothing in common
        text = " + ".join(_in_group(fit, g) for g in range(space.n_groups))
    else:
        text = _written(fit, fit.plan, [_parameter(fit, j) for j in range(len(space.keys))])
    if len(text) > MAX_LENGTH:
        warnings.warn(
            f"to_formula gives {len(text):,} characters, and model_fn reads at most "
            f"{MAX_LENGTH:,}. To use the fit again, pickle it, or export group_table().",
            stacklevel=3,
        )
    return text


def _column(fit: Curves, j: int) -> str:
    """Return the name of a column of the whole X."""
    layout = Layout(*fit.space.grouping["layout"])
    return "x" if layout.n_columns == 1 and not layout.names else written_name(layout.label(j))


def _has_label(fit: Curves, slot: int, level: int) -> str:
    grouping = fit.space.grouping
    return written_test(
        _column(fit, grouping["columns"][slot] or 0), grouping["levels"][slot][level]
    )


def _is_in(fit: Curves, g: int, keys: Iterable[int]) -> str:
    return "*".join(_has_label(fit, key, fit.space.grouping["cells"][key, g]) for key in keys)


def _in_group(fit: Curves, g: int) -> str:
    values: list[ByLabel] = [{"": value} for value in fit.theta[fit.space.index[:, g]]]
    own = _written(fit, fit.record["plans"].get(g, fit.plan), values)
    return f"where({_is_in(fit, g, range(len(fit.space.grouping['cells'])))}, {own}, 0)"


def _parameter(fit: Curves, j: int) -> ByLabel:
    """Return its value. That of a random one is the population's, unless the label is known."""
    space = fit.space
    if not space.keys[j]:
        return {"": fit.theta[space.index[j, 0]]}
    center = fit.theta[space.firsts[j]] * space.is_random[j]
    by_label = {
        _is_in(fit, g, space.keys[j]): fit.theta[position] - center
        for position, g in zip(*np.unique(space.index[j], return_index=True))
    }
    return {"": center, **by_label} if space.is_random[j] else by_label


def _written(fit: Curves, plan: Plan, values: list[ByLabel]) -> str:
    grouping, leaves, first = fit.space.grouping, [], 0
    seen = [_column(fit, j) for j in grouping["kept"]]
    seen += [_has_label(fit, *test) for test in grouping["tests"].values()]
    for leaf, own in zip(fit.term._leaves(), plan["terms"]):
        read = [
            plan["columns"][i]
            for i in (range(len(plan["columns"])) if own["reads"] is None else own["reads"])
        ]
        columns = [seen[j] if seen else "0" for j in read]
        labels = [*map(fit.labels_of, read)]
        leaves.append(
            leaf._written(own, Written(columns, labels, values[first : first + len(own["names"])]))
        )
        first += len(own["names"])
    return fit.term._joined_texts(iter(leaves))
