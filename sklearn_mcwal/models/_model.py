"""What every form of `model_fn` becomes, and what is known when it is built."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._common.linalg import Array, Matrix, dense
from .._notes import Note


class WrongShapeError(ValueError):
    """The model did not return one prediction for each row and output."""


@dataclass(frozen=True, slots=True)
class Hints:
    """What the other arguments say about the parameters.

    `declared` have a start, a bound or a fixed value, and `mentioned` adds those in constraint
    strings. `positional` tells that some argument refers to parameters by position. `start_count`
    and `other_count` are the numbers that `p0`, and else bounds or a matrix, imply.
    `responses` are the names of y's columns. `auxiliary` are parameters, in the model or not.
    """

    start_names: tuple[str, ...] = ()
    bound_names: tuple[str, ...] = ()
    declared: frozenset[str] = frozenset()
    mentioned: frozenset[str] = frozenset()
    positional: bool = False
    start_count: int | None = None
    other_count: int | None = None
    responses: tuple[str, ...] = ()
    auxiliary: tuple[str, ...] = ()


@dataclass(slots=True)
class Guess:
    """Candidate values, one row each, for some parameters that belong together.

    `is_smooth` tells that the curve is known to have no kink or jump that they move.
    """

    index: Array
    values: Array
    is_smooth: bool = False


class Derivatives(NamedTuple):
    """`terms(x, order)` is the matrix that turns θ into a derivative in x, for these `orders`."""

    terms: Callable[[Array, int], Matrix]
    orders: range

    @classmethod
    def added(cls, parts: list[Any], n: int) -> "Derivatives | None":
        """Add up some terms' own, each given after its place among n parameters and its sign."""
        if not all(own for _, _, own in parts):
            return None

        def terms(x: Array, order: int) -> Array:
            found = np.zeros((len(x), n))
            for place, sign, own in parts:
                found[:, place] += sign * dense(own.terms(x, order))
            return found

        return cls(terms, range(1, min(own.orders.stop for _, _, own in parts)))


class Penalty(NamedTuple):
    """½ weight ‖root θ‖². A weight of None is learnt, and one of inf makes root θ = 0.

    `block` has the coefficients of a smooth.
    """

    name: str
    root: Array
    weight: float | None
    block: Array

    def placed(self, first: int, n: int) -> "Penalty":
        """Return the same, where its parameters begin at `first` among n."""
        root = np.pad(self.root, ((0, 0), (first, n - first - self.root.shape[1])))
        return self._replace(root=root, block=self.block + first)


class Link(NamedTuple):
    """A model whose link `of` the curve is an `inner` one; the `inverse`, and its `slope`."""

    inner: "Model"
    name: str
    of: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]


class Structure(NamedTuple):
    """What is known of a model's form.

    Attributes
    ----------
    linear : list of int or None
        The parameters that enter linearly, all at once; None if that is not known.
    row_wise : bool
        Whether a row's prediction is known to depend on that row alone.
    is_constant : bool
        Whether the model was written to ignore X.
    knots : dict
        For a column, the points where the curve's pieces meet.
    additive : dict
        The columns that enter only through added terms of their own, so that slopes along them do
        not depend on the others; each with its `Derivatives`, if those terms are linear in θ.
    link : Link or None
        For a model with smooths inside exp or the logistic function.
    noise : float
        The relative error of its values, where that is known to exceed rounding.
    """

    linear: list[int] | None = None
    row_wise: bool = True
    is_constant: bool = False
    knots: Mapping[int, Array] = {}
    additive: Mapping[int, Derivatives | None] = {}
    link: Link | None = None
    noise: float = 0.0


class Defaults(NamedTuple):
    """A model's natural bounds and default starts, by name, and its guesses from X and y.

    A differential equation has `sizes(X, y, known, pace)` in place of those, a `rough` form that
    is quicker, and the column of its `time`.
    """

    bounds: Mapping[str, tuple[float, float]] = {}
    starts: Mapping[str, float] = {}
    guess: Callable[[Array, Array], list[Guess]] | None = None
    sizes: Callable[[Array, Array, Array, float], Array] | None = None
    rough: "Model | None" = None
    time: int = 0


# Returns the remarks after a fit, given a test of whether parameter j is unidentified.
Remarks: TypeAlias = Callable[[Callable[[int], bool]], list[Note]]


def _no_remarks(is_unidentified: Callable[[int], bool]) -> list[Note]:
    return []


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    """Predictions and their derivatives, for the planned `columns` of X as a 2-D array.

    `values(X, theta)` has one row for each of X, and may be a buffer that the next call reuses.
    `jacobian(X, theta)`, if known, has one row for each value. `outputs` is the shape of one row
    of values; if `is_complex`, they are pairs of real and imaginary parts.
    """

    names: list[str]
    values: Callable[[Array, Array], Array]
    jacobian: Callable[[Array, Array], Matrix] | None = None
    structure: Structure = Structure()  # noqa: RUF009 - a tuple is immutable
    defaults: Defaults = Defaults()  # noqa: RUF009
    remarks: Remarks = _no_remarks
    columns: Sequence[int] = ()
    outputs: tuple[int, ...] = ()
    is_complex: bool = False
    penalties: Sequence[Penalty] = ()

    def giving(self, curve: Array) -> "Model":
        """Return a stand-in that has these values, for rows on which they are known already."""
        return replace(self, values=lambda X, theta: curve)

    @property
    def n_outputs(self) -> int:
        """The number of values for each row."""
        return self.outputs[0] if self.outputs else 1

    @property
    def row_wise(self) -> bool:
        """Whether a row's prediction is known to depend on that row alone."""
        return self.structure.row_wise

    @property
    def is_linear(self) -> bool:
        """Whether the model is known to be affine in all its parameters."""
        return len(self.structure.linear or ()) == len(self.names)

    @property
    def is_generalized_linear(self) -> bool:
        """Whether it is linear on the scale of a link."""
        return self.structure.link is not None and self.structure.link.inner.is_linear


def as_jacobian(derivatives: Sequence[Any], n_rows: int, is_complex: bool = False) -> Array:
    """Stack one derivative for each parameter, an array or a scalar, as columns."""
    transposed = np.empty((len(derivatives), n_rows), complex if is_complex else float)
    for j, derivative in enumerate(derivatives):
        transposed[j] = derivative
    return transposed.T
