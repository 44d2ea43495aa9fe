"""The sizes that an equation's parameters should have, from those of the data.

The terms of a sum are taken to be alike in size, and the argument of exp and its kin to be about 1.
In the logarithms of the sizes those are linear equations, which are solved by least squares.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..._common.linalg import Array
from ..._formula import Node

_ALIKE = {"+", "min", "max", "hypot", "lt", "le", "mod", "fmod"}
_POWERS = {"sqrt": 0.5, "cbrt": 1 / 3, "reciprocal": -1.0, "negative": 1.0, "abs": 1.0}
# With no other evidence a size is 1. That belief has this weight.
_WEAK = 1e-3


class Balance:
    """Equations for the logarithms of the `unknown` names' sizes. `known` have their sizes."""

    def __init__(self, unknown: Sequence[str], known: Mapping[str, float]) -> None:
        self._places, self._known = {name: j for j, name in enumerate(unknown)}, known
        self._rows = list(_WEAK * np.eye(len(unknown), len(unknown) + 1))

    def number(self, size: float) -> Array | None:
        """Return the logarithm of a size as an affine function, or None for 0."""
        if not 0 < abs(size) < math.inf:
            return None
        return np.append(np.zeros(len(self._places)), math.log(abs(size)))

    def equate(self, *sizes: Array | None, weight: float = 1.0) -> Array | None:
        """Ask that these be alike, and return their mean."""
        if not (found := [each for each in sizes if each is not None]):
            return None
        mean = np.mean(found, axis=0)
        self._rows += [weight * (each - mean) for each in found] if len(found) > 1 else []
        return mean

    def size(self, node: Node) -> Array | None:
        """Return the logarithm of a tree's size, and take note of what its form implies."""
        operation, one = node.operation, self.number(1.0)
        if operation == "number" or node.value in self._known:
            return self.number(self._known.get(node.value, node.value))
        if operation == "name":
            return np.eye(1, len(self._places) + 1, self._places[node.value])[0]
        sizes = [self.size(each) for each in node.arguments]
        if operation in _ALIKE:
            mean = self.equate(*sizes)
            return one if operation in ("lt", "le") else mean
        if operation == "where":
            return self.equate(*sizes[1:])
        if operation == "*":
            return None if any(each is None for each in sizes) else np.sum(np.array(sizes), axis=0)
        power = _POWERS.get(operation)
        if operation == "pow":
            exponent = node.arguments[1]
            power = float(exponent.value) if exponent.operation == "number" else 1.0
            self.equate(sizes[1] if exponent.names else None, one, weight=10.0)
        if power is not None:
            return None if sizes[0] is None else power * sizes[0]
        for each in sizes:
            self.equate(each, one)
        return one

    def solve(self) -> Array:
        """Return the sizes."""
        rows = np.array(self._rows)
        return np.exp(np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0])
