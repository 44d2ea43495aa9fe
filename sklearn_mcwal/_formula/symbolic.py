"""Differentiates a tree with SymPy. This module is imported only when text is used.

SymPy sees sums, products and functions that it cannot rewrite, and each part without parameters
as one symbol. So it never simplifies its way to another branch, or to a huge integer.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import sympy

from .functions import FUNCTIONS
from .tree import Node, apply, number


def _opaque_function(name: str) -> Any:
    def fdiff(self: Any, argindex: int = 1) -> Any:
        partials = FUNCTIONS[name].partials
        assert partials is not None
        return partials(_FUNCTIONS, *self.args)[argindex - 1]

    return type(f"mcwal_{name}", (sympy.Function,), {"fdiff": fdiff})


_FUNCTIONS = SimpleNamespace(**{name: _opaque_function(name) for name in FUNCTIONS})
_NAMES = {function: name for name, function in vars(_FUNCTIONS).items()}


def differentiate(tree: Node, parameters: Sequence[str]) -> list[Node]:
    """Return the derivative with respect to each parameter."""
    translator = _Translator(parameters)
    terms = [(term, term.free_symbols) for term in sympy.Add.make_args(translator.forward(tree))]
    return [
        translator.back(sympy.Add(*[term.diff(symbol) for term, free in terms if symbol in free]))
        for symbol in translator.symbols.values()
    ]


class _Translator:
    """Carries trees to SymPy and back."""

    def __init__(self, parameters: Sequence[str]) -> None:
        self.symbols = {name: sympy.Symbol(f"p{j}") for j, name in enumerate(parameters)}
        self._nodes = {symbol: Node("name", value=name) for name, symbol in self.symbols.items()}

    def forward(self, node: Node) -> Any:
        if self.symbols.keys().isdisjoint(node.names):
            symbol = sympy.Symbol(f"c{len(self._nodes)}")
            self._nodes[symbol] = node
            return symbol
        if node.operation == "name":
            return self.symbols[node.value]
        arguments = [self.forward(argument) for argument in node.arguments]
        match node.operation:
            case "+":
                return sympy.Add(*arguments)
            case "*":
                return sympy.Mul(*arguments)
            case "negative":
                return -arguments[0]
            case "reciprocal":
                return 1 / arguments[0]
        return getattr(_FUNCTIONS, node.operation)(*arguments)

    def back(self, expression: Any) -> Node:
        if expression not in self._nodes:
            self._nodes[expression] = self._rebuild(expression)
        return self._nodes[expression]

    def _rebuild(self, expression: Any) -> Node:
        if not expression.args:
            return number(float(expression) if expression.is_real else float("nan"))
        arguments = [self.back(argument) for argument in expression.args]
        if expression.is_Add:
            return apply("+", *arguments)
        if expression.is_Pow:
            power = apply("pow", arguments[0], number(abs(arguments[1].value)))
            return apply("reciprocal", power) if arguments[1].value < 0 else power
        if not expression.is_Mul:
            return apply(_NAMES[type(expression)], *arguments)
        factors = [factor for factor in arguments if factor.operation != "gate"]
        product = apply("*", *factors) if factors else number(1)
        for gate in (factor for factor in arguments if factor.operation == "gate"):
            product = apply("where", gate.arguments[0], product, number(0))
        return product
