"""Columns of labels: their distinct values in order, and each row's place among those."""

import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._common.linalg import Array
from .._common.names import list_names, quoted, suggestion
from .._data.table import Table

_MOST_COMPARED = 10_000
NEW_GROUPS = " To predict for new groups, name the parameters that vary in random."


def label_text(label: Any) -> str:
    """Write a label as it appears in names. A whole number has no decimal point."""
    if isinstance(label, float) and label.is_integer() and abs(label) < 1e15:
        return str(int(label))
    return str(label)


def label_column(table: Table, j: int) -> pd.Series:
    """Return a column of X as it was given, unconverted."""
    column = table.column(j)
    return column if isinstance(column, pd.Series) else pd.Series(column, copy=False)


def _factorize(column: pd.Series, name: str) -> tuple[Array, list[Any]]:
    try:
        codes, labels = pd.factorize(column, sort=True, size_hint=1024)
    except TypeError:
        raise TypeError(
            f"The labels in column {name!r} of X cannot be sorted. Make them all text, numbers or "
            "booleans."
        ) from None
    return codes, labels.tolist()


def distinct_labels(column: pd.Series, name: str) -> list[Any]:
    """Return the labels that occur: sorted, or in a categorical's own order."""
    if not (labels := _factorize(column, name)[1]):
        raise ValueError(f"Column {name!r} of X should hold labels, but is blank in every row.")
    _question_near_twins(labels, name)
    if len(set(map(label_text, labels))) < len(labels):
        raise ValueError(
            f"Column {name!r} of X has labels that differ only in type, such as 1 and '1'. Convert "
            "the column with .astype(str)."
        )
    return labels


def _question_near_twins(labels: list[Any], name: str) -> None:
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            words = unicodedata.normalize("NFKC", label).casefold().split()
            spellings["".join(filter(str.isprintable, " ".join(words))).rstrip(".")].append(label)
    if twins := [" and ".join(map(ascii, own)) for own in spellings.values() if len(own) > 1]:
        warnings.warn(
            f"Column {name!r} of X has labels that differ only by a space, a stop, a capital or an "
            f"accent's encoding: {list_names(twins)}. They are kept apart. If they are one, mend "
            "them, as with .str.normalize('NFKC').str.strip().str.lower().",
            stacklevel=2,
        )


def holds_labels(table: Table, j: int, whatever_they_spell: bool) -> bool:
    """Tell whether a column is text, categories or booleans; or else, text that has no numbers."""
    if (
        table.is_lazy
        or table.is_sparse
        or (not table.is_frame and table.source.dtype.kind in "iuf")
    ):
        return False
    if (column := label_column(table, j).infer_objects()).dtype.kind not in "bOSUT":
        return False
    if whatever_they_spell:
        return True
    found = pd.Series(column.dropna().unique().tolist())
    is_text = len(found) > 0 and all(isinstance(label, str) for label in found)
    return is_text and bool(pd.to_numeric(found, errors="coerce").isna().all())


def label_codes(
    column: pd.Series, name: str, known: list[Any], new: int = -1, blank: float = np.nan
) -> Array:
    """Return each row's place among the known labels, or the code for a `new` one or for none."""
    if len(column) == 1:  # as when a service predicts row by row
        with suppress(ValueError, TypeError):  # it is new, or blank
            return np.array([known.index(column.item())], dtype=type(blank))
    codes, labels = _factorize(column, name)
    places = {label: i for i, label in enumerate(known)}
    return np.array([*(places.get(label, new) for label in labels), blank])[codes]


def encode(column: pd.Series, name: str, known: list[Any], mend: str = "") -> Array:
    """As `label_codes`, with −1 for no label. A new one is an error."""
    codes = label_codes(column, name, known, len(known), -1)
    if codes.max() == len(known):
        label = column.iloc[[int(codes.argmax())]].tolist()[0]
        raise unknown_label(label, list(map(label_text, known)), f"Column {name!r} of X has", mend)
    return codes


def unknown_label(label: Any, known: Sequence[str], lead: str, mend: str = "") -> ValueError:
    """Return the error for a label that the training data lack."""
    is_number = label_text(label).replace(".", "").lstrip("-").isdigit()  # 13 is no slip for 3
    hint = "" if is_number else suggestion(label_text(label), known[:_MOST_COMPARED])
    return ValueError(
        f"{lead} the label {label!r:.60}, which is not in the data given to fit."
        f"{hint} The labels are {quoted(known)}.{mend}"
    )


def combinations_in(codes: Array) -> tuple[Array, Array]:
    """Return the distinct columns of an array of codes, in order, and the place of each column."""
    places = np.zeros(codes.shape[1], dtype=np.int64)
    if len(places) == 1:
        return codes.astype(np.int64), places
    for row in codes:
        places = places * (row.max() + 1) + row
        if places.max() > len(places):
            places = pd.factorize(places, sort=True)[0]
        else:
            places = (np.cumsum(np.bincount(places) > 0) - 1)[places]
    distinct = np.empty((len(codes), places.max() + 1), dtype=np.int64)
    distinct[:, places] = codes
    return distinct, places


def places_of(cells: Array, known: Array) -> Array:
    """Return the place of each column of codes among the known columns, or −1."""
    if len(known) == 1 and known[0, -1] == known.shape[1] - 1:  # every label is there
        return np.where(cells[0] < known.shape[1], cells[0], -1)
    return pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(cells))
