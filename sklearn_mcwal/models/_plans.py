"""All that is decided about a model at `fit`. Pickles hold the plans, so they are plain dicts."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

from .._common.linalg import Array
from .._data.layout import Layout
from ._model import Hints


class Context(NamedTuple):
    """What a term is planned for: X's columns, the other arguments, and the shape of a row of y.

    `levels` has the labels of each column that holds their codes. `tol` is the fit's.
    `is_alone` tells
    that the term is the whole model.
    """

    layout: Layout
    hints: Hints
    outputs: tuple[int, ...] = ()
    levels: Mapping[int, list[Any]] = {}
    tol: float = 0.0
    is_alone: bool = True


class Call(TypedDict):
    """How a function is called.

    It takes its parameters as one vector or as numbers, the last `keywords` of them by name.
    `starts` are their defaults. `data` holds each data argument's place among the term's columns,
    or is None if one argument takes all of X, in rows of `row_shape`.
    """

    style: Literal["vector", "scalars"]
    keywords: int
    starts: dict[str, float]
    data: list[int] | None
    row_shape: tuple[int, ...]


class BasisPlan(TypedDict):
    """A variable that is a sum of `size` functions of the term's columns at `places`.

    Its coefficients begin at `first` among the term's. `smoothing` is None if it is learnt.
    `means` are the functions' over the training rows, by which it `is_centered`.
    """

    name: str
    kind: Literal["smooth", "line", "effects"]
    places: list[int]
    size: int
    first: NotRequired[int]
    knots: NotRequired[list[Array]]
    degree: NotRequired[int]
    period: NotRequired[float]
    smoothing: NotRequired[float | None]
    labels: NotRequired[list[str]]
    means: NotRequired[Array]
    is_centered: NotRequired[bool]


class TermPlan(TypedDict):
    """One curve, formula or function.

    `reads` are its places among the model's `columns`, or None for all. A polynomial has a
    `center`, a spline has `knots`, and a function has a `call`. A formula has `data`: the place of
    each name that stands for a column. `levels` are the labels of those of its columns that have
    them. Where some of a formula's `variables` have `bases`, `names` has their coefficients
    instead.

    Equations have the `keys` of their outputs. An ODE has the `tolerance` of its integration, the
    `span` of its readings' times, and
    the conditions that are `varying` from row to row. Cases have a plan for each.
    """

    names: list[str]
    reads: NotRequired[list[int] | None]
    center: NotRequired[float]
    knots: NotRequired[Array]
    data: NotRequired[dict[str, int]]
    call: NotRequired[Call]
    keys: NotRequired[list[Any]]
    tolerance: NotRequired[float]
    span: NotRequired[float]
    varying: NotRequired[list[str]]
    cases: NotRequired[list["Plan"]]
    variables: NotRequired[list[str]]
    bases: NotRequired[dict[str, BasisPlan]]
    levels: NotRequired[dict[int, list[Any]]]


class Plan(TypedDict):
    """A model, with a plan for each leaf of its term.

    `columns` are the positions in X that it reads, and `by_name` tells that it finds them by their
    names. `outputs` is the shape of one row of y. The last `n_auxiliary` parameters are only for
    the constraints.
    """

    names: list[str]
    columns: list[int]
    by_name: bool
    outputs: tuple[int, ...]
    is_complex: bool
    terms: list[TermPlan]
    n_auxiliary: NotRequired[int]
