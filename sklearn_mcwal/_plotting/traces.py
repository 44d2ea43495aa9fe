"""What is drawn for one output of one group, as plain arrays."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._common.linalg import Array


class Mark(NamedTuple):
    """A drawn constraint: a "point", "slope", "limit" or "area" at x and y, or a "range" of x."""

    kind: str
    label: str
    x: Array
    y: Array


class Stratum(NamedTuple):
    """The mask of a trace's readings that have one label of `noise_by`, and perhaps their band."""

    number: int
    label: str
    own: Array
    band: tuple[Array, Array] | None = None


@dataclass(slots=True)
class Trace:
    """Readings, and the curve through them if the model has one feature.

    Attributes
    ----------
    x : ndarray or None
        The feature. Without it, `predicted` is drawn against `y`.
    residuals : ndarray
        y less the prediction, perhaps over its standard deviation.
    curve, band, components : arrays
        Values on the `grid`.
    note : str
        Says where the readings were moved to, if they were.
    is_pooled : bool
        Whether the band is for the average of several labels of `noise_by`.
    """

    label: str
    y: Array
    predicted: Array
    residuals: Array
    x: Array | None = None
    is_population: bool = False
    sides: Array | None = None
    y_errors: Array | None = None
    x_errors: Array | None = None
    grid: Array | None = None
    curve: Array | None = None
    band: tuple[Array, Array] | None = None
    components: dict[str, Array] = field(default_factory=dict)
    marks: list[Mark] = field(default_factory=list)
    strata: list[Stratum] = field(default_factory=list)
    note: str = ""
    is_pooled: bool = False

    @property
    def points(self) -> tuple[Array, Array]:
        """Where the readings are drawn, across and up."""
        return (self.y, self.predicted) if self.x is None else (self.x, self.y)


class Panel(NamedTuple):
    """Traces on one axes, with its labels, and the `ticks` of a column of labels."""

    traces: list[Trace]
    x_label: str
    y_label: str
    ticks: list[Any] | None = None
    title: str = ""
    is_term: bool = False
