"""The columns of X, and how a name or a position finds one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.names import loose_key, matching_key, quoted, suggestion, tidy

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
