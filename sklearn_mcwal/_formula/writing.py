"""Writes a tree as a formula that this package reads back, with every number in full."""

import cmath
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from .constants import CONSTANTS
from .syntax import parse_formula
from .tree import Node, apply, number

_INFIX = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "both": "and", "either": "or"}
_WORDS = {"and", "or", "not", "if", "else", *CONSTANTS}
_NUMBER = re.compile(r"\(?(-?[\d.]+(e[-+]\d+)?)\)?")
_NEUTRAL = {"+": 0, "*": 1}

# A value as a sum of numbers, each under the test for the rows that it is in; "" is for all.
ByLabel: TypeAlias = Mapping[str, float]


def written_number(value: Any) -> str:
    """Return a number, in brackets if it has a sign."""
    if isinstance(value, complex):
        return f"({float(value.real)!r} + {written_number(value.imag)}*1j)"
    text = repr(float(value)).removesuffix(".0")
    return f"({text})" if text[0] == "-" else text


def written_value(value: ByLabel) -> str:
    """Return a parameter's value, so that it can stand as a factor."""
    terms = [written_number(own) + (f"*{test}" if test else "") for test, own in value.items()]
    return f"({' + '.join(terms)})" if any(value) else terms[0]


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
    return _written(_folded(parse_formula(text, "model_fn").tree, names), names)


def _folded(node: Node, names: Mapping[str, str]) -> Node:
    """Put in the names that stand for numbers, and work out what has only numbers."""
    if node.operation == "name":
        found = _NUMBER.fullmatch(names.get(node.value, ""))
        return number(float(found[1])) if found else node
    if node.operation == "number":
        return node
    arguments = [_folded(each, names) for each in node.arguments]
    if node.operation in _NEUTRAL:
        return _folded_chain(node.operation, arguments)
    if node.operation in ("negative", "reciprocal"):  # x/3 reads better than x*0.333...
        return Node(node.operation, *arguments)
    if node.operation == "where" and arguments[0].operation == "number":
        return arguments[1] if arguments[0].value else arguments[2]
    return _worked_out(node.operation, arguments)


def _folded_chain(operation: str, arguments: list[Node]) -> Node:
    """Join only the numbers that lead a sum or a product, as another order would round apart."""
    count = next((i for i, each in enumerate(arguments) if each.names), len(arguments))
    if count > 1:
        arguments = [_worked_out(operation, arguments[:count]), *arguments[count:]]
    kept = [each for each in arguments if each.value != _NEUTRAL[operation]] or arguments[:1]
    return Node(operation, *kept) if len(kept) > 1 else kept[0]


def _worked_out(operation: str, arguments: list[Node]) -> Node:
    """Return the operation's value if it has a finite one, and else its node."""
    plain = [
        _worked_out(each.operation, [*each.arguments])
        if each.arguments and not each.names
        else each
        for each in arguments
    ]
    found = apply(operation, *plain)
    is_undefined = found.operation == "number" and not cmath.isfinite(found.value)
    return Node(operation, *arguments) if is_undefined else found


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
