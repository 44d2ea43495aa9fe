"""Turns a column or an array into finite float64 numbers, or says which entry is at fault."""

import datetime
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from .._common.linalg import Array, all_finite

_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_DATE_MEND = "Convert dates and durations to numbers, as in (t - t.min()) / pd.Timedelta('1D')."
MISSING_MEND = "Fill it, or set nan_policy='omit' to leave missing values out."


class AllowedGaps(NamedTuple):
    """What becomes NaN with no error: anything in some `rows`, and missing values if `gaps`."""

    rows: Array | bool = False
    gaps: bool = False


STRICT = AllowedGaps()


def finite_numbers(
    values: Any,
    label: str,
    numbering: Array | int = 0,
    allowed: AllowedGaps = STRICT,
    text_advice: Callable[[], str] = str,
) -> Array:
    """Return the values as float64, without a copy where they already are.

    `label` names them in errors, and `numbering` gives each row's number there, or the first's.
    `text_advice()` may explain why there is text.
    """
    array = _as_array(values)
    kind = array.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {label} is complex. Use real numbers.")
    if kind in "biuf":
        numbers = array.astype(float, copy=False)
    else:
        numbers = np.array([_number(item) for item in array.flat], dtype=float).reshape(array.shape)
    # A sum needs no memory, and is finite unless an entry is not or it overflows.
    if math.isfinite(numbers.sum()) or all_finite(numbers):
        return numbers
    wrong = ~np.isfinite(numbers)
    numbers = np.where(wrong, np.nan, numbers)
    wrong[np.broadcast_to(allowed.rows, len(wrong))] = False
    if allowed.gaps:
        suspects = array[wrong]
        wrong[wrong] = ~(np.isnan(suspects) if kind == "f" else _are_missing(suspects))
    if not wrong.any():
        return numbers
    position = np.unravel_index(np.argmax(wrong), array.shape)
    row = row_number(numbering, int(position[0]))
    where = f"row {row}"
    if isinstance(values, pd.Series) and (name := str(values.index[int(position[0])])) != str(row):
        where += f" (index {name})"
    if array.ndim > 1 and array.shape[1] > 1:
        where += f", column {position[1]}"
    _refuse(array[position], label, where, text_advice())


def row_number(numbering: Array | int, position: int) -> int:
    """Return the number by which the user knows a row."""
    return numbering + position if isinstance(numbering, int) else int(numbering[position])


def _are_missing(items: Array) -> Array:
    blank = [isinstance(item, str) and item.strip().lower() in ("", "nan") for item in items]
    return pd.isna(items) | np.array(blank, dtype=bool)


def _as_array(values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        return np.array(values.tolist()) if values.mask.any() else values.data
    if isinstance(values, pd.Series) and values.dtype.kind in "biuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values)


def _number(item: Any) -> float:
    """Return the item's value, or NaN. Text counts only if it is a plain number."""
    if isinstance(item, (*_DATES, complex)) or (isinstance(item, str) and "_" in item):
        return math.nan
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _refuse(item: Any, label: str, where: str, text_advice: str) -> NoReturn:
    if isinstance(item, str):
        text = str(item).strip()
        if not text:
            cause, mend = "a blank", MISSING_MEND
        elif re.fullmatch(r"[-+]?[\d. ]*,[\d,.]+([eE][-+]?\d+)?", text):
            cause = f"the text {text!r:.40}"
            mend = "It has a comma: read the file with decimal=',' or thousands=',', as is meant."
            mend = text_advice or mend
        elif re.match(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d+:\d\d", text):
            cause, mend = f"the date or time {text!r:.40}", _DATE_MEND
        elif re.fullmatch(r"[<>≤≥]=?\s*[-+.\d][\d.eE+-]*", text):
            cause = f"the limit {text!r:.40}"
            mend = (
                "Such a reading is censored. Put the limit itself in y, and pass censored= to fit: "
                "-1 where the truth is below y, 1 where it is above, and 0 elsewhere."
            )
        else:
            cause, mend = f"the text {text!r:.40}", "Convert it to a number, or drop the row."
            if "of X" in label:
                mend += " If this column holds the labels of groups, name it in by."
            mend = text_advice or mend
    elif isinstance(item, (*_DATES, pd.Period)):
        cause, mend = f"the date or time {item}", _DATE_MEND
    elif item is None or pd.isna(item) is True:
        cause, mend = "a missing value (NaN or a blank)", MISSING_MEND
    elif isinstance(item, int | float | complex | np.number):
        cause, mend = f"{item}", "Every value must be real and finite."
    else:
        raise TypeError(
            f"{label} has a {type(item).__name__} in {where}. Each entry of the argument must be a "
            "string that spells a number, or a number."
        )
    raise ValueError(f"{label} has {cause} in {where}. {mend}")
