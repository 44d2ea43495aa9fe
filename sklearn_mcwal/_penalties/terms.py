"""The penalties of one problem: ½ Σ λⱼ ‖pⱼ(θ)‖²."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from .._common.linalg import EPS, Array, Limits, dense
from .._data.dataset import Totals
from ..constraints.condition import Condition
from ..models._model import Penalty
from ..solver import Rows, central_jacobian

# Before a first fit, an unknown weight gives a penalty this share of the data's own force.
_MILD = 1e-2


class PenaltyTerm(NamedTuple):
    """p = (rows − their limit) / sd. The weight of a "prior" is the variance of a reading.

    `block` has the coefficients of a smooth.
    """

    name: str
    kind: Literal["given", "learnt", "prior"]
    rows: Rows
    sd: float = 1.0
    block: Array = np.zeros(0, dtype=int)

    def values(self, theta: Array) -> Array:
        """Return p."""
        return (self.rows.values(theta) - self.rows.lower) / self.sd

    def jacobian(self, theta: Array, bounds: Limits) -> Array:
        """Return its derivatives."""
        rows = self.rows
        if rows.fun is None or rows.jac is not None:
            return dense(rows.matrix if rows.jac is None else rows.jac(theta)) / self.sd
        steps = np.cbrt(EPS) * np.where(theta == 0, 1.0, np.abs(theta))
        return central_jacobian(self.values, theta, steps, bounds)


@dataclass(frozen=True, slots=True)
class Penalties:
    """The terms with their present `weights`, and the equalities that centre any smooths."""

    terms: list[PenaltyTerm]
    weights: Array
    centering: list[Condition]

    @classmethod
    def of(
        cls, own: Iterable[Penalty], priors: list[PenaltyTerm], totals: Totals, known_variance: bool
    ) -> "Penalties | None":
        """Join a model's penalties with the priors, and give a first weight to each."""
        terms, weights, centering = [], [], []
        for name, root, weight, block in own:
            zeros = np.zeros(len(root))
            rows = Rows(name, zeros, zeros, root, names=[name] * len(root))
            if weight == np.inf:
                centering.append(Condition(rows))
                continue
            terms.append(
                PenaltyTerm(name, "learnt" if weight is None else "given", rows, 1.0, block)
            )
            share = totals.weights.sum() / np.count_nonzero(root.any(axis=0))
            weights.append(_MILD * share / typical_square(root) if weight is None else weight)
        variance = _MILD * totals.scatter.sum() / totals.counts.sum() or 1.0
        weights += [1.0 if known_variance else variance] * len(priors)
        if not (terms or priors or centering):
            return None
        return cls(terms + priors, np.array(weights, dtype=float), centering)

    def are(self, kind: str) -> Array:
        """Mark the terms of this kind."""
        return np.array([term.kind == kind for term in self.terms], dtype=bool)

    @property
    def is_linear(self) -> bool:
        """Whether every p is affine."""
        return all(term.rows.fun is None for term in self.terms)

    def with_weights(self, weights: Array) -> "Penalties":
        """Return the same terms with other weights."""
        return replace(self, weights=weights)

    def residuals(self, theta: Array) -> Array:
        """Return every √λ p."""
        parts = (w**0.5 * term.values(theta) for w, term in zip(self.weights, self.terms))
        return np.concatenate([[], *parts])

    def jacobian(self, theta: Array, bounds: Limits) -> Array:
        """Return their derivatives."""
        parts = (w**0.5 * term.jacobian(theta, bounds) for w, term in zip(self.weights, self.terms))
        return np.concatenate([np.zeros((0, len(theta))), *parts])

    def cost(self, theta: Array) -> float:
        """Return what they add to the cost."""
        return float(np.square(self.residuals(theta)).sum()) / 2

    @property
    def owners(self) -> Array:
        """The term of each of the residuals."""
        return np.arange(len(self.terms)).repeat([len(term.rows.lower) for term in self.terms])


def typical_square(root: Array) -> float:
    """Return the median squared length of the rows. Close knots make a few of them huge."""
    return float(np.median(np.square(root).sum(axis=1)))
