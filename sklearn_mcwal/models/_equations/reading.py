"""What the equations share: their formulas, the meaning of their names, and their outputs."""

import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._common.linalg import Array
from ..._common.names import quoted, suggestion
from ..._formula import LabelledFormula, Node, free_names, parse_formula, split_labels
from .._formula_names import sort_free_names
from .._model import WrongShapeError
from .._plans import Context


def as_text(value: Any, argument: str) -> str:
    """Return a formula, or a number as one."""
    if isinstance(value, str):
        return value
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and np.isfinite(float(value))
    ):
        return repr(float(value))
    raise TypeError(f"{argument} must be a formula or a finite number; got {value!r:.60}.")


def as_tree(value: Any, argument: str) -> Node:
    """Parse a formula or a number, without its labels."""
    tree = parse_formula(split_labels(as_text(value, argument)).text, argument).tree
    if tree.is_complex:
        raise ValueError(f"{argument} is complex. Write its real and imaginary parts apart.")
    return tree


def labels_in(values: Iterable[Any]) -> LabelledFormula:
    """Return what some formulas say of groups."""
    return LabelledFormula.joined(split_labels(each) for each in values if isinstance(each, str))


def parameters_and_columns(
    trees: Iterable[Node], own: Collection[str], context: Context
) -> tuple[list[str], dict[str, int]]:
    """Return the parameters in order of appearance, and the position of each column's name."""
    names = dict.fromkeys(name for tree in trees for name in free_names(tree) if name not in own)
    return sort_free_names(list(names), own, context)


def match_outputs(keys: Sequence[str], context: Context, owner: str, exactly: bool) -> list[str]:
    """Return the key of each column of y: by name if y has names, and else in order.

    Unless `exactly`, some keys may have no column.
    """
    names, count = context.hints.responses, int(np.prod(context.outputs))
    if count == len(keys) == 1 or (not names and count == len(keys)):
        return list(keys)
    if not names:
        raise ValueError(
            f"{owner} has the outputs {quoted(keys)}, but here it is given {count} column(s) of "
            "y, with no names to match. Give y a column for each, or say which are measured."
        )
    for name in (name for name in names if name not in keys):
        raise ValueError(
            f"y has the column {name!r}, which is none of {owner}'s outputs."
            f"{suggestion(name, keys)} They are {quoted(keys)}."
        )
    for key in (key for key in keys if exactly and key not in names):
        raise ValueError(
            f"{owner} has the output {key!r}, which matches no column of y. They are "
            f"{quoted(names)}. Leave it out, or for a long table give output=."
        )
    return list(names)


def match_labels(keys: Mapping[Any, Any], position: int, context: Context, owner: str) -> list[Any]:
    """Return the key for each label of a long table's column."""
    if np.prod(context.outputs) > 1:
        raise ValueError(f"{owner}'s output= is for a long table, whose y has one column.")
    known = {str(key): key for key in keys} | {key: key for key in keys}
    for label in (label for label in context.levels[position] if label not in known):
        raise ValueError(
            f"Column {context.layout.label(position)!r} of X has the label {label!r}, which is "
            f"none of {owner}'s outputs.{suggestion(str(label), [*map(str, keys)])} They are "
            f"{quoted(map(str, keys))}."
        )
    return [known[label] for label in context.levels[position]]


def output_of_rows(codes: Array) -> Array:
    """Return each row's place among the outputs of a long table."""
    if not (codes >= 0).all():
        raise WrongShapeError("X asks for an output whose label is not in the data given to fit.")
    return codes.astype(int)
