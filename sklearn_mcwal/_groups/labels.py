"""Columns of labels: their distinct values in order, and each row's place among those."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._common.linalg import Array
from .._common.names import list_names, quoted, suggestion
from .._data.finite_values import row_number
from .._data.table import Table

_MOST_COMPARED = 10_000
NEW_GROUPS = " To predict for new groups, name the parameters that vary in random."
POPULATION = " To predict the population's curve, give any label that fit did not see."
_WHOLE_NUMBER = re.compile(r"0*(\d+)(\.0+)?")
# Text is taken for misread numbers if this share of its rows, or of its values, spells them.
_NEARLY_ALL = 0.9
# That takes so many distinct numbers beside other text, or so many with none, as codes are common.
_SOME_NUMBERS = 4
_MANY_NUMBERS = 20
# A column is taken for the rows' names if it has so many labels, and so many for each row.
_MANY_LABELS = 10
_LABELS_PER_ROW = 0.8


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


def _spelling(text: str) -> str:
    """Return a key that ignores capitals, spare spaces, a last stop and an accent's encoding."""
    words = unicodedata.normalize("NFKC", text).casefold().split()
    return "".join(filter(str.isprintable, " ".join(words))).rstrip(".")


def _question_near_twins(labels: list[Any], name: str) -> None:
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings[_spelling(label)].append(label)
    if twins := [" and ".join(map(ascii, own)) for own in spellings.values() if len(own) > 1]:
        warnings.warn(
            f"Column {name!r} of X has labels that differ only by a space, a stop, a capital or an "
            f"accent's encoding: {list_names(twins)}. They are kept apart. If they are one, mend "
            "them, as with .str.normalize('NFKC').str.strip().str.lower().",
            stacklevel=2,
        )


def _likeness(label: Any) -> str:
    """Return a key that also ignores the type and all spaces, so that 4, "4.0" and "04" agree."""
    text = _spelling(label_text(label)).replace(" ", "")
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


@lru_cache(maxsize=16)  # a service may meet a new label in every call
def _places_by_likeness(known: tuple[Any, ...]) -> dict[str, int]:
    return {_likeness(label): i for i, label in enumerate(known)}


def question_new_labels(labels: Sequence[Any], known: list[Any], lead: str) -> None:
    """Warn of labels that are taken as new, though they look like known ones."""
    if not labels:
        return
    places = _places_by_likeness(tuple(known))
    pairs = [
        f"{label!r:.60} for {known[places[key]]!r:.60}"
        for label in labels
        if (key := _likeness(label)) in places
    ]
    if pairs:
        warnings.warn(
            f"{lead} has labels that differ from those given to fit only in type, case or spaces: "
            f"{list_names(pairs)}. They are taken as new labels. If they are the same, write them "
            "as for fit, as with .astype(int), .astype(str) or .str.strip().",
            stacklevel=2,
        )


def question_effects(table: Table, j: int) -> None:
    """Warn of a column that is to get an effect for each label, but seems to hold none."""
    column = label_column(table, j)
    name = table.layout.label(j)
    codes, labels = _factorize(column, name)
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    doubt = "" if is_declared else _doubt_of_numbers(codes, labels, name, table.numbering)
    if doubt := doubt or _doubt_of_row_names(codes, labels, name):
        warnings.warn(f"Column {name!r} of X gets an effect for each label, {doubt}", stacklevel=2)


def _doubt_of_numbers(codes: Array, labels: list[Any], name: str, numbering: Array | int) -> str:
    is_number = pd.notna(pd.to_numeric(np.array(labels, dtype=object), errors="coerce"))
    count = np.count_nonzero(is_number)
    if count < (_MANY_NUMBERS if is_number.all() else _SOME_NUMBERS):
        return ""
    if max(is_number.mean(), is_number[codes[codes >= 0]].mean()) < _NEARLY_ALL:
        return ""
    if_labels = "If they are labels, say so with .astype('category')."
    if is_number.all():
        return (
            f"as it is text, but its {count} values all spell numbers. For a smooth of them, use "
            f"pd.to_numeric(X[{name!r}]). {if_labels}"
        )
    row = int(np.argmax((codes >= 0) & ~is_number[codes]))
    return (
        f"as it has the text {labels[codes[row]]!r:.40} in row {row_number(numbering, row)}, but "
        f"nearly all its values are numbers. For a smooth of them, use pd.to_numeric(X[{name!r}], "
        f"errors='coerce') and nan_policy='omit'. {if_labels}"
    )


def _doubt_of_row_names(codes: Array, labels: list[Any], name: str) -> str:
    n_rows = np.count_nonzero(codes >= 0)
    if len(labels) < max(_MANY_LABELS, _LABELS_PER_ROW * n_rows):
        return ""
    return (
        f"and has {len(labels)} labels in {n_rows} rows. Such effects meet the readings whatever "
        "the other columns say, and predict nothing. If it only names the rows, leave it out with "
        f"X.drop(columns={name!r})."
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


def _places(
    column: pd.Series, name: str, known: list[Any], new: int, blank: float
) -> tuple[Array, list[Any]]:
    """Return the codes of `label_codes`, and the labels that are new."""
    if len(column) == 1:  # as when a service predicts row by row
        with suppress(ValueError, TypeError):  # it is new, or blank
            return np.array([known.index(column.item())], dtype=type(blank)), []
    codes, labels = _factorize(column, name)
    places = {label: i for i, label in enumerate(known)}
    found = np.array([*(places.get(label, new) for label in labels), blank])[codes]
    return found, [label for label in labels if label not in places]


def label_codes(
    column: pd.Series, name: str, known: list[Any], new: int = -1, blank: float = np.nan
) -> Array:
    """Return each row's place among the known labels, or the code for a `new` one or for none."""
    codes, unseen = _places(column, name, known, new, blank)
    question_new_labels(unseen, known, f"Column {name!r} of X")
    return codes


def encode(column: pd.Series, name: str, known: list[Any], mend: str = "") -> Array:
    """As `label_codes`, with −1 for no label. A new one is an error."""
    codes, unseen = _places(column, name, known, len(known), -1)
    if unseen:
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
