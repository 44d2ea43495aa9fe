"""Where the effects stand in a block-diagonal system.

A cell is a group of rows with one value of every parameter. Effects that meet in some cell form one
block: a group's own, under one column of labels, and all of them where the labels are crossed.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._common.linalg import Array
from .._core.effects import Effect

_MOST_ENTRIES = 10_000_000


class Blocks:
    """`index` has each effect's position in θ, with a row for each cell.

    The effects are Λu, for standard u times s. Λ has a copy of one small triangle for each label,
    whose free `entries` are pairs of effects.
    """

    def __init__(self, index: Array, effects: Sequence[Effect]) -> None:
        self.positions, places = np.unique(index, return_inverse=True)
        places, n, q = places.reshape(index.shape), len(self.positions), len(effects)
        links = sparse.coo_array(
            (np.ones(places.size), (places[:, :1].repeat(q), places.ravel())), (n, n)
        )
        self.count, owners = connected_components(links, directed=False)
        slots = pd.Series(owners).groupby(owners).cumcount().to_numpy()
        self.size = m = int(slots.max()) + 1
        if self.count * m * m > max(_MOST_ENTRIES, 2 * q * n):
            raise ValueError(
                f"random has {m} effects that are crossed or nested with each other, and takes "
                "about 3,000. Merge rare labels, or leave out the effect with the most."
            )
        self.of_cells, self.places = owners[places[:, 0]], owners * m + slots
        self._flat = self.places[places]
        self._pairs = self._flat[:, :, None] * m + slots[places][:, None, :]
        self._copies = {
            (a, b): np.unique(self._pairs[:, a, b])
            for a in range(q)
            for b in range(q)
            if effects[a].block == effects[b].block
        }
        self.entries = [(a, b) for a, b in self._copies if a >= b]
        self.n_labels = np.array([len(self._copies[a, a]) for a in range(q)])
        self._q = q

    def count_labels(self, cells: Array) -> Array:
        """Return each effect's number of labels in these cells."""
        return np.array([len(np.unique(own)) for own in self._flat[cells].T])

    def triangle(self, variables: Array) -> Array:
        """Return the small triangle with these values for its `entries`."""
        found = np.zeros((self._q, self._q))
        found[tuple(np.transpose(self.entries))] = variables
        return found

    def copied(self, small: Array) -> Array:
        """Return the blocks that have a copy of this matrix for each label."""
        found = np.zeros(self.count * self.size**2)
        for pair, places in self._copies.items():
            found[places] = small[pair]
        return found.reshape(-1, self.size, self.size)

    def summed(self, blocks: Array) -> Array:
        """Return the sum over those copies."""
        found, flat = np.zeros((self._q, self._q)), blocks.ravel()
        for pair, places in self._copies.items():
            found[pair] = flat[places].sum()
        return found

    def to_cells(self, columns: Array) -> Array:
        """Give each cell its effects' rows, of an array with the shape (blocks, size, k)."""
        return columns.reshape(-1, columns.shape[2])[self._flat]

    def from_cells(self, columns: Array) -> Array:
        """Add up the cells' rows: the transpose of `to_cells`."""
        k = columns.shape[2]
        places = self._flat[:, :, None] * k + np.arange(k) if k > 1 else self._flat
        return np.bincount(places.ravel(), columns.ravel(), self.count * self.size * k).reshape(
            -1, self.size, k
        )

    def matrices_to_cells(self, blocks: Array) -> Array:
        """Give each cell the part of its block that its effects have."""
        return blocks.ravel()[self._pairs]

    def matrices_from_cells(self, matrices: Array) -> Array:
        """Add up the cells' matrices."""
        m = self.size
        return np.bincount(self._pairs.ravel(), matrices.ravel(), self.count * m * m).reshape(
            -1, m, m
        )

    def total(self, by_cell: Array) -> Array:
        """Add up a number over each block's cells."""
        return np.bincount(self.of_cells, by_cell, self.count)
