"""Writes a tree as a formula that this package reads back, with every number in full."""

import re
from collections.abc import Mapping
from typing import Any

from .constants import CONSTANTS
from .syntax import parse_formula
from .tree import Node

_INFIX = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "both": "and", "either": "or"}
_WORDS = {"and", "or", "not", "if", "else", *CONSTANTS}


def written_number(value: Any) -> str:
    """Return a number, in brackets if it has a sign."""
    if isinstance(value, complex):
        return f"({float(value.real)!r} + {written_number(value.imag)}*1j)"
    text = repr(float(value)).removesuffix(".0")
    return f"({text})" if text[0] == "-" else text


def written_name(name: str) -> str:
    """Return a column's name, in backticks if it needs them."""
    return (
        name
        if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and name not in _WORDS
        else f"`{name}`"
    )


def written_test(column: str, label: Any) -> str:
    """Return what is 1 where a column has this label."""
    if isinstance(label, int | float):
        return f"({column} == {written_number(label)})"
    quote = "'" if '"' in str(label) else '"'
    return f"({column} == {quote}{label}{quote})"


def rewritten(text: str, names: Mapping[str, str]) -> str:
    """Return a formula with other texts for some names. Each must be able to stand as a factor."""
    return _written(parse_formula(text, "model_fn").tree, names)


def _written(node: Node, names: Mapping[str, str]) -> str:
    def factor(inner: Node) -> str:
        text = _written(inner, names)
        return (
            f"({text})" if inner.operation in ("+", "*", "negative", "reciprocal", "pow") else text
        )

    def joined(inverse: str, signs: tuple[str, str], bare: tuple[str, ...]) -> str:
        parts: list[str] = []
        for each in node.arguments:
            is_inverse = each.operation == inverse and bool(parts)
            inner = each.arguments[0] if is_inverse else each
            is_bare = inner.operation in bare
            parts.append(
                signs[is_inverse] * bool(parts)
                + (_written(inner, names) if is_bare else factor(inner))
            )
        return "".join(parts)

    operation, arguments = node.operation, node.arguments
    match operation:
        case "number":
            return written_number(node.value)
        case "name":
            return names.get(node.value, node.value)
        case "+":
            return joined("negative", (" + ", " - "), ("*", "pow"))
        case "*":
            return joined("reciprocal", ("*", "/"), ("pow",))
        case "negative":
            return f"-{factor(arguments[0])}"
        case "reciprocal":
            return f"1/{factor(arguments[0])}"
        case "pow":
            return "^".join(map(factor, arguments))
    if operation in _INFIX:
        return f"({f' {_INFIX[operation]} '.join(map(factor, arguments))})"
    return f"{operation}({', '.join(_written(each, names) for each in arguments)})"
