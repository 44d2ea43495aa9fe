"""Models that are linear in their parameters: Linear, Polynomial and Spline."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy import sparse

from .._common.checks import check_choice, check_integer, check_switch, finite_vector
from .._common.linalg import Array, Matrix, is_dense, row_norms, svd
from .._common.names import number_repeats
from .._data.table import Table
from .._notes import note
from ._model import Derivatives, Model, Penalty, Structure
from ._plans import Context, Plan, TermPlan
from ._smooths import Basis, check_penalized_size, check_smoothing, plan_smooth, planning_rows
from ._splines import FEW_COEFFICIENTS, SplineBasis, written_polynomial
from ._terms import Term, Written

# Plain powers of x are kept up to the first condition number, and can be insisted on up to the
# second: beyond it, fewer than five digits of a fit would be right.
_WELL_CONDITIONED, _HOPELESS = 1e6, 1e11
_MOST_POWER, _MOST_SPLINE_DEGREE, _MOST_KNOTS = 1000, 100, 100_000


def _basis_model(
    plan: TermPlan,
    values: Callable[[Matrix, Array], Array],
    design: Callable[[Matrix], Matrix],
    **known: Any,
) -> Model:
    structure = Structure(list(range(len(plan["names"]))), **known)
    return Model(plan["names"], values, lambda X, _: design(X), structure)


class Linear(Term):
    """One coefficient for each feature, then `intercept`.

    The coefficients take the columns' names, or `x0`, `x1` and so on. X may be sparse.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether there is an intercept.
    alpha : float or "auto", default=0.0
        Adds ½·alpha·Σ coefficient² to the cost, as scikit-learn's ``Ridge`` does. "auto" chooses it
        by marginal likelihood.
    """

    alpha: float | str = 0.0  # for pickles that lack it

    def __init__(self, fit_intercept: bool = True, alpha: float | str = 0.0) -> None:
        self.fit_intercept = fit_intercept
        self.alpha = alpha

    def _check_input(self, X: Table) -> None:
        pass

    def _features(self, context: Context) -> None:
        return None

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        check_switch(self.fit_intercept, "fit_intercept")
        check_smoothing(self.alpha, "Linear's alpha")
        names = [context.layout.label(j) for j in range(context.layout.n_columns)]
        if self.alpha:
            check_penalized_size(len(names))
        return {"names": number_repeats(names + ["intercept"] * bool(self.fit_intercept))}

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        def values(X: Matrix, theta: Array) -> Array:
            return X @ theta[:-1] + theta[-1] if self.fit_intercept else X @ theta

        def design(X: Matrix) -> Matrix:
            ones = np.ones((X.shape[0], int(self.fit_intercept)))
            if is_dense(X):
                return np.concatenate([X, ones], axis=1)
            return sparse.hstack([X, sparse.csr_array(ones)], format="csr")

        def slopes(j: int, x: Array, order: int) -> Array:
            return np.eye(1, len(plan["names"]), j).repeat(len(x), axis=0) * (order == 1)

        columns = range(len(plan["names"]) - int(self.fit_intercept))
        additive = {j: Derivatives(partial(slopes, j), range(1, 3)) for j in columns}
        model = _basis_model(plan, values, design, additive=additive)
        if not self.alpha:
            return model
        weight = None if self.alpha == "auto" else float(self.alpha)
        root = np.eye(len(columns), len(model.names))
        return replace(model, penalties=[Penalty("alpha", root, weight, np.zeros(0, dtype=int))])

    def _written(self, plan: TermPlan, texts: Written) -> str:
        terms = [f"{value}*{column}" for value, column in zip(texts.values, texts.columns)]
        return " + ".join(terms + texts.values[len(terms) :])


class Polynomial(Term):
    """The polynomial ``c0 + c1*(x - center) + c2*(x - center)**2 + ...``.

    Parameters
    ----------
    degree : int, default=2
        The highest power, up to 1,000. 0 gives a constant.
    feature : int or str, default=0
        The column of X, by position or by name.
    center : float or "auto", default="auto"
        "auto" is 0, unless plain powers of x would lose accuracy, as with calendar years. It is
        then a round number in the middle of the data, and the fit's `message_` gives it. Where
        you constrain, bound or start the coefficients, "auto" never moves it.
    """

    def __init__(
        self, degree: int = 2, feature: int | str = 0, center: float | str = "auto"
    ) -> None:
        self.degree = degree
        self.feature = feature
        self.center = center

    def _features(self, context: Context) -> list[int | str]:
        return [self.feature]

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        check_integer(self.degree, 0, "Polynomial's degree", _MOST_POWER)
        names = [f"c{k}" for k in range(self.degree + 1)]
        if not isinstance(self.center, str):
            (center,) = finite_vector([self.center], "Polynomial's center")
            return {"names": names, "center": float(center)}
        check_choice(self.center, ["auto"], "Polynomial's center, if not a number,")
        X, hints = rows(), context.hints
        low, high = float(X.min()), float(X.max())
        condition = _condition(low, high, self.degree)
        if condition <= _WELL_CONDITIONED:
            return {"names": names, "center": 0.0}
        center = round((low + high) / 2, 1 - math.floor(math.log10(high - low)))
        # The leading coefficient is the same about any center.
        mentioned = {name.partition("_")[0] for name in hints.mentioned}
        if not hints.positional and mentioned.isdisjoint(names[:-1]):
            return {"names": names, "center": center}
        if condition > _HOPELESS:
            raise ValueError(
                f"Plain powers of x up to {self.degree} cannot be told apart on [{low:g}, "
                f"{high:g}]. Use Polynomial(center={center!r}), and state p0, bounds and "
                "constraints for the coefficients of powers of (x - center)."
            )
        return {"names": names, "center": 0.0}

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        center, degree = plan["center"], len(plan["names"]) - 1
        model = _basis_model(
            plan,
            lambda X, theta: polyval(X[:, 0] - center, theta),
            lambda X: _power_terms(center, degree, X[:, 0], 0),
            is_constant=not degree,
            additive={0: Derivatives(partial(_power_terms, center, degree), range(3))},
        )
        moved = note("center", sign="-" if center > 0 else "+", shift=abs(center))
        return replace(model, remarks=lambda _: [moved]) if center else model

    def _written(self, plan: TermPlan, texts: Written) -> str:
        return written_polynomial(texts.columns[0], plan["center"], texts.values)


def _power_terms(center: float, degree: int, x: Array, order: int) -> Array:
    """Return that derivative of each power of x − center."""
    terms = np.zeros((degree + 1, len(x)))
    if order > degree:
        return terms.T
    terms[order], shifted = math.factorial(order), x - center
    for power in range(order + 1, degree + 1):
        np.multiply(terms[power - 1], shifted, out=terms[power])
        if order:
            terms[power] *= power / (power - order)
    return terms.T


def _condition(low: float, high: float, degree: int) -> float:
    """Return the condition number of the plain powers on an interval, each scaled to norm 1."""
    if low == high:
        return 1.0
    x = low + (high - low) / (4 * degree + 1) * np.arange(4 * degree + 2)
    powers = _power_terms(0.0, degree, x / max(-low, high), 0)
    values = svd(powers / row_norms(powers.T))[1]
    return float(values[0] / values[-1])


class Spline(Term):
    """A B-spline with coefficients `b0`, `b1`, ...; beyond the end knots it is a straight line.

    Parameters
    ----------
    n_knots : int, default=5
        The number of knots, both ends included, up to 100,000. There are
        ``n_knots + degree - 1`` coefficients.
    degree : int, default=3
        The degree of the pieces, from 1 to 100.
    knots : {"uniform", "quantile"} or array-like, default="uniform"
        How knots are spread over the training data; or the knots themselves, ends included, in
        which case `n_knots` is ignored.
    feature : int or str, default=0
        The column of X, by position or by name.
    smoothing : float, "auto" or None, default=None
        Adds ½·smoothing·∫f″(u)²du to the cost, where u runs from 0 to 1 between the end knots.
        "auto" chooses it by REML.
    """

    smoothing: float | str | None = None  # for pickles that lack it

    def __init__(
        self,
        n_knots: int = 5,
        degree: int = 3,
        knots: str | ArrayLike = "uniform",
        feature: int | str = 0,
        smoothing: float | str | None = None,
    ) -> None:
        self.n_knots = n_knots
        self.degree = degree
        self.knots = knots
        self.feature = feature
        self.smoothing = smoothing

    def _features(self, context: Context) -> list[int | str]:
        return [self.feature]

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        check_integer(self.degree, 1, "Spline's degree", _MOST_SPLINE_DEGREE)
        if isinstance(self.knots, str):
            check_choice(self.knots, ("uniform", "quantile"), "Spline's knots, if not an array,")
            check_integer(self.n_knots, 2, "Spline's n_knots", _MOST_KNOTS)
            X = rows()
            if self.knots == "uniform":
                knots = np.linspace(X.min(), X.max(), self.n_knots)
            else:
                knots = np.quantile(X, np.linspace(0, 1, self.n_knots))
        else:
            knots = finite_vector(np.ravel(self.knots), "Spline's knots")
        knots = np.unique(knots)
        if len(knots) < 2:
            raise ValueError(
                "Spline needs at least two distinct knots, and 1 sample or one value of x gives "
                "only one. Give more data, or the knots themselves."
            )
        plan = TermPlan(names=[f"b{k}" for k in range(len(knots) + self.degree - 1)], knots=knots)
        if self.smoothing is not None:
            check_integer(self.degree, 2, "With smoothing, Spline's degree")
            check_penalized_size(len(plan["names"]))
            layout, X = context.layout, planning_rows(rows())
            is_x = not layout.names and layout.n_columns == 1
            name = f"s({'x' if is_x else layout.label(layout.position(self.feature, 'feature'))})"
            basis = plan_smooth(name, X, [0], None, self.smoothing, None, knots, self.degree)
            plan["bases"] = {name: {**basis, "first": 0}}
        return plan

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        basis = SplineBasis(plan["knots"], len(plan["names"]))
        known: dict[str, Any] = {"knots": {0: plan["knots"]}}
        if len(plan["names"]) <= FEW_COEFFICIENTS:
            known |= {"additive": {0: Derivatives(basis.derivative_terms, range(basis.degree))}}
        model = _basis_model(plan, basis.values, basis.design, **known)
        smooths = plan.get("bases", {})
        penalties = [p for own in smooths.values() for p in Basis(own).penalties(0, own["size"])]
        return replace(model, penalties=penalties)

    def _written(self, plan: TermPlan, texts: Written) -> str:
        return SplineBasis(plan["knots"], len(plan["names"])).written(texts.columns[0], texts.parts)
