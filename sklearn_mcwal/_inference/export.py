"""A fitted curve as one formula in the columns of X."""

from collections.abc import Iterable

import numpy as np

from .._data.layout import Layout
from .._formula import written_name, written_number, written_test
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
    has_pieces = any("knots" in term or "bases" in term for term in fit.plan["terms"])
    if any(space.keys) and (has_pieces or fit.record["plans"]):  # each group's is written whole
        return " + ".join(_in_group(fit, g) for g in range(space.n_groups))
    return _written(fit, fit.plan, [_parameter(fit, j) for j in range(len(space.keys))])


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
    values = [*map(written_number, fit.theta[fit.space.index[:, g]])]
    own = _written(fit, fit.record["plans"].get(g, fit.plan), values)
    return f"where({_is_in(fit, g, range(len(fit.space.grouping['cells'])))}, {own}, 0)"


def _parameter(fit: Curves, j: int) -> str:
    """Return its value. That of a random one is the population's, unless the label is known."""
    space = fit.space
    if not space.keys[j]:
        return written_number(fit.theta[space.index[j, 0]])
    center = fit.theta[space.firsts[j]] * space.is_random[j]
    terms = [
        f"{written_number(fit.theta[position] - center)}*{_is_in(fit, g, space.keys[j])}"
        for position, g in zip(*np.unique(space.index[j], return_index=True))
    ]
    return f"({' + '.join([written_number(center)] * int(space.is_random[j]) + terms)})"


def _written(fit: Curves, plan: Plan, values: list[str]) -> str:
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
