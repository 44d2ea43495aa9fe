"""Which of a formula's names are data and which are parameters, and what looks like a slip."""

import re
import warnings
from collections.abc import Collection
from typing import NamedTuple

from .._common.names import is_misspelling, loose_key, quoted, suggestion
from .._data.layout import KEEP_NAMES, Layout
from .._formula import NOT_FINITE, free_names, parse_formula
from ._model import (
    Hints,
)
from ._plans import Context


class Names(NamedTuple):
    """A formula's parameters, the columns of X that it reads, and each one's place among those."""

    parameters: list[str]
    columns: list[int]
    data: dict[str, int]
    by_name: bool


def sort_names(text: str, context: Context) -> Names:
    """Decide what each name is. Unless the formula is alone, it may have no parameter."""
    layout, hints = context.layout, context.hints
    formula = parse_formula(text, "model_fn")
    tree, free = formula.tree, free_names(formula.tree)
    named = {n: j for n in tree.names if (j := layout.find(n)) is not None}
    others = [n for n in tree.names if n not in named and (n in free or n in hints.declared)]
    by_position = _unnamed_data(others, layout, hints)
    if not (named or by_position):
        named = _loosely_named([n for n in others if n not in hints.declared], layout, hints)
    _check_dotted([name for name in formula.dotted if name not in named], layout)
    data = named | by_position
    names = [name for name in others if name not in data]
    undeclared = [name for name in names if name not in hints.declared]
    for name in undeclared:
        layout.refuse_near_miss(name, [*data.values(), *layout.positions_of(hints.responses)])
    if not data and undeclared and tree.operation != "name":
        raise ValueError(
            f"model_fn={text!r:.80} uses no column of X, so {quoted(names)} would all be "
            f"parameters. {_how_to_name_data(layout, names)}"
        )
    if context.is_alone and not names:
        raise ValueError(f"model_fn={text!r:.80} has no parameters to fit: all its names are data.")
    _refuse_declared(named, hints)
    columns = sorted(set(data.values()))
    return Names(names, columns, {name: columns.index(j) for name, j in data.items()}, bool(named))


def sort_free_names(
    names: list[str], own: Collection[str], context: Context
) -> tuple[list[str], dict[str, int]]:
    """Return those of an equation's names that are parameters, and the columns of the others."""
    layout, hints = context.layout, context.hints
    data = {n: j for n in names if (j := layout.find(n)) is not None}
    _refuse_declared(data, hints)
    data |= _unnamed_data([name for name in names if name not in data], layout, hints)
    parameters = [name for name in names if name not in data]
    for name in set(parameters) - hints.declared:
        layout.refuse_near_miss(
            name, [*data.values(), *layout.positions_of([*own, *hints.responses])]
        )
    return parameters, data


def _refuse_declared(columns: Collection[str], hints: Hints) -> None:
    for name in hints.declared.intersection(columns):
        raise ValueError(
            f"{name!r} has a start, bound or fixed value, but it is a column of X, so model_fn "
            "reads it as data. Rename the parameter, or drop the column."
        )


def _check_dotted(strays: list[str], layout: Layout) -> None:
    if strays:
        raise ValueError(
            f"model_fn: {strays[0]!r} is not a column, and a formula has no attribute access."
            f"{suggestion(strays[0], layout.names or ())} Put a parameter with a dot in backticks."
        )


def _loosely_named(names: list[str], layout: Layout, hints: Hints) -> dict[str, int]:
    """Match names to columns in another case, or with a transformer's prefix.

    This is for a formula that would otherwise read no data. A short name might be a parameter that
    happens to resemble a column, so it is taken only if there is no other column to mean.
    """
    responses = layout.positions_of(hints.responses)
    found = {n: layout.find_loosely(n, responses) for n in names}
    matches = {name: j for name, j in found.items() if j is not None}
    columns = layout.names or []
    is_sure = layout.n_columns - len(responses) == 1 or all(
        len(name) > 2 or columns[j].endswith(f"__{name}") for name, j in matches.items()
    )
    return matches if is_sure and len(set(matches.values())) == len(matches) else {}


def question_names(names: Names, context: Context) -> None:
    """Warn of each parameter that was more likely meant as a column or as a number."""
    layout, hints = context.layout, context.hints
    used = [*names.columns, *layout.positions_of(hints.responses)]
    for name in names.parameters:
        if name not in hints.mentioned and (doubt := _doubt(name, layout, used)):
            warnings.warn(
                f"model_fn fits {name!r} as a parameter{doubt} If it is a parameter, give it a "
                "start in p0, which silences this.",
                stacklevel=2,
            )


def question_response(text: str) -> None:
    """Warn of a formula that has its response on both sides."""
    formula = parse_formula(text, "model_fn")
    if formula.response in formula.tree.names:
        warnings.warn(
            f"model_fn has {formula.response!r} on both sides. The equation is not solved for it: "
            "on the right it is a column of X, or else one more parameter. To solve for it, use "
            "models.Implicit.",
            stacklevel=2,
        )


def _doubt(name: str, layout: Layout, used: Collection[int]) -> str:
    for j, column in enumerate(layout.names or ()):
        is_renamed = loose_key(column.partition("__")[2]) == loose_key(name) != ""
        if j not in used and (is_renamed or is_misspelling(name, column)):
            return f", but X has the unused column {column!r}. If you meant that, spell it so."
    if name in NOT_FINITE and name != "inf":
        return ". It stands for a number only in a comparison, or in min, max, clip or where."
    return ""


def _unnamed_data(names: list[str], layout: Layout, hints: Hints) -> dict[str, int]:
    """Return the names that stand for columns by position: x, or x0, x1 and so on."""
    if layout.n_columns == 1:
        return {"x": 0} if "x" in names and "x" not in hints.declared else {}
    if layout.names:
        return {}
    data = {}
    for name in names:
        if re.fullmatch("x(0|[1-9][0-9]{0,8})?", name):
            if name != "x" and int(name[1:]) < layout.n_columns:
                data[name] = int(name[1:])
            elif name not in hints.declared:
                raise ValueError(
                    f"model_fn says {name!r}, which is no column. {_how_to_name_data(layout, [])}"
                )
    return data


def _how_to_name_data(layout: Layout, names: list[str]) -> str:
    if advice := layout.reading_advice():
        return advice
    if layout.names:
        hint = next(
            filter(None, (suggestion(name, layout.names) for name in names if name[1:])), ""
        )
        return f"The columns are {quoted(layout.names)}.{hint} {KEEP_NAMES}"
    if layout.n_columns == 1:
        return f"X has one unnamed column: call it x. {KEEP_NAMES}"
    return f"X has unnamed columns: call them x0 to x{layout.n_columns - 1}. {KEEP_NAMES}"
