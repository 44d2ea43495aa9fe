"""What a verdict can say."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Literal, NamedTuple, TypeAlias

from ..._common.linalg import Array
from ..problem.problem import Sample
from .candidate import Kinks
from .first_order import FirstOrder

Status: TypeAlias = Literal["converged", "max_iter", "infeasible", "stalled", "stopped"]


class Finding(Enum):
    """What was found at the point where a run ended."""

    MINIMUM = auto()
    EXACT_FIT = auto()  # the residuals are all rounding, so nothing fits better
    COARSE_DERIVATIVES = auto()  # forward differences cannot decide
    NOT_STATIONARY = auto()
    IMPROVABLE = auto()  # a point found by probing is better, or would be with wider extents
    PLATEAU = auto()  # the cost is flat here, though it responds elsewhere
    RUNAWAY = auto()  # the cost falls toward a limit at infinity
    WRONG_DERIVATIVES = auto()
    INFEASIBLE = auto()
    MAX_ITER = auto()
    STOPPED = auto()


_STATUSES: dict[Finding, Status] = {
    Finding.MINIMUM: "converged",
    Finding.EXACT_FIT: "converged",
    Finding.INFEASIBLE: "infeasible",
    Finding.MAX_ITER: "max_iter",
    Finding.STOPPED: "stopped",
}


class Verdict(NamedTuple):
    """A finding with its evidence.

    Attributes
    ----------
    conditions : FirstOrder or None
        The multipliers and the projected gradient, at a feasible point.
    regular : bool
        Whether both Newton's step and the projected gradient are within the tolerance.
    singular : bool
        Whether J is singular or nearly so, as it is on a symmetric saddle.
    inert, culprits : sequence of int
        The variables that have no effect at all, and those that the finding is about.
    better_point, extents
        What the run could go on from.
    steps : mapping
        For each variable that locates a jump in the model, the ends of the flat on which it lies.
    kinks : Kinks or None
        Those on which the point lies.
    """

    finding: Finding
    conditions: FirstOrder | None = None
    regular: bool = False
    singular: bool = False
    inert: Sequence[int] = ()
    culprits: Sequence[int] = ()
    better_point: Sample | None = None
    extents: Array | None = None
    steps: Mapping[int, tuple[float, float]] = {}
    kinks: Kinks | None = None

    @property
    def status(self) -> Status:
        """The status that users see."""
        return _STATUSES.get(self.finding, "stalled")

    @property
    def converged(self) -> bool:
        """Whether the point is certified."""
        return self.status == "converged"
