"""Trees as one straight-line function of plain floats, for an integrator's many small calls.

The source is made of numbered slots and the operators below alone. Nothing that a user wrote is
in it: numbers and functions are looked up by their slots.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .tree import Node, Tape

_INLINE: dict[Any, str] = {
    operator.add: "{} + {}", operator.sub: "{} - {}", operator.mul: "{} * {}",
    operator.truediv: "{} / {}", operator.neg: "-{}",
}  # fmt: skip
_QUICKER: dict[Any, Callable[..., float]] = {
    operator.pow: math.pow, np.exp: math.exp, np.log: math.log, np.sqrt: math.sqrt,
    np.sin: math.sin, np.cos: math.cos, np.tanh: math.tanh, np.abs: abs, np.minimum: min,
    np.maximum: max,
}  # fmt: skip


def on_floats(
    trees: Sequence[Node], constant: Sequence[str], vector: Sequence[str], scalars: Sequence[str]
) -> Callable[[Sequence[float]], Callable[..., list[float]]]:
    """Return what takes the `constant` inputs, and gives a function of an array and some scalars.

    All that depends on the first alone is worked out once. Outside its domain, it raises an
    ArithmeticError or a ValueError.
    """
    inputs, first_scalar = [*constant, *vector, *scalars], len(constant) + len(vector)
    tape, n_inputs = Tape(trees, inputs), len(inputs)
    known: dict[str, Any] = {
        f"v{slot}": float(value)
        for slot, value in enumerate(tape.constants, n_inputs)
        if value is not None
    }
    moving = set(range(len(constant), n_inputs))
    outer = list[str]()
    inner = list[str]()
    for slot, function, arguments in tape.calls:
        known[f"f{slot}"] = _QUICKER.get(function) or _returning_floats(function)
        form = _INLINE.get(function) or f"f{slot}({', '.join(['{}'] * len(arguments))})"
        if not moving.isdisjoint(arguments):
            moving.add(slot)
        line = f"v{slot} = {form.format(*(f'v{i}' for i in arguments))}"
        (inner if slot in moving else outer).append(line)

    def listed(slots: Sequence[int]) -> str:
        return "".join(f"v{i}, " for i in slots)

    inner = [f"[{listed(range(len(constant), first_scalar))}] = vector.tolist()", *inner]
    body = [f"[{listed(range(len(constant)))}] = constant", *outer]
    body += [f"def function(vector, {listed(range(first_scalar, n_inputs))}):"]
    body += [f" {line}" for line in [*inner, f"return [{listed(tape.outputs)}]"]]
    exec("\n ".join(["def bind(constant):", *body, "return function"]), known)
    return known["bind"]


def _returning_floats(function: Callable[..., Any]) -> Callable[..., float]:
    return lambda *arguments: float(function(*arguments))
