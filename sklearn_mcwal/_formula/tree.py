"""Expression trees, and their evaluation as a flat list of NumPy calls."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .functions import FUNCTIONS

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "*": operator.mul,
    "negative": operator.neg,
    "reciprocal": lambda value: 1 / value,
}
# A sum or product takes the inverse of a term in one call.
_INVERSES = {("+", "negative"): operator.sub, ("*", "reciprocal"): operator.truediv}


class Node:
    """A "number" or a "name" with its `value`, or an operation on `arguments`.

    Sums and products take any number of arguments. `names` lists those below, in order, and
    `is_complex` tells that there is an imaginary number among them.
    """

    __slots__ = ("arguments", "depth", "is_complex", "names", "operation", "value")

    def __init__(self, operation: str, *arguments: "Node", value: Any = None) -> None:
        self.operation, self.arguments, self.value = operation, arguments, value
        below = (name for argument in arguments for name in argument.names)
        self.names: tuple[str, ...] = tuple(
            dict.fromkeys([value] if operation == "name" else below)
        )
        self.depth: int = 1 + max((argument.depth for argument in arguments), default=0)
        self.is_complex: bool = isinstance(value, complex) or any(a.is_complex for a in arguments)


def number(value: complex) -> Node:
    """Return a constant."""
    return Node(
        "number", value=np.complex128(value) if np.iscomplex(value) else np.float64(value.real)
    )


def apply(operation: str, *arguments: Node) -> Node:
    """Return the operation's node, or its value where all arguments are constants."""
    if operation == "pow" and arguments[1].operation == "number" and arguments[1].value == 1:
        return arguments[0]
    if any(argument.operation != "number" for argument in arguments):
        return Node(operation, *arguments)
    values, function = [argument.value for argument in arguments], _function(operation)
    with np.errstate(all="ignore"):
        return number(reduce(function, values) if operation in ("+", "*") else function(*values))


def _function(operation: str) -> Callable[..., Any]:
    return _ARITHMETIC.get(operation) or FUNCTIONS[operation].evaluate


class Tape:
    """Evaluates several trees at once, and each subexpression that they share only once."""

    def __init__(self, trees: Sequence[Node], inputs: Sequence[str]) -> None:
        self._n_inputs = len(inputs)
        self._slots: dict[Any, int] = {("name", name): i for i, name in enumerate(inputs)}
        self.constants: list[Any] = []
        self.calls: list[tuple[int, Callable[..., Any], tuple[int, ...]]] = []
        seen: dict[Node, int] = {}
        self.outputs = [self._record(tree, seen) for tree in trees]

    def __call__(self, inputs: Sequence[Any]) -> list[Any]:
        """Return each tree's value. The inputs are NumPy arrays or NumPy scalars."""
        values = [*inputs, *self.constants]
        for slot, function, arguments in self.calls:
            values[slot] = function(*[values[i] for i in arguments])
        return [values[slot] for slot in self.outputs]

    def _record(self, node: Node, seen: dict[Node, int]) -> int:
        if node in seen:
            return seen[node]
        operation, arguments = node.operation, node.arguments
        if not arguments:
            slot = self._slot((operation, node.value), node.value)
        elif operation in ("+", "*"):
            slot = self._record(arguments[0], seen)
            for term in arguments[1:]:
                inverse = _INVERSES.get((operation, term.operation))
                other = self._record(term.arguments[0] if inverse else term, seen)
                slot = self._call(inverse or _function(operation), (slot, other))
        else:
            slot = self._call(_function(operation), tuple(self._record(a, seen) for a in arguments))
        seen[node] = slot
        return slot

    def _slot(self, key: Any, constant: Any = None) -> int:
        if key not in self._slots:
            self._slots[key] = self._n_inputs + len(self.constants)
            self.constants.append(constant)
        return self._slots[key]

    def _call(self, function: Callable[..., Any], arguments: tuple[int, ...]) -> int:
        if (function, arguments) not in self._slots:
            self.calls.append((self._slot((function, arguments)), function, arguments))
        return self._slots[function, arguments]
