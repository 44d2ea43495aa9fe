"""The parameters of all groups as one vector θ: its order, its names and its limits."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.linalg import Array, Matrix
from .._common.names import parameter_index, quoted
from .._formula import Reference, plain_label
from .._groups.grouping import Grouping, cell_texts, group_index
from .._groups.labels import NEW_GROUPS, combinations_in, label_text, places_of, unknown_label
from ..constraints.parameters import Parameters, by_name, read_parameters
from ..models._model import Model
from .effects import Effect


class ParameterSpace:
    """Where each of the model's parameters stands in the long vector θ, for each group.

    Attributes
    ----------
    keys : list of tuple
        For each of the model's parameters, the columns by which it varies; none if it is shared.
    index : ndarray of shape (n_model_parameters, n_groups)
        Its position in θ.
    firsts : ndarray
        Where its values begin in θ, and at last θ's length.
    effects, is_random : list of Effect, ndarray
        The random parameters. The first value of each is that of the population.
    """

    def __init__(
        self,
        grouping: Grouping,
        model_names: list[str],
        shared: list[str],
        effects: Sequence[Effect] = (),
    ) -> None:
        self.shared, self.effects = shared, effects
        self.is_random = np.zeros(len(model_names), dtype=bool)
        self.is_random[[model_names.index(each.name) for each in effects]] = True
        self.grouping, self.model_names, cells = grouping, model_names, grouping["cells"]
        self.keys = [
            () if name in shared else grouping["indexed"].get(name, grouping["default"])
            for name in model_names
        ]
        self.n_groups = cells.shape[1]
        self._cells = {(): (cells[:0, :1], np.zeros(self.n_groups, dtype=int))} | {
            keys: combinations_in(cells[list(keys)]) for keys in set(self.keys) if keys
        }
        if len(self._cells) == 1 and self.n_groups == 1:  # the usual case, made quickly
            self.firsts = np.arange(len(model_names) + 1)
            self.index = self.firsts[:-1, None]
        else:
            counts = [self._cells[keys][0].shape[1] for keys in self.keys] + self.is_random
            self.firsts = np.cumsum([0, *counts])
            places = np.array([self._cells[keys][1] for keys in self.keys])
            self.index = places + (self.firsts[:-1] + self.is_random)[:, None]
        self.size = int(self.firsts[-1])

    @property
    def population_index(self) -> Array:
        """As `index`, with the population's value of each random parameter."""
        return np.where(self.is_random[:, None], self.firsts[:-1, None], self.index)

    @property
    def effect_positions(self) -> Array:
        """The position in θ of each effect's population value."""
        return self.firsts[[self.model_names.index(each.name) for each in self.effects]]

    @cached_property
    def _labels(self) -> dict[tuple[int, ...], list[str]]:
        return {k: cell_texts(self.grouping, k, own[0]) for k, own in self._cells.items() if k}

    @cached_property
    def names(self) -> list[str]:
        """The name of each entry of θ."""
        names = []
        for name, keys, is_random in zip(self.model_names, self.keys, self.is_random):
            names += [name] * int(is_random)
            names += [f"{name}[{label}]" for label in self._labels[keys]] if keys else [name]
        return names

    @cached_property
    def group_names(self) -> list[str]:
        """Each group's label as text."""
        keys = tuple(range(len(self.grouping["cells"])))
        if not keys:
            return [""]
        return self._labels.get(keys) or cell_texts(self.grouping, keys, self.grouping["cells"])

    def per_model_parameter(self, values: Array) -> Array:
        """Return a vector like θ from one value for each of the model's parameters."""
        return np.repeat(values, np.diff(self.firsts))

    def positions(self, parameter: str, label: str | None, argument: str) -> Array:
        """Return the position in θ of a parameter's value for this label, or for all labels."""
        j = parameter_index(parameter, self.model_names, argument)
        first = self.firsts[j] + self.is_random[j]
        if label is None:
            return np.arange(first, self.firsts[j + 1])
        if not self.keys[j]:
            raise ValueError(
                f"{argument} names {parameter}[{label}], but {parameter!r} is shared by all "
                "groups. Write it without brackets."
            )
        known = self._labels[self.keys[j]]
        for text in (label, plain_label(label)):
            if text in known:
                return np.array([first + known.index(text)])
        raise unknown_label(plain_label(label), known, f"{argument} gives {parameter!r}")

    def groups_named(self, labels: Any, count: int, argument: str = "group") -> Array:
        """Return the group of so many new readings, from one label or a sequence of them."""
        index, texts = group_index(self.grouping), self.group_names
        if index is None:
            if labels is not None:
                raise ValueError(f"{argument}={labels!r:.60} needs a fit by group. Leave it out.")
            return np.zeros(count, dtype=int)
        if labels is None:
            raise ValueError(f"This fit has groups, so give {argument}: one of {quoted(texts)}.")
        is_one = not np.ndim(labels) or (isinstance(labels, tuple) and index.nlevels > 1)
        listed = [labels] if is_one else list(labels)
        if not is_one and len(listed) != count:
            raise ValueError(f"{argument} has {len(listed)} labels. Give one, or one for each y.")
        places = dict(zip(texts, range(len(texts)))) | dict(zip(index, range(len(texts))))
        for label in listed:
            if label not in places:
                raise unknown_label(label, texts, f"{argument} has")
        return np.resize([places[label] for label in listed], count)

    def find(self, cells: Array) -> tuple[Array, Array]:
        """Return the groups of new data, −1 for a new combination of labels, and their `index`.

        A random parameter has its population's value for a new label.
        """
        places: dict[tuple[int, ...], Array] = {(): np.zeros(cells.shape[1], dtype=int)}
        for keys in set(self.keys) - {()}:
            places[keys] = places_of(cells[list(keys)], self._cells[keys][0])
        for keys, is_random in zip(self.keys, self.is_random):
            if not is_random and (is_new := places[keys] < 0).any():
                label = cell_texts(self.grouping, keys, cells[list(keys)][:, is_new])[0]
                raise unknown_label(label, self._labels[keys], "X has", NEW_GROUPS)
        index = (
            np.array([places[keys] for keys in self.keys])
            + (self.firsts[:-1] + self.is_random)[:, None]
        )
        return places_of(cells, self.grouping["cells"]), index

    def distinct_groups(self, used: Iterable[int]) -> tuple[Array, list[str] | None]:
        """Return a group for each distinct setting of these parameters, and its labels if any.

        Here and in `selectors`, a random parameter stands for its population's value.
        """
        keys = sorted({key for j in used if not self.is_random[j] for key in self.keys[j]})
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

    def selectors(self, groups: Array, extras: list[Matrix], used: Iterable[int]) -> list[Matrix]:
        """Return the matrices that give some variables from θ, in these groups.

        The variables are the model's parameters, and then the extras.
        """
        p, index = len(self.index), self.population_index
        return [
            selector_of(index[j, groups], self.size) if j < p else extras[j - p][0 * groups]
            for j in used
        ]


def selector_of(positions: Array, n: int) -> Matrix:
    """Return the sparse matrix that picks these entries from a vector of length n."""
    count = len(positions)
    return sparse.csr_array((np.ones(count), positions, np.arange(count + 1)), (count, n))


def read_shared(shared: Any, model_names: list[str], grouping: Grouping) -> list[str]:
    """Return the names of the shared parameters."""
    if shared is None:
        return []
    if isinstance(shared, Mapping) or not isinstance(shared, Iterable):
        raise TypeError(f"shared must be a list of parameters' names; got {shared!r:.60}.")
    listed = [shared] if isinstance(shared, str) else list(shared)
    names = [model_names[parameter_index(name, model_names, "shared")] for name in listed]
    for name in set(names).intersection(grouping["indexed"]):
        raise ValueError(f"shared names {name!r}, which has brackets in model_fn. Remove one.")
    return names


def split_by_label(value: Any, argument: str) -> tuple[Any, dict[str, Any]]:
    """Split `p0`, `bounds` or `fixed` into what is for every group, and what is for single labels.

    That is a key such as "a[3]", or a value for each label.
    """
    if (named := by_name(value)) is None:
        return value, {}
    own: dict[str, Any] = {}
    common, is_pair = {}, argument == "bounds"
    for key, item in named.items():
        if isinstance(item, Mapping | pd.Series) and not (is_pair or len(item) == 1):
            own |= {f"{key}[{label_text(label)}]": each for label, each in item.items()}
        elif (isinstance(key, str) and "[" in key and key.endswith("]")) or (
            (np.array(item, dtype=object).ndim == 2) if is_pair else np.size(item) > 1
        ):
            own[key] = item
        else:
            common[key] = item
            continue
        if argument == "p0" and "[" not in str(key):  # it still names a parameter
            common[key] = None
    return common, own


def _by_position(
    space: ParameterSpace, key: str, value: Any, argument: str
) -> Iterable[tuple[str, int, Any]]:
    """Yield the parameter, the position in θ and the value, for each label that the key means."""
    name, bracket, label = key.removesuffix("]").partition("[")
    name = space.model_names[parameter_index(name.strip(), space.model_names, argument)]
    positions = space.positions(name, label if bracket else None, argument).tolist()
    values = [value] if bracket else list(value)
    if len(values) != len(positions):
        raise ValueError(
            f"{argument}[{name!r}] has {len(values)} values. Give one for all groups, or one for "
            f"each of {quoted(space.names[j] for j in positions)}."
        )
    return ((name, position, each) for position, each in zip(positions, values))


def read_long_parameters(
    model: Model, space: ParameterSpace, common: Sequence[Any], own: Sequence[dict[str, Any]]
) -> Parameters:
    """Read `p0`, `bounds` and `fixed` for all groups, and again for each entry that has its own."""
    base = read_parameters(model, *common)
    if not own:
        return base
    long = Parameters(*map(space.per_model_parameter, base))
    entries: dict[tuple[str, int], list[dict[str, Any]]] = {}
    for k, (argument, given) in enumerate(zip(("p0", "bounds", "fixed"), own)):
        for key, value in given.items():
            for name, position, each in _by_position(space, key, value, argument):
                entries.setdefault((name, position), [{}, {}, {}])[k][name] = each
    free = read_parameters(model, common[0], common[1], None)
    for j in np.flatnonzero(space.is_random).tolist():  # `fixed` is for its population alone
        labels = slice(space.firsts[j] + 1, space.firsts[j + 1])
        long.lower[labels], long.upper[labels] = free.lower[j], free.upper[j]
    for (name, position), (p0, bounds, fixed) in entries.items():
        j = model.names.index(name)
        if not (bounds or fixed or space.is_random[j]) and name in (by_name(common[2]) or {}):
            continue
        limits = bounds or {name: (free.lower[j], free.upper[j])}
        found = read_parameters(model, p0, limits, fixed)
        long.lower[position], long.upper[position] = found.lower[j], found.upper[j]
        long.start[position] = found.start[j] if p0 or fixed else free.start[j]
    return long
