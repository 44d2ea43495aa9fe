"""Combinations of curves as models: each leaf reads its own columns and its own parameters."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from scipy import sparse

from .._common.linalg import DENSE_LIMIT, Array, Matrix, dense, is_dense, scale_rows
from .._notes import Note
from ._model import Defaults, Derivatives, Guess, Model, Structure
from ._plans import Plan
from ._terms import Term


def columns_read(X: Matrix, reads: list[int] | None) -> Matrix:
    """Return a leaf's own columns."""
    return X if reads is None else X[:, reads]


def _times(block: Matrix, slope: Any) -> Matrix:
    if np.ndim(slope):
        return scale_rows(block, slope)
    return block if slope == 1 else slope * block


@dataclass(slots=True)
class _Part:
    """One term for one output, and where its parameters lie among all."""

    model: Model
    reads: list[int] | None
    own: slice
    output: int

    def columns(self, X: Matrix) -> Matrix:
        return columns_read(X, self.reads)


def joined_model(curve: Term, models: list[Model], plan: Plan, only: int | None = None) -> Model:
    """Join the leaves' models. With several outputs, each has a full set of parameters.

    With `only`, the values are those of that term of the outer sum.
    """
    joined, names = _Joined(curve, models, plan), plan["names"]
    if only is not None:
        return Model(names, partial(joined.values, only=only), structure=Structure(row_wise=False))
    bounds = {
        names[part.own.start + part.model.names.index(name)]: limits
        for part in joined.parts
        for name, limits in part.model.defaults.bounds.items()
    }
    jacobian = joined.jacobian if all(leaf.jacobian is not None for leaf in models) else None
    starts = {
        names[part.own.start + part.model.names.index(name)]: value
        for part in joined.parts
        for name, value in part.model.defaults.starts.items()
    }
    defaults = Defaults(bounds, starts, joined.guess)
    own = [(part, each) for part in joined.parts for each in part.model.penalties]
    penalties = [each.placed(part.own.start, joined.parts[-1].own.stop) for part, each in own]
    return Model(
        names, joined.values, jacobian, joined.structure(), defaults, joined.remarks,
        penalties=penalties,
    )  # fmt: skip


class _Joined:
    """`signs` has each leaf's sign, or is None if some leaves are multiplied."""

    def __init__(self, curve: Term, models: list[Model], plan: Plan) -> None:
        self._curve, self._terms = curve, curve._terms()
        self.signs = curve._combine(repeat(1.0))[1] if len(self._terms) == len(models) else None
        self._outputs = tuple(plan["outputs"])
        self._type = complex if plan["is_complex"] else float
        self._n_columns = len(plan["columns"])
        self._n_outputs = self._outputs[0] if self._outputs else 1
        self.parts, first = [], 0
        for output in range(self._n_outputs):
            for model, term in zip(models, plan["terms"]):
                self.parts.append(
                    _Part(model, term["reads"], slice(first, first + len(model.names)), output)
                )
                first += len(model.names)

    def structure(self) -> Structure:
        """Return what the leaves' structures imply. Linearity is known only of a sum."""
        own = [part.model.structure for part in self.parts]
        if (
            len(own) == 1
            and self.signs == [1.0]
            and self.parts[0].reads is None
            and self._type is float
        ):
            return own[0]
        linear = None
        knots: dict[int, Array] = {}
        if self.signs and all(each.linear is not None for each in own):
            linear = [
                p.own.start + j for p, each in zip(self.parts, own) for j in each.linear or ()
            ]
        for part, each in zip(self.parts, own):
            for places in each.knots.values():
                column = (part.reads or [0])[0]
                knots[column] = np.union1d(knots.get(column, places), places)
        row_wise, is_constant = all(s.row_wise for s in own), all(s.is_constant for s in own)
        return Structure(
            linear, row_wise, is_constant, knots, self._additive(), noise=max(s.noise for s in own)
        )

    def _additive(self) -> dict[int, Derivatives | None]:
        if not self.signs or self._n_outputs > 1:
            return {}
        readers = defaultdict(list)
        for part, sign in zip(self.parts, self.signs):
            columns = range(self._n_columns) if part.reads is None else part.reads
            own = part.model.structure.additive
            for i, j in enumerate(columns):
                is_additive = i in own or len(columns) == 1
                readers[j].append((part.own, sign, own.get(i)) if is_additive else None)
        n = self.parts[-1].own.stop
        return {j: Derivatives.added(own, n) for j, own in readers.items() if all(own)}

    def remarks(self, is_unidentified: Callable[[int], bool]) -> list[Note]:
        return [
            each
            for part in self.parts
            if not part.output
            for each in part.model.remarks(lambda j: is_unidentified(part.own.start + j))  # noqa: B023
        ]

    def _leaf_values(self, X: Matrix, theta: Array) -> Iterator[Array]:
        return (part.model.values(part.columns(X), theta[part.own]) for part in self.parts)

    def values(self, X: Matrix, theta: Array, only: int | None = None) -> Array:
        values = np.zeros((X.shape[0], self._n_outputs), self._type)
        leaves = self._leaf_values(X, theta)
        for column in values.T:
            for k, term in enumerate(self._terms):
                value = term._combine(leaves)[0]
                column += value if only in (None, k) else 0.0
        return values.reshape(-1, *self._outputs)

    def jacobian(self, X: Matrix, theta: Array) -> Matrix:
        leaves, blocks = self._leaf_values(X, theta), []
        slopes = [
            s for _ in range(self._n_outputs) for s in self.signs or self._curve._combine(leaves)[1]
        ]
        for part, slope in zip(self.parts, slopes):
            assert part.model.jacobian is not None
            block = part.model.jacobian(part.columns(X), theta[part.own])
            blocks.append(_times(block, slope))
        if len(blocks) == 1:
            return blocks[0] if len(theta) > DENSE_LIMIT or not is_dense(X) else dense(blocks[0])
        if len(theta) > DENSE_LIMIT and (self._n_outputs > 1 or not all(map(is_dense, blocks))):
            picks = sparse.eye_array(self._n_outputs, format="csc")
            spread = [sparse.kron(b, picks[:, [p.output]]) for b, p in zip(blocks, self.parts)]
            return sparse.csr_array(sparse.hstack(spread))
        jacobian = np.zeros((X.shape[0], self._n_outputs, len(theta)), self._type)
        for block, part in zip(blocks, self.parts):
            jacobian[:, part.output, part.own] = dense(block)
        return jacobian.reshape(-1, len(theta))

    def guess(self, X: Matrix, y: Array) -> list[Guess]:
        targets = y.reshape(len(y), -1)
        return [
            replace(guess, index=guess.index + part.own.start)
            for part in self.parts
            if part.model.defaults.guess is not None
            for guess in part.model.defaults.guess(part.columns(X), targets[:, part.output])
        ]
