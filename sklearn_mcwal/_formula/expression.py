"""A tree compiled to functions of its parameters and data, with exact derivatives."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from .._common.linalg import Array
from .constants import CONSTANTS
from .derivatives import differentiate
from .functions import FUNCTIONS, NOT_ANALYTIC
from .tree import Node, Tape

# A deeper formula is differenced, as the recursion through its derivatives would go too deep.
_MOST_DEPTH = 40


class Expression:
    """The value and gradient of a tree. A word such as `pi` is a constant, unless it is an input.

    Attributes
    ----------
    exact : bool
        Whether `gradient` is available.
    linear : list of int
        Parameters in which the expression is affine, all at once.
    """

    def __init__(self, tree: Node, parameters: tuple[str, ...], data: tuple[str, ...]) -> None:
        self._source = tree, parameters, data
        constants = [n for n in tree.names if n in CONSTANTS and n not in parameters + data]
        self._constants = [CONSTANTS[name] for name in constants]
        inputs = [*parameters, *data, *constants]
        self._value = Tape([tree], inputs)
        self.exact = tree.depth <= _MOST_DEPTH and has_derivatives(tree, set(parameters))
        self.linear: list[int] = []
        if self.exact:
            derivatives = differentiate(tree, parameters)
            self._gradient = Tape(derivatives, inputs)
            self.linear = _jointly_linear(derivatives, parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return compile_expression, self._source

    def value(self, theta: Array, columns: Sequence[Array] = ()) -> Any:
        """Return the value, which is a scalar if no column enters it."""
        return self._value([*theta, *columns, *self._constants])[0]

    def gradient(self, theta: Array, columns: Sequence[Array] = ()) -> list[Any]:
        """Return the derivative with respect to each parameter."""
        return self._gradient([*theta, *columns, *self._constants])


@lru_cache(maxsize=1024)
def compile_expression(
    tree: Node, parameters: tuple[str, ...], data: tuple[str, ...] = ()
) -> Expression:
    """Compile a tree, once: parsing is cached too, so the same text gives the same tree."""
    return Expression(tree, parameters, data)


def has_derivatives(node: Node, parameters: set[str]) -> bool:
    """Tell whether every function of a parameter has partials, which hold for its argument."""
    if parameters.isdisjoint(node.names):
        return True
    if node.operation in FUNCTIONS and FUNCTIONS[node.operation].partials is None:
        return False
    return not (node.is_complex and node.operation in NOT_ANALYTIC) and all(
        has_derivatives(argument, parameters) for argument in node.arguments
    )


def _jointly_linear(derivatives: list[Node], parameters: tuple[str, ...]) -> list[int]:
    chosen: list[int] = []
    # A factor in front of a sum comes last, as it would shut out all the terms.
    for j in sorted(range(len(parameters)), key=lambda j: len(derivatives[j].names)):
        together = {parameters[i] for i in [*chosen, j]}
        if together.isdisjoint(derivatives[j].names):
            chosen.append(j)
    return sorted(chosen)
