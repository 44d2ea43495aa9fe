"""Differentiates a tree by the chain rule, from the root down (reverse mode).

Nothing is simplified, so no branch of a function is ever lost. The derivatives share their
subtrees with the formula and with each other, and a `Tape` evaluates each of those once.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from .functions import FUNCTIONS
from .tree import Node, apply, number

_ZERO, _ONE = number(0), number(1)
_Operand: TypeAlias = "_Symbol | float"


def differentiate(tree: Node, parameters: Sequence[str]) -> list[Node]:
    """Return the derivative with respect to each parameter."""
    terms: dict[str, list[Node]] = {name: [] for name in parameters}

    def descend(node: Node, outer: Node, gates: tuple[Node, ...]) -> None:
        """`outer` is the tree's derivative in this node, wherever all the `gates` are not 0."""
        if node.operation == "name":
            for gate in gates:  # a closed gate gives 0, even where the other factors are NaN
                outer = apply("where", gate, outer, _ZERO)
            terms[node.value].append(outer)
            return
        for argument, partial in _partials(node):
            if terms.keys().isdisjoint(argument.names):
                continue
            if partial.operation == "gate":
                descend(argument, outer, gates + partial.arguments)
            else:
                descend(argument, _times(outer, partial), gates)

    if not terms.keys().isdisjoint(tree.names):
        descend(tree, _ONE, ())
    return [_joined("+", own) if own else _ZERO for own in terms.values()]


def _partials(node: Node) -> Iterator[tuple[Node, Node]]:
    """Yield each argument, with the node's derivative in it."""
    arguments = node.arguments
    if node.operation == "+":
        yield from ((argument, _ONE) for argument in arguments)
    elif node.operation == "*":  # by halves, so that n factors need about n products
        half = len(arguments) // 2
        left, right = (_joined("*", part) for part in (arguments[:half], arguments[half:]))
        yield from ((left, right), (right, left))
    elif node.operation == "negative":
        yield arguments[0], number(-1)
    elif node.operation == "reciprocal":
        yield arguments[0], apply("negative", apply("*", node, node))
    else:
        rule = FUNCTIONS[node.operation].partials
        assert rule is not None
        yield from zip(arguments, (each.node for each in rule(_Calls(), *map(_Symbol, arguments))))


def _joined(operation: str, arguments: Sequence[Node]) -> Node:
    if not arguments:
        return _ONE
    return arguments[0] if len(arguments) == 1 else apply(operation, *arguments)


def _times(left: Node, right: Node) -> Node:
    return _joined("*", [factor for factor in (left, right) if factor is not _ONE])


def _node(operand: _Operand) -> Node:
    return operand.node if isinstance(operand, _Symbol) else number(operand)


class _Symbol:
    """A node with arithmetic, in which the table of functions writes its derivatives."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __neg__(self) -> "_Symbol":
        return _Symbol(apply("negative", self.node))

    def __add__(self, other: _Operand) -> "_Symbol":
        return _Symbol(apply("+", self.node, _node(other)))

    def __sub__(self, other: _Operand) -> "_Symbol":
        return self + -other

    def __rsub__(self, other: float) -> "_Symbol":
        return -self + other

    def __mul__(self, other: _Operand) -> "_Symbol":
        return _Symbol(apply("*", self.node, _node(other)))

    def __truediv__(self, other: _Operand) -> "_Symbol":
        return self * _Symbol(apply("reciprocal", _node(other)))

    def __rtruediv__(self, other: float) -> "_Symbol":
        return _Symbol(number(other)) / self

    def __pow__(self, exponent: float) -> "_Symbol":
        return _Symbol(apply("pow", self.node, number(exponent)))

    __radd__, __rmul__ = __add__, __mul__


class _Calls:
    """The functions of the table, by name, on symbols."""

    def __getattr__(self, name: str) -> Callable[..., _Symbol]:
        return lambda *operands: _Symbol(apply(name, *map(_node, operands)))
