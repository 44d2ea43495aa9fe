"""Secant estimates of Σ wᵢ∇²cᵢ for many sparse rows, one small matrix for each.

A row that bends in a few variables has a Hessian of that size, which a few steps determine. Long
rows share one diagonal estimate, which is exact where they are sums of one-variable terms.
"""

import numpy as np
from scipy import sparse

from ..._common.linalg import DENSE_LIMIT, Array, Matrix, norm
from .secant import Move, update_each

# A row has a matrix of its own if it bends in at most so many variables.
LONGEST_ELEMENT = 12
# No entry of the diagonal exceeds this multiple of the curvature seen along the whole step.
_MOST_SPREAD = 10.0


class ElementSecant:
    """The rows' matrices. Their pattern is that of all changes seen in the Jacobian."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._keys = np.zeros(0, dtype=np.int64)
        self._diagonal = np.zeros(n)

    def update(self, move: Move, change: Matrix, weights: Array) -> None:
        """Learn from the change in the Jacobian over a move; `weights` are for the long rows."""
        step = move.step
        change = sparse.csr_array(change)
        keys = np.repeat(np.arange(change.shape[0]) * self._n, np.diff(change.indptr))
        keys += change.indices
        places = self._keys.searchsorted(keys)
        if places.max(initial=0) >= len(self._keys) or (self._keys[places] != keys).any():
            self._lay_out(np.union1d(self._keys, keys))
            places = self._keys.searchsorted(keys)
        short = self._slots[places] >= 0
        changes = np.zeros(self._variables.shape)
        changes.flat[self._slots[places[short]]] = change.data[short]
        steps = np.append(step, 0.0)[self._variables]
        moved = np.append(move.significant, False)[self._variables].any(axis=1, keepdims=True)
        update_each(self._each, steps * moved, changes * moved)
        if not short.all():
            terms = (change.data * weights[keys // self._n])[~short]
            target = np.bincount(change.indices[~short], terms, self._n)
            most = _MOST_SPREAD * norm(target) / norm(step)
            self._diagonal = np.where(
                move.significant, np.clip(target / step, -most, most), self._diagonal
            )

    def rescale(self, factors: Array) -> None:
        """Follow a change of scale; `factors` are the old scales over the new."""
        self._diagonal = self._diagonal * factors * factors
        if len(self._keys):
            own = np.append(factors, 1.0)[self._variables]
            self._each *= own[:, :, None] * own[:, None, :]

    def _lay_out(self, keys: Array) -> None:
        """Start afresh on a larger pattern. Padding refers to a spare variable n, which stays 0."""
        n = self._n
        rows, firsts, counts = np.unique(keys // n, return_index=True, return_counts=True)
        is_short = counts <= LONGEST_ELEMENT
        width = counts[is_short].max(initial=1)
        within = np.arange(len(keys)) - np.repeat(firsts, counts)
        slots = np.repeat(np.cumsum(is_short) - 1, counts) * width + within
        self._keys, self._rows = keys, rows[is_short]
        self._slots = np.where(np.repeat(is_short, counts), slots, -1)
        self._variables = np.full((len(self._rows), width), n)
        self._variables.flat[slots[self._slots >= 0]] = keys[self._slots >= 0] % n
        self._each = np.zeros((len(self._rows), width, width))
        real = np.minimum(self._variables, n - 1)  # padding adds zeros, so it may go anywhere near
        real = np.where(self._variables == n, real[:, :1], real)
        entries = np.r_[(real[:, :, None] * n + real[:, None, :]).ravel(), np.arange(n) * (n + 1)]
        pattern, self._targets = np.unique(entries, return_inverse=True)
        self._pattern = pattern % n, pattern.searchsorted(np.arange(n + 1) * n)

    def weigh(self, weights: Array) -> Matrix | None:
        """Return the weighted sum, or None before any row has bent."""
        if not len(self._keys):
            return None
        terms = np.r_[(self._each * weights[self._rows, None, None]).ravel(), self._diagonal]
        total = sparse.csr_array(
            (np.bincount(self._targets, terms), *self._pattern), (self._n,) * 2
        )
        return total if self._n > DENSE_LIMIT else total.toarray()
