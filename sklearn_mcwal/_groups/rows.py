"""Rows that are sorted by group, so that a sum over each group is one call."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._common.linalg import Array
from .._data.batch import Batch
from .._data.dataset import BLOCK_ROWS, Totals

# So many products in a group take longer than a call of BLAS for it alone.
_WORTH_A_CALL = 3000


@dataclass(frozen=True)
class GroupedRows:
    """A batch of rows, and the number of them in each group, which is at least 1."""

    batch: Batch
    sizes: Array

    @classmethod
    def by_label(cls, batch: Batch, groups: Array) -> "GroupedRows":
        """Sort the rows, and keep their order within each group."""
        in_order = (groups[1:] >= groups[:-1]).all()
        if not in_order:
            order = np.argsort(groups, kind="stable")
            batch = batch.take(order)
            batch = batch if batch.numbers is not None else replace(batch, numbers=order)
        return cls(batch.numbered(), np.bincount(groups))

    @classmethod
    def by_column(cls, batch: Batch, n_parts: int = 1) -> "GroupedRows":
        """Make a group of each column of y, or of each pair of real and imaginary parts."""
        n_groups = batch.y.shape[1] // n_parts

        def stacked(values: Array) -> Array:
            by_group = values.reshape(len(batch), n_groups, n_parts).transpose(1, 0, 2)
            return by_group.reshape(-1, n_parts) if n_parts > 1 else by_group.ravel()

        roots = None if batch.roots is None else stacked(batch.roots)
        x_sigma = None if batch.x_sigma is None else np.tile(batch.x_sigma, (n_groups, 1))
        numbers = None if batch.numbers is None else np.tile(batch.numbers, n_groups)
        marks = None if batch.marks is None else stacked(batch.marks)
        X = np.tile(batch.X, (n_groups, 1))
        whole = Batch(X, stacked(batch.y), roots, x_sigma, numbers, marks)
        return cls(whole, np.full(n_groups, len(batch)))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def firsts(self) -> Array:
        """Each group's first row, and at last the number of rows."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @property
    def n_outputs(self) -> int:
        """The number of values in each row."""
        return math.prod(self.batch.y.shape[1:])

    def group(self, g: int) -> Batch:
        """Return one group's rows."""
        return self.batch.take(slice(self.firsts[g], self.firsts[g + 1]))

    def with_batch(self, batch: Batch) -> "GroupedRows":
        """Return the same groups with other weights or targets."""
        return self if batch is self.batch else GroupedRows(batch, self.sizes)

    def rows_of(self, groups: Array) -> slice | Array:
        """Return the rows of some groups, which are given in rising order."""
        if groups[-1] - groups[0] + 1 == len(groups):
            return slice(self.firsts[groups[0]], self.firsts[groups[-1] + 1])
        sizes = self.sizes[groups]
        starts = np.repeat(self.firsts[groups] - np.cumsum(sizes) + sizes, sizes)
        return starts + np.arange(len(starts))

    def take(self, groups: Array) -> "GroupedRows":
        """Return some of the groups."""
        return GroupedRows(self.batch.take(self.rows_of(groups)), self.sizes[groups])

    def sum(self, values: Array) -> Array:
        """Add up each group's part of the last axis, which runs over all values of y."""
        return np.add.reduceat(values, self.firsts[:-1] * self.n_outputs, axis=-1)

    @cached_property
    def _are_alike(self) -> bool:
        return bool((self.sizes == self.sizes[0]).all())

    def dot(self, one: Array, other: Array) -> Array:
        """Return each group's sum of products."""
        if not self._are_alike:
            return self.sum(one * other)
        return np.vecdot(*(each.reshape(*each.shape[:-1], len(self), -1) for each in (one, other)))

    def grams(self, columns: Array) -> Array:
        """Return each group's matrix of products, for a row of `columns` over all values of y."""
        if len(columns) * columns.size < _WORTH_A_CALL * len(self):
            return np.array([self.dot(columns, each) for each in columns]).T
        parts = np.split(columns, self.firsts[1:-1] * self.n_outputs, axis=1)
        return np.array([each @ each.T for each in parts])

    def squares(self, values: Array) -> Array:
        """Return each group's sum of squares."""
        return self.dot(values, values)

    def repeat(self, values: Array) -> Array:
        """Turn a last axis over the groups into one over all values of y."""
        return np.repeat(values, self.sizes * self.n_outputs, axis=-1)

    def weigh(self, values: Array) -> Array:
        """Return √w times the values. Those of no weight become 0, whatever they were."""
        if self.batch.roots is None:
            return values
        roots = self.batch.roots.ravel()
        return np.where(roots > 0, values * roots, 0.0)

    def residuals(self, values: Array) -> Array:
        """Return the weighted residuals of the model's values, with independent errors."""
        found = self.weigh(values - self.batch.y.ravel())
        if self.batch.correlation is not None:
            counts = self.batch.has_weight().ravel()
            found[counts] = self.batch.correlation.whiten(found[counts])
        return found

    def pieces(self, groups: Array, most_rows: int) -> list[Array]:
        """Split some groups into runs of about so many rows."""
        runs = np.cumsum(self.sizes[groups]) // most_rows
        return np.split(groups, np.flatnonzero(np.diff(runs)) + 1) if len(groups) else []

    def scatter(self) -> Array:
        """Return each group's Σ w (y − mean)², for a single output."""
        weighted, ones = self.weigh(self.batch.y.ravel()), self.weigh(np.ones(len(self.batch)))
        means = self.dot(weighted, ones) / self.squares(ones)
        return self.squares(weighted - ones * self.repeat(means))

    def totals(self) -> Totals:
        """Return the sums over y and its weights, in arrays with a row for each group."""
        runs = self.pieces(np.arange(len(self)), 4 * BLOCK_ROWS)
        return stack_totals([self.take(run)._totals() for run in runs], slice(None))

    def _totals(self) -> Totals:
        y, firsts = self.batch.y.reshape(len(self.batch), -1), self.firsts[:-1]
        roots = self.batch.roots
        w = np.ones(y.shape) if roots is None else np.square(roots).reshape(y.shape)

        def total(values: Array) -> Array:
            return np.add.reduceat(values, firsts, axis=0, dtype=float)

        weights, safe = total(w), np.where(w > 0, w, 1.0)
        means = total(w * y) / np.where(weights > 0, weights, 1.0)
        scatter = total(w * np.square(y - np.repeat(means, self.sizes, axis=0)))
        log_weights = 0.0 if roots is None else float(np.log(safe).sum())
        return Totals(total(w > 0), weights, means, scatter, total((w > 0) / safe), log_weights)


def stack_totals(parts: list[Totals], order: Array | slice) -> Totals:
    """Join the sums of several sets of groups, and put the groups in this order."""
    counts, weights, means, scatter, variances = (
        np.concatenate([getattr(part, name) for part in parts])[order]
        for name in ("counts", "weights", "means", "scatter", "variances")
    )
    return Totals(counts, weights, means, scatter, variances, sum(p.log_weights for p in parts))
