"""Builds a tree from tokens, by precedence climbing.

Operators bind as in Python, with ^ as a power. Those that only R has bind as in R: %% and %/% more
tightly than a product, and ! as loosely as `not`.
"""

import cmath
import re
from itertools import pairwise

from .calls import call, fold
from .constants import qualified_constant
from .tokens import Token
from .tree import Node, apply, number

# Operations may nest this deep; a sum or product of any length is one level.
MAX_DEPTH = 150

_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _REMAINDER, _SIGN, _POWER = range(10)
# Each comparison as a function, and whether that takes its sides swapped.
_TESTS = {
    "<": ("lt", False),
    "<=": ("le", False),
    ">": ("lt", True),
    ">=": ("le", True),
    "==": ("eq", False),
    "!=": ("ne", False),
}
_LEVELS = dict.fromkeys(_TESTS, _COMPARISON) | {
    "if": _CHOICE, "or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT,
    "%": _PRODUCT, "//": _PRODUCT, "%%": _REMAINDER, "%/%": _REMAINDER, "**": _POWER,
}  # fmt: skip
_INVERSES = {"-": "negative", "/": "reciprocal"}
_DIVISIONS = {"%": "mod", "%%": "mod", "//": "floor_divide", "%/%": "floor_divide"}
_PIECE = re.compile(
    r"""`[^`]*` | "[^"]*" | '[^']*' | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?
    | [^\W\d][\w.]* | [<>=!]= | \S""",
    re.VERBOSE,
)
# Any of these outside all brackets binds more loosely than a sum does.
_LOOSER = {"<", ">", "<=", ">=", "==", "!=", "≤", "≥", "≠", "&", "|", "!", "and", "or", "not", "if"}


class Parser:
    """Reads one expression. `dotted` collects names such as `Sepal.Length`."""

    def __init__(self, tokens: list[Token]) -> None:
        self._tokens, self._at, self._depth = tokens, 0, 0
        self.dotted: list[str] = []

    def tree(self) -> Node:
        """Return the tree of all the tokens."""
        tree = self._expression(_CHOICE)
        if self._at < len(self._tokens):
            raise self._unexpected()
        return tree

    def _operator(self, ahead: int = 0) -> str:
        tokens = self._tokens[self._at + ahead : self._at + ahead + 1]
        return tokens[0].text if tokens and tokens[0].kind == "operator" else ""

    def _take(self, operator: str) -> bool:
        found = self._operator() == operator
        self._at += found
        return found

    def _expect(self, operator: str) -> None:
        if not self._take(operator):
            raise self._unexpected()

    def _unexpected(self) -> ValueError:
        where = "it ends too soon"
        if self._at < len(self._tokens):
            token = self._tokens[self._at]
            where = f"{token.text!r:.30} (character {token.start + 1}) is out of place"
            if token.text == "," and token.kind == "operator":
                return ValueError(f"{where}. To give several constraints, put each in a list")
        return ValueError(
            f"it is not a complete expression, as {where}. Check the brackets, and write each "
            "product with *, as in 2*x"
        )

    def _expression(self, least: int) -> Node:
        """Read operands that are joined by operators of at least this level."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _too_deep()
        tree = _checked(self._prefixed(least))
        while (level := _LEVELS.get(self._operator(), -1)) >= least:
            tree = _checked(self._continued(tree, level))
        self._depth -= 1
        return tree

    def _prefixed(self, least: int) -> Node:
        if self._take("+"):
            return self._expression(_SIGN)
        if self._take("-"):
            return apply("negative", self._expression(_SIGN))
        if least <= _NOT and (self._take("not") or self._take("!")):
            return apply("eq", self._expression(_NOT), number(0))
        if self._operator(1) == "(" and (self._take("~") or self._take("!")):
            return apply("eq", self._expression(_SIGN), number(0))
        if self._take("("):
            inner = self._expression(_CHOICE)
            self._expect(")")
            return inner
        if self._operator() or self._at == len(self._tokens):
            raise self._unexpected()
        self._at += 1
        return self._operand(self._tokens[self._at - 1])

    def _operand(self, token: Token) -> Node:
        if token.kind == "number":
            text = token.text.removesuffix("L")
            return number(1j * float(text[:-1]) if text[-1].isalpha() else float(text))
        if self._take("("):
            return call(token.text, *self._arguments())
        if token.kind == "name" and "." in token.text:
            if (constant := qualified_constant(token.text)) is not None:
                return constant
            self.dotted.append(token.text)
        return Node("name", value=token.text)

    def _arguments(self) -> tuple[list[Node], dict[str, Node]]:
        listed: list[Node] = []
        named: dict[str, Node] = {}
        while not self._take(")"):
            if self._operator(1) == "=" and not self._operator():
                key = self._tokens[self._at].text
                if key in named:
                    raise self._unexpected()
                self._at += 2
                named[key] = self._expression(_CHOICE)
            else:
                listed.append(self._expression(_CHOICE))
            if self._operator() != ")":
                self._expect(",")
        return listed, named

    def _continued(self, first: Node, level: int) -> Node:
        """Read the rest of a run of operators of one level."""
        if self._take("**"):
            return apply("pow", first, self._expression(_SIGN))
        if self._take("if"):
            test = self._expression(_OR)
            self._expect("else")
            return apply("where", test, first, self._expression(_CHOICE))
        operands, signs = [first], []
        while _LEVELS.get(sign := self._operator()) == level:
            self._at += 1
            signs.append(sign)
            operands.append(self._expression(level + 1))
        if level in (_OR, _AND):
            return fold("both" if level == _AND else "either", operands)
        if level == _COMPARISON:
            tests = zip((_TESTS[sign] for sign in signs), pairwise(operands))
            return fold("both", [apply(f, *(p[::-1] if swap else p)) for (f, swap), p in tests])
        return _chain("+" if level == _SUM else "*", signs, operands)


def _chain(operation: str, signs: list[str], operands: list[Node]) -> Node:
    """Make one flat node of a + b − c or a * b / c."""

    def joined(terms: list[Node]) -> Node:
        if not any(term.names for term in terms):
            terms = [apply(t.operation, *t.arguments) if t.arguments else t for t in terms]
        return apply(operation, *terms) if len(terms) > 1 else terms[0]

    terms = operands[:1]
    for sign, operand in zip(signs, operands[1:]):
        if sign in _DIVISIONS:
            terms = [_checked(apply(_DIVISIONS[sign], joined(terms), operand))]
        else:
            terms.append(Node(_INVERSES[sign], operand) if sign in _INVERSES else operand)
    return joined(terms)


def _checked(node: Node) -> Node:
    if node.depth > 2 * MAX_DEPTH:  # a difference or a quotient takes two levels of the tree
        raise _too_deep()
    if node.operation == "number" and not cmath.isfinite(node.value):
        raise ValueError("a constant in it is not a finite number")
    return node


def _too_deep() -> ValueError:
    return ValueError(f"its operations nest deeper than the limit of {MAX_DEPTH}")


def outer_terms(text: str) -> list[str]:
    """Return the terms of a valid formula, each with its sign if that is a minus."""
    cuts, depth, after_operand, is_wrapped = [0], 0, False, True
    for match in _PIECE.finditer(text := text.strip()):
        piece = match[0]
        if not depth and piece in ("~", "=") and (after_operand or not match.start()):
            return outer_terms(text[match.end() :])
        if not depth and piece in _LOOSER:
            return [text]
        if not depth and after_operand and piece in ("+", "-", "−", "–"):
            cuts.append(match.start())
        is_wrapped &= bool(depth) or (piece == "(" and not match.start())
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        after_operand = piece not in "+-−–*×·⋅/÷^%(~"
    if is_wrapped:
        return outer_terms(text[1:-1])
    terms = [text[first:last].strip() for first, last in zip(cuts, [*cuts[1:], None])]
    return [re.sub(r"^[-−–]\s*", "-", term.removeprefix("+").strip()) for term in terms]
