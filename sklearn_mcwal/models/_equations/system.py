"""A system of differential equations as trees, with its sensitivity equations.

With S = ∂y/∂θ, those are S′ = (∂f/∂y) S + ∂f/∂θ. A comparison that depends on time alone, as in
(t > lag), is a switch: a constant that changes at a known time, where the integration restarts.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..._common.linalg import Array
from ..._formula import Node
from ..._formula.constants import CONSTANTS
from ..._formula.derivatives import differentiate
from ..._formula.expression import has_derivatives
from ..._formula.on_floats import on_floats
from ..._formula.tree import Tape, apply, number

_ZERO = number(0)
_JUMPS = {"lt", "le", "sign", "floor", "ceil", "trunc", "rint", "floor_divide", "mod", "fmod"}


def _name(text: str) -> Node:
    return Node("name", value=text)


def _is_zero(node: Node) -> bool:
    return node.operation == "number" and node.value == 0


def substituted(node: Node, values: dict[str, Node]) -> Node:
    """Return the tree with some of its names replaced."""
    if values.keys().isdisjoint(node.names):
        return node
    if node.operation == "name":
        return values[node.value]
    return Node(node.operation, *(substituted(each, values) for each in node.arguments))


def _below(node: Node) -> Iterator[Node]:
    yield node
    for argument in node.arguments:
        yield from _below(argument)


class Dose(NamedTuple):
    """An amount that is added to the state of this number."""

    state: int
    time: Node
    amount: Node


class Table:
    """Some trees as functions of named inputs, with their derivatives in the first few of those."""

    def __init__(self, trees: Sequence[Node], inputs: Sequence[str], n_varied: int) -> None:
        self._trees, self._inputs, self._n_varied = trees, inputs, n_varied
        self._values = Tape(trees, inputs)

    @cached_property
    def _slopes(self) -> Tape:
        varied = tuple(self._inputs[: self._n_varied])
        return Tape([d for tree in self._trees for d in differentiate(tree, varied)], self._inputs)

    def values(self, inputs: Sequence[Any], shape: tuple[int, ...] = ()) -> Array:
        """Return a value of this shape for each tree."""
        return _stacked(self._values(inputs), shape)

    def slopes(self, inputs: Sequence[Any], shape: tuple[int, ...] = ()) -> Array:
        """Return the derivatives, by tree and by input."""
        found = _stacked(self._slopes(inputs), shape)
        return found.reshape(len(self._trees), self._n_varied, *shape)


def _stacked(values: list[Any], shape: tuple[int, ...]) -> Array:
    found = np.empty((len(values), *shape))
    for i, value in enumerate(values):
        found[i] = value
    return found


class System:
    """The trees of a model, in its `states`, "t", its `inputs`, its `parameters` and `conditions`.

    Attributes
    ----------
    start : Table
        Of θ and the conditions: the initial values, the doses' times and their amounts, and each
        switch's time and direction. It is on before its time if that is positive.
    is_exact : bool
        Whether the sensitivities are known. They are not past a jump at a time that is unknown.
    is_forced : bool
        Whether the rates depend on time, other than by switches, so that a step may miss a pulse.
    """

    def __init__(
        self, states: list[str], rates: list[Node], initial: list[Node], doses: list[Dose],
        inputs: list[str], parameters: list[str], conditions: list[str],
    ) -> None:  # fmt: skip
        self.states, self.inputs, self.parameters, self.doses = states, inputs, parameters, doses
        self._moving = {*states, *inputs}
        self._switches = dict[str, tuple[Node, Node]]()
        self.given_rates, self.initial = rates, initial
        self.rates = [self._with_switches(tree) for tree in rates]
        self._constant = [*parameters, *conditions, *self._switches]
        times, directions = zip(*self._switches.values()) if self._switches else ((), ())
        self.event_times = [*(dose.time for dose in doses), *times]
        trees = [*initial, *self.event_times, *(dose.amount for dose in doses), *directions]
        self.start = Table(trees, [*parameters, *conditions], len(parameters))
        jumps = [n for tree in self.rates for n in _below(tree) if n.operation in _JUMPS]
        timed = [set(n.names) for n in jumps if {"t", *self._moving}.intersection(n.names)]
        varied = {*states, *parameters}
        self.is_forced = any("t" in tree.names for tree in self.rates)
        self.is_exact = all(names.isdisjoint(varied) for names in timed) and all(
            has_derivatives(tree, varied) for tree in [*self.rates, *trees]
        )

    def _with_switches(self, node: Node) -> Node:
        if "t" not in node.names or not node.arguments:
            return node
        if node.operation in ("lt", "le") and self._moving.isdisjoint(node.names):
            gap = apply("+", node.arguments[0], apply("negative", node.arguments[1]))
            if (
                has_derivatives(gap, {"t"})
                and "t" not in (slope := differentiate(gap, ("t",))[0]).names
            ):
                at_zero = apply("negative", substituted(gap, {"t": _ZERO}))
                name = f"`switch {len(self._switches)}"  # no formula can have this name
                self._switches[name] = apply("*", at_zero, apply("reciprocal", slope)), slope
                return _name(name)
        return Node(node.operation, *map(self._with_switches, node.arguments))

    def _compiled(self, trees: list[Node], unknowns: list[str]) -> "Rates":
        inputs = self._constant, unknowns, ["t", *self.inputs]
        return Rates(
            on_floats(trees, *inputs), partial(cache(Tape), tuple(trees), tuple(chain(*inputs)))
        )

    @cached_property
    def of_states(self) -> "Rates":
        """The rates of the states alone."""
        return self._compiled(self.rates, self.states)

    @cached_property
    def _by_state(self) -> list[list[Node]]:
        return [differentiate(tree, tuple(self.states)) for tree in self.rates]

    @cached_property
    def state_jacobian(self) -> "Rates":
        """∂f/∂y, row by row."""
        return self._compiled([each for row in self._by_state for each in row], self.states)

    @cached_property
    def with_sensitivities(self) -> "Rates":
        """The rates of the states, and then of their derivatives in each parameter in turn."""
        trees, names = list(self.rates), list(self.states)
        direct = [differentiate(tree, tuple(self.parameters)) for tree in self.rates]
        for j, reached in enumerate(self._reached()):
            own = [f"`{i} in {j}" for i in range(len(self.states))]
            for row, by_parameter in zip(self._by_state, direct):
                terms = [apply("*", row[i], _name(own[i])) for i in reached if not _is_zero(row[i])]
                terms += [by_parameter[j]] * (not terms or not _is_zero(by_parameter[j]))
                trees.append(apply("+", *terms) if len(terms) > 1 else terms[0])
            names += own
        return self._compiled(trees, names)

    def _reached(self) -> Iterator[list[int]]:
        """Yield, for each parameter, the states that it can change."""
        pairs = list(zip(self.given_rates, self.initial))
        for name in self.parameters:
            if any(name in tree.names for dose in self.doses for tree in dose[1:]):
                yield list(range(len(pairs)))
                continue
            causes = {name}
            for _ in pairs:
                causes |= {
                    s
                    for s, own in zip(self.states, pairs)
                    if causes & {*own[0].names, *own[1].names}
                }
            yield [i for i, state in enumerate(self.states) if state in causes]


class Rates(NamedTuple):
    """The same trees twice: `quick` on floats, and `careful` with NumPy's NaN and inf."""

    quick: Any
    careful: Callable[[], Tape]


def without_constants(tree: Node, variables: set[str]) -> Node:
    """Return the tree with words such as `pi` as their numbers."""
    known = {n: number(CONSTANTS[n]) for n in tree.names if n in CONSTANTS and n not in variables}
    return substituted(tree, known)
