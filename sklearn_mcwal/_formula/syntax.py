"""Reads formulas and constraint strings, and turns every fault in them into a ValueError."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from .parser import Parser
from .tokens import Token, tokenize
from .tree import Node, apply

_RELATIONS = {"==": "==", "<=": "<=", "<": "<=", ">=": ">=", ">": ">="}
_BRACKETS = [("operator", "("), ("operator", ")")]


@dataclass(frozen=True, slots=True)
class Formula:
    """A parsed formula. `dotted` holds names such as `Sepal.Length`, which must be columns.

    `response` is the name before any ~ or =.
    """

    tree: Node
    dotted: tuple[str, ...]
    response: str | None


@dataclass(frozen=True, slots=True)
class Comparison:
    """One row of a constraint string: `left` "==", "<=" or ">=" `right`, and their difference."""

    text: str
    left: Node
    relation: str
    right: Node
    difference: Node


@contextmanager
def _reading(text: str, argument: str) -> Iterator[None]:
    """Turn every way in which text can be wrong into a ValueError that names the argument."""
    shown = repr(text if len(text) <= 80 else text[:77] + "...")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{argument}: cannot read {shown}: {error}.".replace("?.", "?")) from None
    except (RecursionError, MemoryError):
        raise ValueError(f"{argument}: cannot read {shown}: it is nested too deeply.") from None


@lru_cache(maxsize=256)
def parse_formula(text: str, argument: str) -> Formula:
    """Parse an expression, which may follow `y ~` or `y =`."""
    with _reading(text, argument):
        tokens, response = tokenize(text), None
        if sign := _left_side(tokens):
            if [t.kind for t in tokens[: sign - 1]] not in ([], ["name"], ["quoted"]):
                raise ValueError(
                    "only a plain name may stand before ~ or =. To fit a function of the "
                    "response, such as log(y), pass that to fit as y"
                )
            tokens, response = tokens[sign:], tokens[0].text if sign > 1 else None
        parser = Parser(tokens)
        return Formula(parser.tree(), tuple(parser.dotted), response)


def _left_side(tokens: list[Token]) -> int:
    """Return the number of tokens up to and with a ~ or = that ends a left side, or 0."""
    parts, signs = _split(tokens, ("~", "="))
    last = parts[0][-1] if parts[0] else None
    is_unary = last is not None and last.kind == "operator" and last.text != ")"
    return len(parts[0]) + 1 if signs and not is_unary else 0


@lru_cache(maxsize=1024)
def parse_comparisons(text: str, argument: str) -> tuple[Comparison, ...]:
    """Parse comparisons, which may be chained or joined by `and`."""
    with _reading(text, argument):
        return tuple(_comparisons(text, _with_equals(tokenize(text))))


def _with_equals(tokens: list[Token]) -> list[Token]:
    """Turn = into ==, except among a function's arguments, where it names one."""
    found, in_calls = [], [False]
    for before, token in pairwise([None, *tokens]):
        assert token is not None
        sign = token.text if token.kind == "operator" else ""
        if sign == "(":
            in_calls.append(before is not None and before.kind == "name")
        elif sign == ")" and len(in_calls) > 1:
            in_calls.pop()
        found.append(replace(token, text="==") if sign == "=" and not in_calls[-1] else token)
    return found


def _comparisons(text: str, tokens: list[Token]) -> Iterator[Comparison]:
    if len(_split(tokens, ("or", "!="))[0]) > 1:
        raise ValueError("'or' and != do not describe one region. Use ==, <= or >=")
    for clause in _split(tokens, ("and",))[0]:
        sides, relations = _split(clause, tuple(_RELATIONS))
        if relations:
            trees = [Parser(side).tree() for side in sides]
            for i, (left, right) in enumerate(pairwise(trees)):
                shown = text[sides[i][0].start : sides[i + 1][-1].end]
                difference = apply("+", left, apply("negative", right))
                yield Comparison(shown, left, _RELATIONS[relations[i]], right, difference)
        elif [(t.kind, t.text) for t in clause[:1] + clause[-1:]] == _BRACKETS:
            yield from _comparisons(text, clause[1:-1])
        else:
            raise ValueError("it compares nothing. Write it with ==, <= or >=, as in 'a + b == 1'")


def _split(tokens: list[Token], at: tuple[str, ...]) -> tuple[list[list[Token]], list[str]]:
    """Split at the operators that stand outside all brackets."""
    parts: list[list[Token]] = [[]]
    found, depth = [], 0
    for token in tokens:
        if token.kind == "operator":
            depth += (token.text == "(") - (token.text == ")")
            if not depth and token.text in at:
                parts.append([])
                found.append(token.text)
                continue
        parts[-1].append(token)
    return parts, found
