"""All of a fit's constraints: read from any form, and reported as the user gave them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.linalg import Array
from .._formula import parse_comparisons
from ..solver import Rows, Solution, labelled, read_rows
from .condition import Condition
from .on_curve.reading import Setting, read_shape
from .shapes import Shape
from .text import TextCondition


def read_constraints(constraints: Any, setting: Setting) -> list[Condition]:
    """Normalise every form of constraint."""
    names = setting.model.names
    conditions: list[Condition] = []
    for label, constraint in labelled(constraints):
        if isinstance(constraint, str):
            comparisons = parse_comparisons(constraint, label)
            conditions += [TextCondition(comparison, names, label) for comparison in comparisons]
        elif isinstance(constraint, Shape):
            conditions += read_shape(constraint, setting)
        elif isinstance(constraint, type) and issubclass(constraint, Shape):
            raise TypeError(f"{label} is a class. Call it, as in {constraint.__name__}().")
        else:
            conditions.append(Condition(read_rows(constraint, label, len(names))))
    return conditions


class Entries(NamedTuple):
    """One entry for each constraint row, or for all the points of a constraint on the curve.

    Attributes
    ----------
    names, kinds : list of str
        Each entry's name, and the same without the label of its group.
    states : list of tuple
        Each entry's value, lower limit and upper limit; empty where they are counted by group.
    rows : ndarray or None
        The solver's row for an entry that is a single comparison, and −1 for the others.
    gains, is_equality : ndarray or None
        What dropping each would gain in twice the cost, once that is known.
    """

    names: list[str]
    kinds: list[str]
    multipliers: Array
    active: Array
    states: list[tuple[float, float, float]]
    rows: Array | None = None
    gains: Array | None = None
    is_equality: Array | None = None


def report_entries(
    conditions: Sequence[Condition], blocks: Sequence[Rows], solution: Solution
) -> Entries:
    """Merge the rows of each block that share a name; `blocks` are those that were solved.

    Blocks past the last condition are the fit's own, and are not reported.
    """
    names: list[str] = []
    kinds: list[str] = []
    states: list[tuple[float, float, float]] = []
    entry_of_row: list[int] = []
    for condition, rows in zip(conditions, blocks):
        first, own = len(entry_of_row), rows.names or []
        entries = {name: len(names) + i for i, name in enumerate(dict.fromkeys(own))}
        names += entries
        kinds += [condition.kinds.get(name, name) for name in entries]
        entry_of_row += [entries[name] for name in own]
        states += condition.describe(
            solution.x, rows, solution.row_values[first : first + len(own)]
        )
    index = np.array(entry_of_row, dtype=int)
    multipliers = np.bincount(index, solution.multipliers[: len(index)], len(names)).astype(float)
    active = np.bincount(index, solution.active[: len(index)], len(names)) > 0
    single = np.full(len(names), -1)
    single[index] = np.arange(len(index))
    single[np.bincount(index, minlength=len(names)) > 1] = -1
    return Entries(names, kinds, multipliers, active, states, single)
