"""Finds each `s(x)` in a formula, and puts a plain name in its place."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .expression import compile_expression
from .syntax import parse_formula

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_SMOOTH = re.compile(
    rf"""(?<![\w.])s\s*\((?P<arguments>(?:`[^`]*`|\([^()]*\)|[^()`])*)\)|{_NAME}|"[^"]*"|'[^']*'"""
)
_ARGUMENT = re.compile(r"(?:`[^`]*`|\([^()]*\)|[^,])+")
_OPTIONS = ("k", "smoothing", "period")


class SmoothCall(NamedTuple):
    """A smooth's columns as they are written, and its options."""

    columns: tuple[str, ...]
    options: dict[str, Any]


@lru_cache(maxsize=256)
def split_smooths(text: str, with_columns: bool = False) -> tuple[str, dict[str, SmoothCall]]:
    """Return the text with each smooth as a name such as `s(x)`, and what those names mean.

    If `with_columns`, the text still mentions their columns, to no effect.
    """
    smooths: dict[str, SmoothCall] = {}

    def rewrite(match: re.Match[str]) -> str:
        if match["arguments"] is None:
            return match[0]
        call = _read_call(match[0], match["arguments"])
        name = f"s({', '.join(call.columns)})"
        if smooths.setdefault(name, call) != call:
            raise ValueError(f"model_fn has {name} twice, with different options. Make them agree.")
        idle = "".join(f" + 0*`{column}`" for column in call.columns)
        return f"(`{name}`{idle})" if with_columns else f"`{name}`"

    return _SMOOTH.sub(rewrite, text), smooths


def _read_call(written: str, arguments: str) -> SmoothCall:
    columns, options = list[str](), dict[str, Any]()
    for argument in map(str.strip, _ARGUMENT.findall(arguments)):
        key, is_named, value = (part.strip() for part in argument.partition("="))
        if re.fullmatch(_NAME, argument) and not options:
            columns.append(argument.strip("`"))
        elif is_named and key in _OPTIONS and key not in options:
            options[key] = _option(written, value)
        else:
            columns.clear()
            break
    if len(set(columns)) != len(columns) or len(columns) not in (1, 2):
        raise ValueError(
            f"model_fn says {written!r:.60}. A smooth takes one or two columns by name, and then "
            "k=, smoothing= or period=. For a product, write s*(...)."
        )
    return SmoothCall(tuple(columns), options)


def _option(written: str, value: str) -> Any:
    if value.strip("\"'") == "auto":
        return "auto"
    tree = parse_formula(value, f"model_fn's {written}").tree
    if set(tree.names) - {"pi"} or tree.is_complex:
        raise ValueError(f"model_fn says {written!r:.60}, but its options must be numbers.")
    found = float(compile_expression(tree, ()).value(np.zeros(0)))
    return int(found) if found.is_integer() else found
