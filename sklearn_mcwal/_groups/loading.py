"""Reads the user's data as rows that are sorted by group."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.linalg import Array
from .._data.dataset import Dataset, Totals
from .._data.finite_values import AllowedGaps
from .._data.intake import Intake, load_batch
from .._data.loading import no_rows_error
from .._data.table import Table
from .._data.targets import Targets, read_x_sigma
from .._likelihoods.base import Likelihood
from .grouping import Grouping, cells_of, is_by_output, model_columns, model_table, shows_all_of_x
from .rows import GroupedRows


class Read(NamedTuple):
    """The model's columns, NaN where a row has no label; the groups that occur; and each row's."""

    matrix: Array
    cells: Array
    groups: Array


class GroupedDataset(Dataset):
    """Rows that are sorted by group. `cells` has the groups that they hold."""

    def __init__(self, rows: GroupedRows, cells: Array, intake: Intake) -> None:
        super().__init__(rows.batch, intake=intake)
        self.rows, self.cells = rows, cells

    def nonempty(self) -> "GroupedDataset":
        """Return the data, unless no row has any weight."""
        if (roots := self.rows.batch.roots) is not None and not roots.any():
            raise no_rows_error(self.intake)
        return self

    def totals_by_group(self) -> Totals:
        """Return the sums over y and its weights, in arrays with a row for each group."""
        return self.rows.totals()

    def x_ranges(self) -> Array:
        """Return the least and the greatest value of the first column, in the rows that count."""
        x, roots = self.rows.batch.X[:, 0], self.rows.batch.roots
        if roots is not None:
            x = np.where(roots.reshape(len(x), -1).any(axis=1), x, np.nan)
        return np.transpose([end.reduceat(x, self.rows.firsts[:-1]) for end in (np.fmin, np.fmax)])


def grouped(data: Dataset) -> GroupedRows:
    """Return the rows by group, of which a plain fit has one."""
    if isinstance(data, GroupedDataset):
        return data.rows
    return GroupedRows(data.in_memory(), np.array([data.n_rows]))


def read_columns(
    grouping: Grouping, columns: Sequence[int], table: Table, allowed: AllowedGaps
) -> Read:
    """Read the labels, and these of the columns that the model sees."""
    cells, groups = np.zeros((1, 0), dtype=int), np.zeros(0, dtype=int)
    if shows_all_of_x(grouping):
        return Read(table.columns(list(columns), allowed), cells, groups)
    if grouping["columns"] and not is_by_output(grouping):
        cells, groups = cells_of(grouping, table, allowed)
    matrix = model_columns(grouping, table, columns, allowed)
    if groups.min(initial=0) < 0:
        matrix = np.where(groups[:, None] < 0, np.nan, matrix)
    return Read(matrix, cells, groups)


def load_rows(
    grouping: Grouping,
    columns: Sequence[int],
    table: Table,
    targets: Targets,
    likelihood: Likelihood,
) -> GroupedDataset:
    """Return the rows by group. A group with no usable row keeps one that has no weight."""
    reads: list[Read] = []

    def read_X(allowed: AllowedGaps) -> Array:
        reads.append(read_columns(grouping, columns, table, allowed))
        return reads[-1].matrix

    x_sigma = None
    if targets.x_sigma is not None:
        x_sigma = read_x_sigma(targets, model_table(grouping, table).layout, columns)
    loaded = load_batch(read_X, targets, x_sigma)
    likelihood.check(Dataset(loaded.batch))
    (_, cells, groups), unusable = reads[0], loaded.unusable
    if unusable is not None and unusable.all():
        raise no_rows_error(loaded.intake)
    if is_by_output(grouping):
        rows = GroupedRows.by_column(loaded.usable(), 1 + targets.y.is_complex)
        return GroupedDataset(rows, np.arange(len(rows))[None], loaded.intake)
    batch = loaded.batch
    if unusable is not None:
        keep, (labels, firsts) = ~unusable, np.unique(groups, return_index=True)
        keep[firsts[(labels >= 0) & ~np.isin(labels, groups[keep])]] = True
        X = np.where(unusable[:, None], batch.X[np.argmin(unusable)], batch.X)
        batch = loaded._replace(batch=replace(batch, X=X)).usable(keep)
        groups = groups[keep]
    return GroupedDataset(GroupedRows.by_label(batch, groups), cells, loaded.intake)
