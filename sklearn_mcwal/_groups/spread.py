"""The model's parameters spread over the groups: the order and the names of `params_`."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.linalg import Array, Matrix
from .._common.names import parameter_index
from .._formula import Reference, plain_label
from .grouping import Grouping, cell_texts
from .labels import combinations_in, unknown_label


class Spread:
    """Where each of the model's parameters stands in the long vector θ, for each group.

    Attributes
    ----------
    keys : list of tuple
        For each of the model's parameters, the columns by which it varies; none if it is shared.
    index : ndarray of shape (n_model_parameters, n_groups)
        Its position in θ.
    firsts : ndarray
        Where its values begin in θ, and at last θ's length.
    """

    def __init__(self, grouping: Grouping, model_names: list[str], shared: Collection[str]) -> None:
        self.grouping, self.model_names, cells = grouping, model_names, grouping["cells"]
        self.keys = [
            () if name in shared else grouping["indexed"].get(name, grouping["default"])
            for name in model_names
        ]
        self.n_groups = cells.shape[1]
        self._cells = {(): (cells[:0, :1], np.zeros(self.n_groups, dtype=int))} | {
            keys: combinations_in(cells[list(keys)]) for keys in set(self.keys) if keys
        }
        self.firsts = np.cumsum([0, *(self._cells[keys][0].shape[1] for keys in self.keys)])
        self.index = np.array([self._cells[keys][1] for keys in self.keys]) + self.firsts[:-1, None]
        self.size = int(self.firsts[-1])

    @cached_property
    def _labels(self) -> dict[tuple[int, ...], list[str]]:
        return {k: cell_texts(self.grouping, k, own[0]) for k, own in self._cells.items() if k}

    @cached_property
    def names(self) -> list[str]:
        """The name of each entry of θ."""
        names = []
        for name, keys in zip(self.model_names, self.keys):
            names += [f"{name}[{label}]" for label in self._labels[keys]] if keys else [name]
        return names

    @cached_property
    def group_names(self) -> list[str]:
        """Each group's label as text."""
        keys = tuple(range(len(self.grouping["cells"])))
        return self._labels.get(keys) or cell_texts(self.grouping, keys, self.grouping["cells"])

    def per_model_parameter(self, values: Array) -> Array:
        """Return a vector like θ from one value for each of the model's parameters."""
        return np.repeat(values, np.diff(self.firsts))

    def positions(self, parameter: str, label: str | None, argument: str) -> Array:
        """Return the position in θ of a parameter's value for this label, or of all its values."""
        j = parameter_index(parameter, self.model_names, argument)
        if label is None:
            return np.arange(self.firsts[j], self.firsts[j + 1])
        if not self.keys[j]:
            raise ValueError(
                f"{argument} names {parameter}[{label}], but {parameter!r} is shared by all "
                "groups. Write it without brackets."
            )
        known = self._labels[self.keys[j]]
        for text in (label, plain_label(label)):
            if text in known:
                return np.array([self.firsts[j] + known.index(text)])
        raise unknown_label(plain_label(label), known, f"{argument} gives {parameter!r}")

    def index_for(self, cells: Array) -> Array:
        """Return `index` for the groups of new data, which may combine the labels anew."""
        places: dict[tuple[int, ...], Array] = {(): np.zeros(cells.shape[1], dtype=int)}
        for keys in set(self.keys) - {()}:
            known, new = self._cells[keys][0], cells[list(keys)]
            found = pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(new))
            if (found < 0).any():
                label = cell_texts(self.grouping, keys, new[:, found < 0])[0]
                raise unknown_label(label, self._labels[keys], "X has")
            places[keys] = found
        return np.array([places[keys] for keys in self.keys]) + self.firsts[:-1, None]

    def distinct_groups(self, used: Iterable[int]) -> tuple[Array, list[str] | None]:
        """Return a group for each combination of the labels of these keys, and those if any."""
        keys = sorted(used)
        if not keys:
            return np.zeros(1, dtype=int), None
        cells, places = combinations_in(self.grouping["cells"][keys])
        groups = np.empty(cells.shape[1], dtype=int)
        groups[places] = np.arange(self.n_groups)
        return groups, cell_texts(self.grouping, keys, cells)

    def reference_rows(self, references: dict[str, Reference], argument: str) -> list[Matrix]:
        """Return, for each reference, the row that gives its value from θ."""
        rows = []
        for parameter, label, total in references.values():
            positions = self.positions(parameter, label, argument)
            weights = np.full(len(positions), 1 / len(positions) if total == "mean" else 1.0)
            rows.append(sparse.csr_array((weights, positions, [0, len(positions)]), (1, self.size)))
        return rows

    def selectors(self, groups: Array, extras: list[Matrix]) -> list[Matrix]:
        """Return the matrices that give each parameter, then each extra, in these groups from θ."""
        own = [selector_of(positions[groups], self.size) for positions in self.index]
        return own + [extra[np.zeros(len(groups), dtype=int)] for extra in extras]


def selector_of(positions: Array, n: int) -> Matrix:
    """Return the sparse matrix that picks these entries from a vector of length n."""
    count = len(positions)
    return sparse.csr_array((np.ones(count), positions, np.arange(count + 1)), (count, n))


def read_shared(shared: Any, model_names: list[str], grouping: Grouping) -> list[str]:
    """Return the names of the shared parameters."""
    if isinstance(shared, Mapping) or not isinstance(shared, Iterable | None):
        raise TypeError(f"shared must be a list of parameters' names; got {shared!r:.60}.")
    listed = [shared] if isinstance(shared, str) else [] if shared is None else list(shared)
    names = [model_names[parameter_index(name, model_names, "shared")] for name in listed]
    for name in set(names).intersection(grouping["indexed"]):
        raise ValueError(f"shared names {name!r}, which has brackets in model_fn. Remove one.")
    return names
