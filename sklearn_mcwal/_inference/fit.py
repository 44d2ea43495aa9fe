"""A finished fit: its errors, intervals and tests. Every answer and display reads this alone."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.checks import check_level, read_limits, real_array
from .._common.linalg import (
    EPS,
    Array,
    Limits,
    Matrix,
    all_finite,
    dense,
    is_dense,
    row_norms,
)
from .._data.dask_arrays import in_memory, is_lazy
from .._data.table import Table
from .._groups.grouping import group_index
from .._groups.labels import encode, label_column, label_text
from .._groups.results import STATUSES
from .._likelihoods.base import Likelihood, quantile
from .._likelihoods.choosing import completed, likelihood_named
from .._likelihoods.compatibility import Feature
from .._likelihoods.statistics import Statistics, information_criteria
from .._likelihoods.strata import Stratified
from ..constraints.collection import Entries
from ..constraints.shapes import Between
from ..models._build import as_complex, component_builders
from ..models._model import Model
from ..solver import central_jacobian, labelled
from .assessment import PopulationReport
from .bands import Scatter
from .constraint_tests import tests_frame
from .covariance import MOST_PARAMETERS, Covariance, NoCovarianceError
from .curves import Builder, Curves, NewRows
from .derived import DerivedFormula
from .sparse_covariance import SparseCovariance
from .spread import Spread


class Fit(Curves):
    """The curves, with all that is known of their uncertainty."""

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood, without its estimates."""
        needs = (Feature[name] for name in self.record["needs"] if name != "X_SIGMA")
        return completed(likelihood_named(self.record["arguments"], *needs), self.record["strata"])

    @property
    def statistics(self) -> Statistics:
        """Those of each independent fit."""
        return Statistics(**self.record["statistics"])

    @property
    def total(self) -> Statistics:
        """Those of all together, as numbers."""
        return Statistics._make(self.record["total"][name][0] for name in Statistics._fields)

    @property
    def entries(self) -> Entries:
        """The constraints."""
        return Entries(**self.record["entries"])

    @property
    def population(self) -> PopulationReport | None:
        """What was learnt of any random effects."""
        return self.record["population"]

    @cached_property
    def spread(self) -> Spread | None:
        """The distribution of any random parameters."""
        report = self.population
        return None if report is None else Spread(self.space, self.theta, report)

    def allows(self, *features: Feature) -> bool:
        """Tell whether a refit could have these features too, so that advice may name them."""
        own = [Feature[name] for name in self.record["needs"]]
        own += [Feature.RANDOM] * (self.population is not None)
        return likelihood_named(self.record["arguments"], *own).refusal(*features) is None

    @property
    def criteria(self) -> tuple[float, float, float]:
        """AIC, AICc and BIC."""
        greatest, k = self.record["log_likelihood"], self.record["n_estimated"]
        return information_criteria(greatest, k, float(self.total.n_obs))

    @property
    def has_covariance(self) -> bool:
        """Whether there are few enough parameters, or groups to take them apart."""
        return self.record["covariance"] is not None

    @cached_property
    def covariance(self) -> Covariance | SparseCovariance:
        """The covariance of θ."""
        if (stored := self.record["covariance"]) is None:
            raise NoCovarianceError(
                f"The covariance is not computed for more than {MOST_PARAMETERS} parameters, and "
                f"this fit has {len(self.theta)}. Estimate errors by refitting resampled data."
            )
        return Covariance(*stored) if isinstance(stored, list) else SparseCovariance(stored)

    @property
    def interval_dof(self) -> Array:
        """Each independent fit's degrees of freedom, or inf where the variance is known."""
        dof = self.likelihood.effective_dof(self.statistics.dof, self.statistics.estimates)
        return np.where(self.likelihood.known_variance, np.inf, dof)

    def by_group(self, by_fit: Array) -> Array:
        """Give each group the value of the fit that it is in."""
        return np.broadcast_to(by_fit, (len(self.record["costs"]), *by_fit.shape[1:]))

    def quantiles(self, level: float) -> Array:
        """Return the number of standard errors on each side of each fit's intervals."""
        check_level(level)
        return quantile(self.interval_dof, level)

    def parameter_quantiles(self, level: float) -> Array:
        """As `quantiles`, for each parameter."""
        found = np.empty(len(self.theta))
        found[self.space.index] = self.quantiles(level)
        if self.population is not None:  # a population is known from its labels, and not its rows
            found[self.space.effect_positions] = quantile(self.population["n_labels"] - 1, level)
        return found

    def intervals(self, level: float) -> Limits:
        """Return the parameters' intervals, clipped to their bounds."""
        half = self.parameter_quantiles(level) * self.covariance.parameter_errors()
        lower, upper = self.bounds
        return np.maximum(self.theta - half, lower), np.minimum(self.theta + half, upper)

    def like_y(self, values: Any) -> Any:
        """Join the real and imaginary parts of predictions, if y was complex."""
        if not self.plan["is_complex"]:
            return values
        n_outputs = values.shape[1] // 2
        return as_complex(values, (n_outputs,) if n_outputs > 1 else self.plan["outputs"])

    def question_range(self, curve: Array) -> None:
        """Warn of predictions that no count or share can have as its mean."""
        if self.record["arguments"]["noise"] is None or is_lazy(curve):
            return
        low, high = self.likelihood.curve_range or (-np.inf, np.inf)
        margin = 1e-6 * np.abs(np.nan_to_num(curve)).max()
        if count := np.count_nonzero((curve.real < low - margin) | (curve.real > high + margin)):
            warnings.warn(
                f"{count} predictions lie outside [{low:g}, {high:g}], which noise="
                f"{self.likelihood.name!r} enforces only at the training rows. Add Between with "
                "over= for the range that you need, or use a model that cannot leave it.",
                stacklevel=3,
            )

    def components(self, rows: NewRows) -> dict[str, Array]:
        """Return the values of each term of the model's outer sum."""
        return {
            name: self.predict(rows, b)
            for name, b in component_builders(self.term, self.plan).items()
        }

    def stderr(self, rows: NewRows, build: Builder | None = None) -> Array:
        """Return the standard errors of the curves, or of a part of them.

        Only a new group's curve rests on the population's values, and it gains their spread.
        """
        return rows.map(
            partial(_curve_errors, self.covariance, self.spread, self._differences), build
        )

    @property
    def _differences(self) -> "_Differences":
        if (steps := self.record["steps"]) is None:
            errors = self.covariance.parameter_errors()
            lengths = np.fmax(np.abs(self.theta), np.where(errors < np.inf, errors, 0.0))
            steps = np.cbrt(EPS) * np.where(lengths > 0, lengths, 1.0)
        return _Differences(self.theta, steps, self.bounds)

    def scatter(self, rows: NewRows, X: Any = None) -> Scatter:
        """Return how new readings at these rows scatter about the curves.

        Under `noise_by` they are of the strata that X names, or else of their group's average.
        """
        fits = self.statistics
        dispersion = self.by_group(fits.dispersion)
        factor, share = self._of_strata(rows, X)
        estimates = tuple(map(rows.per_value, self.by_group(fits.estimates).T))
        dof = share * rows.per_value(self.by_group(self.interval_dof))
        if self.spread is not None:
            dof = np.where(rows.groups_of_values() < 0, self.spread.dof, dof)
        # A group with no row that counted is taken to be as noisy as the average one.
        means = np.where(self.record["n_rows"][:, None] > 0, self.record["mean_variances"], np.nan)
        return Scatter(
            replace(self.likelihood, estimates=estimates),
            factor * rows.per_value(dispersion),
            factor * rows.per_value(dispersion[:, None] * means),
            dof,
        )

    def _of_strata(self, rows: NewRows, X: Any) -> tuple[Any, Any]:
        """Return each value's variance over the first stratum's, and its stratum's share."""
        likelihood, averages = self.likelihood, self.record["stratum_variances"]
        if averages is None or not isinstance(likelihood, Stratified):
            return 1.0, 1.0
        if X is None or (by := self.record["arguments"]["noise_by"]) is None:
            return rows.per_value(averages), 1.0
        table = Table(in_memory(X), "X")
        j = table.layout.position(by, "A prediction interval under noise_by")
        texts = label_column(table, j).astype(object).map(label_text, na_action="ignore")
        strata = encode(texts, table.layout.label(j), list(likelihood.labels))
        shape = (len(strata), *self.model.outputs)
        groups = np.maximum(rows.groups_of_values(), 0) * self.record["is_separate"]
        strata = strata.reshape(-1, *[1] * (max(np.ndim(groups), len(shape)) - 1))
        variances, shares = likelihood.stratum_shares(self.statistics.estimates)
        own = np.nan_to_num(groups).astype(int), strata
        return np.where(strata < 0, np.nan, variances[own]), shares[own]

    def band(
        self, rows: NewRows, level: float, kind: str, sigma: Any = None, X: Any = None
    ) -> Limits:
        """Return the interval for the curves, or for new readings; X is as for `scatter`."""
        scatter = self.scatter(rows, X if kind == "prediction" else None)
        limits = partial(scatter.limits, level=level, kind=kind, sigma=sigma)
        curve, error = self.predict(rows), self.stderr(rows)
        if not is_lazy(curve):
            lower, upper = limits(curve, error)
            if curved := self._band_of_new_groups(rows, error, scatter, level, kind, sigma):
                is_new = (rows.groups_of_values() < 0) & ~np.isnan(curved).any(axis=0)
                lower, upper = np.where(is_new, curved, (lower, upper))
            if kind == "confidence" and any(len(each.block) for each in self.model.penalties):
                ends = self._limits_between(rows)
                return np.clip(lower, *ends), np.clip(upper, *ends)
            return lower, upper
        if np.ndim(sigma):
            raise ValueError("With a Dask X, sigma must be one number. Or call X.compute().")
        lower, upper = (
            cast(Any, curve).map_blocks(lambda c, e, k=k: limits(c, e)[k], error, meta=np.zeros(0))
            for k in (0, 1)
        )
        return lower, upper

    def _band_of_new_groups(
        self, rows: NewRows, error: Array, scatter: Scatter, level: float, kind: str, sigma: Any
    ) -> Limits | None:
        """Return the limits, unless there is no new group or the normal ones are exact."""
        if (spread := self.spread) is None or not (rows.groups_of_values() < 0).any():
            return None
        linear = {self.plan["names"][j] for j in self.model.structure.linear or ()}
        is_linear = linear.issuperset(each.name for each in self.space.effects)
        if is_linear and not spread.is_log.any() and self.likelihood.name is None:
            return None
        from .new_groups import new_group_limits

        def curve_at(z: Array) -> Array:
            theta = self.theta.copy()
            theta[spread.positions] = spread.parameters(z)
            return self.predict(rows, theta=np.clip(theta, *self.bounds))

        scatter = scatter._replace(dof=spread.dof)
        with np.errstate(all="ignore"):
            return new_group_limits(
                curve_at, len(spread.positions), error, scatter, level, kind, sigma
            )

    def _limits_between(self, rows: NewRows) -> Limits:
        """Return the tightest limits of the `Between`s that are known to hold at these rows."""
        lower, upper = np.array([-np.inf]), np.array([np.inf])
        for _, shape in labelled(self.record["arguments"]["constraints"]):
            if isinstance(shape, Between):
                holds = self._is_over(shape, rows)
                low = read_limits(shape.lower, -np.inf, "")
                high = read_limits(shape.upper, np.inf, "")
                lower = np.where(holds, np.maximum(lower, low), lower)
                upper = np.where(holds, np.minimum(upper, high), upper)
        return lower, upper

    def _is_over(self, shape: Between, rows: NewRows) -> Array:
        columns = self.plan["columns"]
        position = self.layout.position(shape.feature, "feature")
        place = columns.index(position) if position in columns else 0
        ranges = self.record["x_ranges"] if place == 0 else None  # only the first column's are kept
        ends = [
            given
            if given is not None
            else np.nan
            if ranges is None
            else rows.per_value(ranges[:, k])
            for k, given in enumerate((None, None) if shape.over is None else shape.over)
        ]
        x = rows.map(partial(_column, place))
        return (ends[0] <= x) & (x <= ends[1])

    def constraint_tests(self) -> pd.DataFrame:
        """Return the test of each constraint. Separate fits list one for all groups in turn."""
        fits, count = self.statistics, len(self.entries.names)
        figures = fits.cost_variance, fits.dof, self.interval_dof
        return tests_frame(self.entries, *(np.resize(v, count) for v in figures))

    def quantity_of(self, quantity: Any) -> Callable[[Array], Array]:
        """Return a formula, or the user's function, as a function of θ."""
        if isinstance(quantity, str):
            return DerivedFormula(quantity, self.space).values
        if not callable(quantity):
            raise TypeError(
                "derived takes a formula such as 'log(2)/k', or a function of the parameter "
                f"vector; got {quantity!r:.60}."
            )
        return lambda theta: np.array(
            real_array(quantity(theta), "The result of derived's function")
        )

    def _with_errors(self, quantity: Any) -> tuple[Array, Array, Matrix]:
        """Return a quantity's values, their standard errors and their gradients."""
        with np.errstate(all="ignore"):
            value = (function := self.quantity_of(quantity))(self.theta.copy())
            if isinstance(quantity, str):
                gradients = DerivedFormula(quantity, self.space).gradients(
                    self.theta, self._differences.steps, self.bounds
                )
            else:
                gradients = self._differences.of(lambda theta: function(theta).ravel())
                gradients[:, np.isnan(self.theta)] = 0.0
            errors = self.covariance.stderr(gradients).reshape(value.shape)
        return value, np.where(np.isnan(value), np.nan, errors), gradients

    def derived(self, quantity: Any) -> tuple[Any, Any]:
        """Return the value and the standard error of a formula, or of a function of θ."""
        value, errors, _ = self._with_errors(quantity)
        return (value, errors) if value.ndim else (float(value), float(errors))

    def param_table(self, level: float, derived: Any) -> pd.DataFrame:
        """Return the parameters and some named quantities, with their errors and intervals."""
        if not isinstance(derived, Mapping | None):
            raise TypeError(
                f"derived must be a dict such as {{'half life': 'log(2)/k'}}; got {derived!r:.60}."
            )
        names, quantiles = list(self.space.names), self.parameter_quantiles(level)
        parts = [np.array([self.theta, self.covariance.parameter_errors(), *self.intervals(level)])]
        for name, quantity in (derived or {}).items():
            if name in names:
                raise ValueError(
                    f"derived has {name!r}, which is a parameter. Give it another name."
                )
            value, errors, gradients = self._with_errors(quantity)
            labels = (
                DerivedFormula(quantity, self.space).labels if isinstance(quantity, str) else None
            )
            names += (
                [f"{name}[{label}]" for label in labels or range(value.size)]
                if value.ndim
                else [name]
            )
            # It is known no better than the least known of its parameters.
            used = sparse.csr_array(abs(gradients) > 0).multiply(np.nan_to_num(quantiles))
            half = dense(used.max(axis=1)).ravel() * errors.ravel()
            parts.append(
                np.array(
                    [value.ravel(), errors.ravel(), value.ravel() - half, value.ravel() + half]
                )
            )
        return pd.DataFrame(np.hstack(parts).T, names, ["value", "stderr", "lower", "upper"])

    def group_table(self) -> pd.DataFrame:
        """Return each group's parameters, their errors, and how its fit went."""
        labels, record = group_index(self.space.grouping), self.record
        if labels is None:
            raise ValueError(
                "group_table needs a fit by group. Give by or by_output=True, or write a parameter "
                "in the formula as a[column]."
            )
        pairs = [*zip(self.plan["names"], self.space.index)]
        errors = self.covariance.parameter_errors()
        columns = [(name, self.theta[own]) for name, own in pairs]
        columns += [(f"{name}_stderr", errors[own]) for name, own in pairs]
        columns += [("cost", record["costs"]), ("n_rows", record["n_rows"])]
        columns += [("status", np.array(STATUSES)[record["statuses"]])]
        frame = pd.DataFrame(dict(enumerate(values for _, values in columns)), labels)
        return frame.set_axis([name for name, _ in columns], axis=1)


class _Differences:
    """Central differences at the fitted θ."""

    def __init__(self, theta: Array, steps: Array, bounds: Limits) -> None:
        self.theta, self.steps, self._bounds = theta, steps, bounds

    def of(self, function: Callable[[Array], Array]) -> Array:
        return central_jacobian(function, self.theta, self.steps, self._bounds)


def _column(place: int, model: Model, X: Matrix) -> Array:
    return np.repeat(X[:, place], model.n_outputs).reshape(-1, *model.outputs)


def _curve_errors(
    covariance: Covariance | SparseCovariance,
    spread: Spread | None,
    differences: _Differences,
    model: Model,
    X: Matrix,
) -> Array:
    """Use the model's own gradients where they are finite, and else differences."""
    exact = None if model.jacobian is None else model.jacobian(X, differences.theta)
    if exact is None or not (not is_dense(exact) or all_finite(exact)):
        found = differences.of(lambda theta: model.values(X, theta).ravel())
        exact = found if exact is None else np.where(np.isfinite(dense(exact)), exact, found)
    errors = covariance.stderr(exact)
    if spread is not None:
        errors = np.hypot(errors, row_norms(dense(exact[:, spread.positions]) @ spread.slopes))
    return errors.reshape(-1, *model.outputs)
