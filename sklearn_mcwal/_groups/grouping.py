"""How rows fall into groups, and which columns of X are left for the model."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
import pandas as pd

from .._common.linalg import Array, Matrix
from .._data.finite_values import MISSING_MEND, STRICT, AllowedGaps, row_number
from .._data.layout import Layout
from .._data.table import Table
from .._formula import LabelledFormula
from .labels import (
    NEW_GROUPS,
    POPULATION,
    combinations_in,
    distinct_labels,
    encode,
    label_codes,
    label_column,
    label_text,
    unknown_label,
)


class Grouping(TypedDict):
    """All that is decided about the groups at `fit`. Pickles hold it, so it is a plain dict.

    Attributes
    ----------
    layout : tuple
        The fields of the `Layout` of the whole of X.
    columns, levels : list
        Each column of labels, by its position in X or None for the columns of y; and its labels.
        A plain fit has none.
    cells : ndarray of shape (n_keys, n_groups)
        Each group's place among the labels of the first few of those columns, the keys.
    default : tuple of int
        The keys by which a parameter varies, unless it is shared or in `indexed`.
    indexed : dict
        The keys of each parameter that the formula writes with brackets.
    tests : dict
        For each comparison with a label, the column and the label's place.
    coded : dict
        The labels of each column that the model sees as their `label_codes`.
    kept : list of int
        The columns of X that the model sees. One for each of `tests` follows them.
    open : list of int
        The keys that may have new labels, as only random parameters vary by them.
    reads_no_column : bool, optional
        Whether the model has only labels. The first of `kept` then serves to draw it along.
    """

    layout: tuple[int, Sequence[str] | None, tuple[int, ...]]
    columns: list[int | None]
    levels: list[list[Any]]
    cells: Array
    default: tuple[int, ...]
    indexed: dict[str, tuple[int, ...]]
    tests: dict[str, tuple[int, int]]
    coded: dict[int, list[Any]]
    kept: list[int]
    open: list[int]
    reads_no_column: NotRequired[bool]


def is_by_output(grouping: Grouping) -> bool:
    """Tell whether the groups are the columns of y."""
    return grouping["columns"] == [None]


def shows_all_of_x(grouping: Grouping) -> bool:
    """Tell whether the model is given X as it is."""
    is_whole = len(grouping["kept"]) == grouping["layout"][0]
    return is_whole and not (grouping["columns"] or grouping["coded"])


def by_positions(by: Any, layout: Layout, argument: str = "by") -> list[int]:
    """Return the positions of the columns that `by` names."""
    listed = list(by) if isinstance(by, list | tuple | pd.Index) else [] if by is None else [by]
    if not all(isinstance(item, str | int | np.integer) for item in listed):
        raise TypeError(
            f"{argument} must be a column of X, by name or position, or a list of them; got "
            f"{by!r:.60}. Add the labels to X as a column."
        )
    positions = [layout.position(item, argument) for item in listed]
    if len(set(positions)) < len(positions):
        raise ValueError(f"{argument}={by!r:.60} names a column twice. Name each once.")
    return positions


def output_labels(y: Any) -> list[Any]:
    """Return the labels of y's columns."""
    shape = np.shape(y) if not hasattr(y, "shape") else y.shape
    if len(shape) != 2:
        raise ValueError(
            f"by_output=True makes a group of each column of y, but y has shape {shape}. Give it "
            "the shape (rows, groups); for an image, use stack.reshape(len(stack), -1)."
        )
    labels = list(getattr(y, "columns", range(shape[1])))
    if len(set(labels)) < len(labels):
        raise ValueError("y has columns with the same name. Give each group a name of its own.")
    return labels


def plan_grouping(
    table: Table,
    by: list[int],
    outputs: list[Any] | None,
    formula: LabelledFormula,
    of_noise: list[int],
) -> Grouping:
    """Find the labels. `outputs` are those of y's columns, if they are the groups.

    The model does not see the columns `of_noise` either, unless it names them.
    """
    layout = table.layout
    indexed = {
        name: [layout.position(column, f"model_fn's {name}[...]") for column in columns]
        for name, columns in formula.indexed.items()
    }
    tested = {name: layout.position(test[0], "model_fn") for name, test in formula.tests.items()}
    if outputs is not None and (by or indexed):
        raise ValueError(
            "by_output=True makes a group of each column of y, so it cannot go with by or with "
            "a[column]. Reshape the data to one long table, and use by with several columns."
        )
    keys: list[int | None] = [*by, *chain(*indexed.values())] if outputs is None else [None]
    keys = list(dict.fromkeys(keys or tested.values()))
    columns = list(dict.fromkeys([*keys, *tested.values()]))
    levels = [
        outputs or [] if j is None else distinct_labels(label_column(table, j), layout.label(j))
        for j in columns
    ]
    tests = {}
    for name, j in tested.items():
        label = formula.tests[name][1]
        known = list(map(label_text, levels[columns.index(j)]))
        if label not in known:
            raise unknown_label(label, known, f"model_fn compares {layout.label(j)!r} with")
        tests[name] = columns.index(j), known.index(label)
    as_data = {layout.find(name) for name in formula.bare if columns or of_noise}.difference(by)
    grouping: Grouping = {
        "layout": (layout.n_columns, layout.names, layout.row_shape),
        "columns": columns,
        "levels": levels,
        "cells": np.arange(len(levels[0]))[None] if levels else np.zeros((0, 1), dtype=int),
        "default": tuple(range(len(by))) if outputs is None else (0,),
        "indexed": {name: tuple(map(columns.index, own)) for name, own in indexed.items()},
        "tests": tests,
        "coded": {},
        "open": [],
        "kept": [j for j in range(layout.n_columns) if j not in columns + of_noise or j in as_data],
    }
    if len(keys) > 1:
        grouping["cells"] = np.zeros((len(keys), 0), dtype=int)
        grouping["cells"] = cells_of(grouping, table, AllowedGaps(rows=True))[0]
    return grouping


def with_coded_columns(grouping: Grouping, table: Table, columns: Sequence[int]) -> Grouping:
    """Return the grouping in which the model reads these columns of X as labels."""
    kept = [j for j in columns if j in grouping["kept"]]
    coded = {j: distinct_labels(label_column(table, j), table.layout.label(j)) for j in kept}
    return {**grouping, "coded": coded} if coded else grouping


def _position(grouping: Grouping, table: Table, j: int) -> int:
    """Find a training column in new data: by its name if both have names, else by position."""
    known, layout = Layout(*grouping["layout"]), table.layout
    if known.names and layout.names:
        return layout.position(known.names[j], "The fit's groups")
    if layout.n_columns != known.n_columns:
        raise ValueError(
            f"X has {layout.n_columns} features, but the fit expects {known.n_columns}, with its "
            "labels among them. Pass the same columns as to fit."
        )
    return j


def _population_hint(grouping: Grouping, slot: int) -> str:
    return POPULATION if slot in grouping["open"] else ""


def _codes(grouping: Grouping, table: Table, slot: int) -> Array:
    try:
        j = _position(grouping, table, cast(int, grouping["columns"][slot]))
    except ValueError as error:
        raise ValueError(f"{error}{_population_hint(grouping, slot)}") from None
    column = label_column(table, j)
    name = table.layout.label(j)
    known = grouping["levels"][slot]
    if slot in grouping["open"]:
        return label_codes(column, name, known, len(known), -1)
    return encode(column, name, known, NEW_GROUPS)


def cells_of(grouping: Grouping, table: Table, allowed: AllowedGaps) -> tuple[Array, Array]:
    """Return the groups that occur in these data, as in `cells`, and the group of each row.

    That is −1 for a row that lacks a label, which is an error unless it is allowed.
    """
    codes = np.array([_codes(grouping, table, slot) for slot in range(len(grouping["columns"]))])
    keys = codes[: len(grouping["cells"])]
    if codes.min() >= 0:
        return combinations_in(keys)
    labelled: Any = (codes >= 0).all(axis=0)
    if not labelled.any() or not (allowed.gaps or (labelled | allowed.rows).all()):
        row = int(np.argmin(labelled | (allowed.rows & labelled.any())))
        slot = int(np.argmin(codes[:, row]))
        j = cast(int, grouping["columns"][slot])
        raise ValueError(
            f"Column {Layout(*grouping['layout']).label(j)!r} of X has no label in row "
            f"{row_number(table.numbering, row)}. {MISSING_MEND}{_population_hint(grouping, slot)}"
        )
    groups = np.full(len(labelled), -1)
    cells, groups[labelled] = combinations_in(keys[:, labelled])
    return cells, groups


def model_table(grouping: Grouping, table: Table, wanted: Sequence[int] | None = None) -> Table:
    """Return X as the model sees it, or only the `wanted` columns of that."""
    known, kept = Layout(*grouping["layout"]), grouping["kept"]
    is_whole = len(kept) == known.n_columns and wanted is None
    if is_whole and not (grouping["tests"] or grouping["coded"]):
        return table
    names = [known.names[j] if known.names else f"x{i}" for i, j in enumerate(kept)]
    if not known.names and len(kept) == 1:
        names = ["x"]
    names += grouping["tests"]
    columns = {}
    for i in range(len(names)) if wanted is None else [i for i in wanted if i < len(names)]:
        if i < len(kept):
            column = label_column(table, _position(grouping, table, kept[i]))
            levels = grouping["coded"].get(kept[i])
            columns[i] = column.array if levels is None else label_codes(column, names[i], levels)
        else:
            slot, level = grouping["tests"][names[i]]
            columns[i] = 1.0 * (_codes(grouping, table, slot) == level)
    if not columns:  # the model is a constant in each group
        return Table(np.zeros((table.shape[0], 1)), "X", table.numbering)
    frame = pd.DataFrame(columns, copy=False)
    named = known.names or grouping["tests"]
    frame = frame.set_axis([names[i] for i in columns], axis=1) if named else frame
    return Table(frame, "X", table.numbering)


def model_columns(
    grouping: Grouping, table: Table, wanted: Sequence[int], allowed: AllowedGaps
) -> Matrix:
    """Return the `wanted` columns of X as the model sees it, as numbers."""
    if not grouping.get("reads_no_column"):
        return _numbers(grouping, table, wanted, allowed)
    try:
        return _numbers(grouping, table, wanted, STRICT)
    except (ValueError, TypeError):  # no value depends on it, so it may be absent or hold anything
        return np.zeros((table.shape[0], 1))


def _numbers(
    grouping: Grouping, table: Table, wanted: Sequence[int], allowed: AllowedGaps
) -> Matrix:
    kept = grouping["kept"]
    if table.is_frame and 0 <= max(wanted, default=-1) < len(kept) and not grouping["coded"]:
        return table.columns([_position(grouping, table, kept[i]) for i in wanted], allowed)
    seen = model_table(grouping, table, wanted)
    return seen.columns(list(range(seen.layout.n_columns)), allowed)


def group_index(grouping: Grouping) -> pd.Index | None:
    """Return the groups' labels in order, or None for a plain fit."""
    if not grouping["columns"]:
        return None
    layout = Layout(*grouping["layout"])
    parts = [
        pd.Index(levels, name=None if j is None else layout.label(j), tupleize_cols=False)[codes]
        for j, levels, codes in zip(grouping["columns"], grouping["levels"], grouping["cells"])
    ]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


def cell_texts(grouping: Grouping, keys: Sequence[int], cells: Array) -> list[str]:
    """Write the labels of some cells, which have a row for each of the keys."""
    parts = [
        [label_text(grouping["levels"][key][code]) for code in codes.tolist()]
        for key, codes in zip(keys, cells)
    ]
    if len(parts) == 1 or len(set(texts := [*map(", ".join, zip(*parts))])) == len(texts):
        return parts[0] if len(parts) == 1 else texts
    return [", ".join(repr(text) if "," in text else text for text in own) for own in zip(*parts)]
