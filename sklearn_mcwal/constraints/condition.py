"""One of the user's constraints, once the model is known."""

from collections.abc import Mapping
from dataclasses import dataclass

from .._common.linalg import Array
from ..solver import Rows


@dataclass(frozen=True, slots=True)
class Review:
    """What a check beyond the rows found: the relative violation, and whether rows were changed."""

    violation: float = 0.0
    changed: bool = False
    remark: str = ""


class Condition:
    """A block of rows that never changes, and the interface of those that do.

    Rows of one block that share a name are reported as one entry.
    """

    on_curve = False  # such a condition has no rows until `begin`
    kinds: Mapping[str, str] = {}  # for a row that is copied by group, its name without the label

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def begin(self, theta: Array) -> "Condition":
        """Return the condition with rows that suit a solve from `theta`, leaving this one as is."""
        return self

    def review(self, theta: Array, aim: float, noise: float) -> Review:
        """Check a solution, and change the rows if they let it violate by more than `aim`.

        `noise` is the relative precision of the model's values.
        """
        return Review()

    def describe(self, theta: Array, rows: Rows, values: Array) -> list[tuple[float, float, float]]:
        """Return each entry's value and limits as the user thinks of them."""
        return list(zip(values.tolist(), rows.lower.tolist(), rows.upper.tolist()))
