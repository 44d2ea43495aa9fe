"""What every form of `model_fn` becomes, and what is known when it is built."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .._names import loose_key, matching_key, quoted, suggestion, tidy
from ..solver.linalg import Array, Matrix

# All that was decided about a model at `fit`, in plain types; pickles hold this. Every plan has
# "names", "columns" (the positions in X that the model reads), "by_name" and "outputs" (the
# shape of one row of y).
Plan: TypeAlias = dict[str, Any]

KEEP_NAMES = (
    "If a pipeline step has dropped the column names, keep them with "
    'set_output(transform="pandas").'
)


@dataclass(frozen=True, slots=True)
class Layout:
    """The columns of X: their number, their names if any, and the shape of one row as given."""

    n_columns: int
    names: Sequence[str] | None
    row_shape: tuple[int, ...]

    def find(self, name: str) -> int | None:
        """Return the position of the column with this name, ignoring what cannot be seen."""
        key = matching_key(name)
        found = [j for j, column in enumerate(self.names or ()) if matching_key(column) == key]
        if len(found) > 1:
            raise ValueError(f"X has {len(found)} columns called {name!r}. Rename or drop one.")
        return found[0] if found else None

    def position(self, feature: Any, owner: str) -> int:
        """Return the position of a feature that is given by index or by name."""
        if isinstance(feature, str):
            if (found := self.find(feature)) is not None:
                return found
            if not self.names and feature in (labels := [*map(self.label, range(self.n_columns))]):
                return labels.index(feature)
            known = f"The columns are {quoted(self.names)}." if self.names else KEEP_NAMES
            raise ValueError(
                f"{owner}: X has no feature {feature!r}.{suggestion(feature, self.names or ())} "
                f"{known}"
            )
        if isinstance(feature, bool) or not isinstance(feature, int | np.integer):
            raise TypeError(f"{owner}: feature must be a column's index or name; got {feature!r}.")
        if not -self.n_columns <= feature < self.n_columns:
            raise ValueError(
                f"{owner}: feature={feature} is out of range, as X has {self.n_columns} column(s)."
            )
        return int(feature) % self.n_columns

    def label(self, j: int) -> str:
        """Return the name of column j, or one made up."""
        return tidy(self.names[j]) if self.names else f"x{j}"

    def refuse_near_miss(self, name: str, used: Collection[int]) -> None:
        """Refuse to make a parameter of a name that an unused column nearly has."""
        for j, column in enumerate(self.names or ()):
            if j not in used and loose_key(name) and loose_key(column) == loose_key(name):
                raise ValueError(
                    f"model_fn says {name!r}, and X has a column {column!r}. Spell it as the "
                    f"column does, or if {name!r} is a parameter, give it a start in p0."
                )


@dataclass(frozen=True, slots=True)
class Hints:
    """What the other arguments say about the parameters.

    `declared` have a start, a bound or a fixed value, and `mentioned` adds those in constraint
    strings. `positional` tells that some argument refers to parameters by position. `start_count`
    and `other_count` are the numbers that `p0`, and else bounds or a matrix, imply.
    """

    start_names: tuple[str, ...] = ()
    bound_names: tuple[str, ...] = ()
    declared: frozenset[str] = frozenset()
    mentioned: frozenset[str] = frozenset()
    positional: bool = False
    start_count: int | None = None
    other_count: int | None = None


@dataclass(slots=True)
class Guess:
    """Candidate values, one row each, for some parameters that belong together."""

    index: Array
    values: Array


@dataclass(eq=False)
class Model:
    """Predictions and their derivatives, for the planned columns of X as a 2-D array.

    `values(X, theta)` has one row for each of X, and may be a buffer that the next call reuses.
    `jacobian(X, theta)`, if known, has one row for each value. `linear` lists parameters that
    enter linearly, all at once; None if unknown. `row_wise` tells that a row's prediction is known
    to depend on that row alone. `knots` maps a column to the points where the curve's pieces meet.
    """

    plan: Plan
    values: Callable[[Array, Array], Array]
    jacobian: Callable[[Array, Array], Matrix] | None = None
    linear: list[int] | None = None
    row_wise: bool = True
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    starts: dict[str, float] = field(default_factory=dict)
    guess: Callable[[Array, Array], list[Guess]] | None = None
    knots: dict[int, Array] = field(default_factory=dict)
    remark: str = ""

    @property
    def names(self) -> list[str]:
        """The parameters' names."""
        return self.plan["names"]

    @property
    def n_outputs(self) -> int:
        """The number of values for each row."""
        return self.plan["outputs"][0] if self.plan["outputs"] else 1

    @property
    def is_linear(self) -> bool:
        """Whether the model is known to be affine in all its parameters."""
        return self.linear is not None and len(self.linear) == len(self.names)


def as_jacobian(derivatives: Sequence[Any], n_rows: int) -> Array:
    """Stack one derivative for each parameter, an array or a scalar, as columns."""
    transposed = np.empty((len(derivatives), n_rows))
    for j, derivative in enumerate(derivatives):
        transposed[j] = derivative
    return transposed.T
