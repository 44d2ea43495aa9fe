"""The bootstrap (Efron, 1979): draw new data, refit under the constraints, and take quantiles."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.exceptions import ConvergenceWarning

from .._common.checks import DOMAIN_ERRORS, check_integer, check_level
from .._common.linalg import Array, Limits, is_dense
from .._common.verbosity import Progress, progress_bar, warnings_silenced
from .._common.workers import in_parallel
from .._core.problem import Problem, priors_within_groups
from .._core.space import ParameterSpace
from .._data.dask_arrays import in_memory
from .._data.dataset import Dataset
from .._data.intake import Intake
from .._groups.loading import GroupedDataset
from .._groups.results import CONVERGED
from .._groups.rows import GroupedRows
from .._inference.fit import Fit
from .._search.options import SearchOptions
from .._solving.separate import fit_separately
from .._solving.solve import solve_posed
from ..constraints.parameters import Parameters
from .parts import Part, is_training, parts_of
from .resampling import Sampler, chosen_kind, sampler

# Draws are made and fitted so many values at a time.
_MOST_VALUES = 2_000_000


class Bootstrap:
    """The refits of `ConstrainedLeastSquaresRegressor.bootstrap`, and their percentile limits.

    Attributes
    ----------
    params : DataFrame
        A row for each draw that converged, by its number. Of separate fits, a group that did not
        has NaN. With random effects, there are only the population's values.
    n_failed : int
        The number of draws in which some fit did not converge.
    kind : {"residuals", "model", "rows"}
        How the data were drawn.
    """

    def __init__(self, fit: Fit, thetas: Array, kind: str) -> None:
        has_failed = np.isnan(thetas[:, ~np.isnan(fit.theta)])
        shown = np.unique(fit.space.population_index)
        kept = np.flatnonzero(~has_failed.all(axis=1))
        self._record = fit.record
        self._theta = fit.theta
        self._owner = fit.owner
        self._thetas = thetas[kept]
        self.params = pd.DataFrame(
            thetas[np.ix_(kept, shown)], kept, np.array(fit.space.names)[shown]
        )
        self.n_failed, self.kind = int(has_failed.any(axis=1).sum()), kind

    def __repr__(self) -> str:
        return f"<Bootstrap of {self.kind}: {len(self.params)} draws, {self.n_failed} failed>"

    @property
    def _fit(self) -> Fit:
        return Fit(self._record, self._theta, self._owner)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return the parameters' limits.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.

        Returns
        -------
        DataFrame
            `lower` and `upper`, by parameter.
        """
        lower, upper = _percentiles(self.params.to_numpy(), level)
        return pd.DataFrame({"lower": lower, "upper": upper}, self.params.columns)

    def derived(self, quantity: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Return the limits of a quantity that follows from the parameters.

        Parameters
        ----------
        quantity : str or callable
            As for the estimator's `derived`.
        level : float, default=0.95
            The coverage.

        Returns
        -------
        lower, upper : float or ndarray
            The limits.
        """
        fit = self._fit
        function = fit.quantity_of(quantity)
        with np.errstate(all="ignore"):
            values = np.array([function(theta.copy()) for theta in self._thetas])
            of_population = function(_without_modes(fit.space, fit.theta))
            reads_modes = np.isnan(of_population) > np.isnan(function(fit.theta.copy()))
        if reads_modes.any():
            raise ValueError(
                "With random, the draws are of other groups, so the bootstrap has only the "
                "population's values. For one group's own, use the estimator's derived."
            )
        is_undefined = np.isnan(values).reshape(len(values), -1).any(axis=1)
        if count := np.count_nonzero(is_undefined > np.isnan(self._thetas).any(axis=1)):
            warnings.warn(
                f"The quantity is undefined in {count} draws, which are left out.", stacklevel=2
            )
        lower, upper = _percentiles(values, level)
        return (lower, upper) if values.ndim > 1 else (float(lower), float(upper))

    def band(self, X: Any, level: float = 0.95) -> tuple[Array, Array]:
        """Return the limits of the curve; with random effects, of the population's.

        Parameters
        ----------
        X : array-like or DataFrame
            The data, as for `predict`.
        level : float, default=0.95
            The coverage.

        Returns
        -------
        lower, upper : ndarray
            The ends, in the shape of the predictions.
        """
        fit = self._fit
        rows = fit.locate(in_memory(X))
        if fit.population is not None and (rows.groups_of_values() >= 0).any():
            warnings.warn(
                "With random, this band is for the population's curve, whatever the labels in X. "
                "For a group's own curve, use predict_interval.",
                stacklevel=2,
            )
        lower, upper = _percentiles(
            np.array([fit.predict(rows, theta=each) for each in self._thetas]), level
        )
        return fit.like_y(lower), fit.like_y(upper)


def _without_modes(space: ParameterSpace, theta: Array) -> Array:
    return np.where(np.isin(np.arange(len(theta)), space.population_index), theta, np.nan)


def _percentiles(draws: Array, level: float) -> Limits:
    """Take the (n + 1)α-th of n draws, as Davison and Hinkley (1997) do."""
    check_level(level)
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
    with warnings_silenced():  # a group that failed has only NaN
        lower, upper = quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return lower, upper


def run_bootstrap(
    fit: Fit, problem: Problem, data: Dataset, n: int, kind: str, random_state: Any
) -> Bootstrap:
    """Draw in this process alone, so that the result does not depend on the workers."""
    check_integer(n, 2, "n")
    search, parts = problem.spec.search, list(parts_of(fit, problem, data))
    if not is_training(fit, data, parts):
        raise ValueError(
            "bootstrap needs the X, y, weights and errors that fit was given, in the same order."
        )
    kind = chosen_kind(kind, fit, parts)
    rng = SearchOptions(1, random_state).generator()
    spec = replace(problem.spec.quiet(), search=SearchOptions(1, None, search.n_jobs))
    problem, thetas = replace(problem, spec=spec), np.full((n, len(fit.theta)), np.nan)
    with progress_bar(search.verbose > 0, n * len(parts), "refits") as bar, warnings_silenced():
        for part in parts:
            refit = _side_by_side if _are_groups(problem, part) else _one_by_one
            draw = sampler(kind, fit, part)
            thetas[:, part.positions] = list(refit(fit, problem, part, draw, n, rng, bar))
    if np.isnan(thetas).all():
        raise ValueError(
            "No draw of the bootstrap converged. Check the fit's own message_, or add bounds."
        )
    thetas[:, fit.space.index] = thetas[:, fit.space.population_index]
    if (found := Bootstrap(fit, thetas, kind)).n_failed:
        warnings.warn(
            f"{found.n_failed} of {n} draws did not converge, and are left out. The limits may be "
            f"too narrow, as such draws are often the extreme ones. Add bounds, or simplify the "
            f"model.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return found


def _are_groups(problem: Problem, part: Part) -> bool:
    """Tell whether the draws can be fitted as the groups of one separate fit."""
    if problem.space.grouping["columns"]:
        return problem.is_separate
    return part.batch.correlation is None and is_dense(part.batch.X) and not problem.priors


def _with_new_priors(problem: Problem, rng: np.random.Generator) -> Problem:
    """Draw each prior's mean too, as a prior counts as one more reading."""
    if not problem.priors:
        return problem
    priors = [each._replace(mean=float(rng.normal(each.mean, each.sd))) for each in problem.priors]
    within = priors_within_groups(priors) if problem.space.grouping["columns"] else priors
    return replace(problem, priors=priors, spec=replace(problem.spec, priors=within))


def _batch_sizes(n: int, size: int) -> Array:
    return np.diff([*range(0, n, max(size, 1)), n])


def _side_by_side(
    fit: Fit,
    problem: Problem,
    part: Part,
    draw: Sampler,
    n: int,
    rng: np.random.Generator,
    bar: Progress,
) -> Iterator[Array]:
    """Fit the draws as separate groups, and so in lockstep where that applies."""
    spec = replace(problem.spec, plan=fit.record["plans"].get(part.number, fit.plan))
    problem = replace(problem, spec=spec)
    own = problem.parameters.take(part.positions)
    for count in _batch_sizes(n, 1 if problem.priors else _MOST_VALUES // part.batch.y.size):
        values = Parameters(*(np.repeat(side[:, None], count, axis=1) for side in own))
        fits = fit_separately(_with_new_priors(problem, rng).spec, draw(rng, count), values, bar)
        yield from np.where(fits.status[:, None] == CONVERGED, fits.theta, np.nan)


def _one_by_one(
    fit: Fit,
    problem: Problem,
    part: Part,
    draw: Sampler,
    n: int,
    rng: np.random.Generator,
    bar: Progress,
) -> Iterator[Array]:
    n_jobs = problem.spec.search.n_jobs
    quiet = replace(problem, spec=problem.spec.quiet())
    run = starmap if effective_n_jobs(n_jobs) == 1 else partial(in_parallel, n_jobs)
    for count in _batch_sizes(n, _MOST_VALUES // part.batch.y.size):
        calls = [(_with_new_priors(quiet, rng), draw(rng, 1)) for _ in range(count)]
        for theta in run(_refit, calls):
            bar.update()
            yield theta


def _refit(problem: Problem, rows: GroupedRows) -> Array:
    grouping = problem.space.grouping
    data = (
        GroupedDataset(rows, grouping["cells"], Intake())
        if grouping["columns"]
        else Dataset(rows.batch)
    )
    with np.errstate(all="ignore"), warnings_silenced():
        try:
            result = solve_posed(problem, data, None)[0]
        except DOMAIN_ERRORS:
            return np.full(problem.space.size, np.nan)
    has_converged = (result.statuses == CONVERGED) | np.isnan(result.costs)  # or has no rows
    return np.where(has_converged.all(), result.theta, np.nan)
