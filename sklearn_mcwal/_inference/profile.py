"""Profile intervals: hold one parameter, refit the others, and see where the cost has risen enough.

The interval is where τ = √(2 (cost − least cost) / s²) stays below Student's t. For a linear model
τ is the distance in standard errors, so a secant search on it needs few fits.
"""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._common.linalg import Array, Limits
from .._common.names import list_names
from .._core.joint_problem import independent_fits
from .._core.problem import Arguments, Problem
from .._data.dataset import Dataset
from .._data.targets import Observations
from .._fitting.local_fit import LocalFit, fit_locally
from .._fitting.reweighting import settle_weights
from .._fitting.single_problem import SingleProblem
from .._groups.loading import GroupedDataset
from .._random.problem import Population, population_of
from .._search.best_fit import find_fit
from .._search.options import SearchOptions
from ..solver import InfeasibleConstraintsError, UndefinedStartError
from .fit import Fit
from .reposing import posed_again

# τ is found to this share of t, and a limit of the feasible values to this share of its distance.
_ACCURACY, _LIMIT_ACCURACY = 1e-6, 1e-8
# The profile never rises enough if it has not done so at the first multiple of the first step, or
# at the second multiple of the distance where it levelled off.
_FAR, _LEVEL = 1e9, 1e3
_MOST_FITS, _MOST_ITERATIONS = 100, 100
# τ is found only to this share where refits do not converge.
_ROUGH = 1e-3
# Two points are close within this share of their distance. A profile that is flat at so many first
# steps, where refits begin to fail by rounding, has reached its asymptote.
_CLOSE, _DISTANT = 0.05, 100.0
# Data that change the cost at the fitted parameters by more than this share are other data.
_SAME_COST, _SAME_LIKELIHOOD = 1e-6, 1e-3
# Residuals below this share of y are rounding.
_ROUNDING = 1e-12


class Center(NamedTuple):
    """The fit around which to profile, Student's t, and the rise in twice the cost at τ = 1."""

    theta: Array
    errors: Array
    quantile: float
    cost: float
    cost_variance: float


class _Probe(NamedTuple):
    """A distance from the fit, in first steps, and τ/t there."""

    distance: float
    rise: float


_NONE_OUTSIDE = _Probe(math.inf, math.inf)


def profile_fit(fit: Fit, arguments: Arguments, data: Observations, level: float) -> Limits:
    """Return the ends for every parameter, from the data that were fitted."""
    errors, fits, theta = fit.covariance.parameter_errors(), fit.statistics, fit.theta
    ends, quantiles = np.full((2, len(theta)), np.nan), fit.quantiles(level)
    problem, rows = posed_again(fit, arguments, data, "profile_conf_int")
    if fit.population is not None:
        return _of_population(fit, problem, rows, level)
    # A parameter that is NaN has no effect on r.
    start = np.clip(np.nan_to_num(theta, nan=1.0), *fit.bounds)
    for k, own, single in independent_fits(problem, rows, start, fit.record["plans"]):
        if not np.isnan(fits.cost[k]):
            likelihood = replace(single.likelihood, estimates=tuple(fits.estimates[k]))
            cost = fits.cost[k]
            if single.penalties is not None:  # their weights stay those of the fit
                penalties = single.penalties.with_weights(fit.record["penalties"][k]["weights"])
                single = replace(single, penalties=penalties)
                cost = cost + penalties.cost(start[own])
            figures = quantiles[k], cost, fits.cost_variance[k]
            center = Center(start[own], errors[own], *figures)
            searches = len(own) == len(fit.plan["names"])  # there is no search over many groups
            ends[:, own] = _intervals(replace(single, likelihood=likelihood), center, searches)
    return ends[0] + 0 * theta, ends[1] + 0 * theta


def _of_population(fit: Fit, problem: Problem, data: Dataset, level: float) -> Limits:
    """Profile the marginal likelihood. A mode has none, and keeps its usual interval."""
    assert fit.population is not None and isinstance(data, GroupedDataset)
    ends, psi = np.array(fit.intervals(level)), fit.population["variables"]
    population = Population(problem, data.rows, fit.theta[population_of(problem)[1]])
    likelihood = replace(problem.spec.likelihood, estimates=tuple(fit.statistics.estimates[0]))
    marginal, point = population.restored(likelihood, fit.theta, psi)
    if (
        abs(point.value + fit.population["log_likelihood"])
        > _SAME_LIKELIHOOD * marginal.laplace.n_obs
    ):
        raise ValueError("profile_conf_int needs the X, y, weights and errors that fit was given.")
    if marginal.penalties is not None:
        marginal = replace(
            marginal,
            penalties=marginal.penalties.with_weights(fit.record["penalties"][0]["weights"]),
        )
    positions, cost = population.positions, marginal.objective().evaluate(psi).cost
    errors = fit.covariance.parameter_errors()
    quantiles = fit.parameter_quantiles(level)
    for k, j in enumerate(positions.tolist()):
        alone = np.where(np.arange(len(psi)) == k, errors[j], 0.0)
        center = Center(psi, alone, quantiles[j], cost, marginal.laplace.unit(point))
        ends[:, j] = [end[k] for end in _intervals(marginal, center, False)]
    return ends[0], ends[1]


def _intervals(problem: SingleProblem, fitted: Center, searches: bool) -> tuple[Array, Array]:
    """Return the ends for every parameter. If `searches`, a failed refit tries other starts."""
    quantile, errors = fitted.quantile, fitted.errors
    if problem.likelihood.follows_curve:  # the weights stay those of the fit
        problem = problem.with_noise_held(fitted.theta)
    profile = _Profile(problem, fitted, searches)
    ends = np.array([fitted.theta, fitted.theta])
    exact = fitted.cost_variance <= (_ROUNDING * problem.data.totals.size) ** 2
    for j in np.flatnonzero((errors == np.inf) if exact else (errors > 0)).tolist():
        step = quantile * errors[j] if errors[j] < np.inf else abs(fitted.theta[j]) or 1.0
        ends[:, j] = profile.end(j, -step), profile.end(j, step)
    if profile.doubtful:
        warnings.warn(
            f"A refit did not converge, or found a lower cost than the fit, in the profile of "
            f"{list_names(profile.doubtful)}. Those intervals may be too narrow. Refit with more "
            "n_starts, or add bounds.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return ends[0], ends[1]


class _Profile:
    def __init__(self, problem: SingleProblem, fitted: Center, searches: bool) -> None:
        self._problem, self._theta, self._quantile = problem, fitted.theta, fitted.quantile
        self._searches = searches
        self._variance, self._cost = fitted.cost_variance, fitted.cost
        self._variance = max(self._variance, (_ROUNDING * problem.data.totals.size) ** 2)
        self.doubtful: list[str] = []
        whole = replace(problem, separable_rows=problem.separable_rows and problem.model.row_wise)
        cost = whole.objective().evaluate(fitted.theta).cost
        if not problem.likelihood.has_density and problem.likelihood.is_learnt_in_profiles:
            cost = self._learnt_cost(problem, fitted.theta)
        if (
            abs(cost - self._cost)
            > _SAME_COST * self._cost + (_ROUNDING * problem.data.totals.size) ** 2
        ):
            raise ValueError(
                f"profile_conf_int needs the X, y, weights and errors that fit was given, but "
                f"these have the cost {cost:.6g} and the fit has {self._cost:.6g}."
            )
        if problem.likelihood.is_learnt_in_profiles:
            self._cost = self._learnt_cost(problem, fitted.theta)

    def _refit(
        self, held: SingleProblem, start: Array, search: SearchOptions
    ) -> tuple[LocalFit, float]:
        if held.likelihood.is_learnt_in_profiles:
            fit, _, posed = settle_weights(held, fit_locally(held.roughly(), start))
            return fit, self._learnt_cost(posed, fit.theta)
        if self._searches and not held.likelihood.follows_curve:
            fit = find_fit(held, start, None, search).fit
        else:
            fit = fit_locally(held, start)
        return fit, fit.cost

    def _learnt_cost(self, problem: SingleProblem, theta: Array) -> float:
        batch = problem.data.in_memory()
        curve = problem.model.values(batch.X, theta)
        cost = problem.likelihood.profile_cost(batch, curve, self._variance)
        return cost + (0.0 if problem.penalties is None else problem.penalties.cost(theta))

    def _rise(
        self, j: int, value: float, start: Array, search: SearchOptions
    ) -> tuple[float, Array, str]:
        """Return τ/t, which is inf where no fit is feasible, the next start, and the status."""
        lower = self._problem.bounds[0].copy()
        upper = self._problem.bounds[1].copy()
        start = start.copy()
        lower[j] = upper[j] = start[j] = value
        settings = self._problem.settings
        # τ² is off by about the square of this tolerance, times the number of values.
        tol = max(settings.tol, math.sqrt(_ACCURACY / self._problem.data.totals.counts.sum()) / 3)
        settings = replace(settings, tol=tol, max_iter=min(settings.max_iter, _MOST_ITERATIONS))
        held = replace(self._problem, bounds=(lower, upper), settings=settings)
        try:
            fit, cost = self._refit(held, start, search)
        except (InfeasibleConstraintsError, UndefinedStartError):
            return math.inf, start, "converged"
        if not fit.solution.converged and fit.violation > self._problem.settings.constraint_tol:
            return math.inf, start, "converged"
        squared = 2 * (cost - self._cost) / self._variance
        if squared < -1e-2:
            self.doubtful.append(self._problem.model.names[j])
        # A parameter that has run off on to a plateau would hold the next refit there.
        is_idle = fit.is_idle & (np.abs(fit.theta) > np.abs(start))
        theta = np.where(is_idle, start, fit.theta)
        return math.sqrt(max(squared, 0.0)) / self._quantile, theta, fit.solution.status

    def end(self, j: int, step: float) -> float:
        """Return the end of parameter j's interval in the direction of the first step."""
        center, limit = self._theta[j], self._problem.bounds[int(step > 0)][j]
        if center == limit or self._variance == math.inf:
            return limit
        # The furthest point inside the interval, and the nearest outside.
        inside, outside = _Probe(0.0, 0.0), _NONE_OUTSIDE
        furthest = (limit - center) / step
        distance, start, status = min(1.0, furthest), self._theta, "converged"
        is_exact, has_searched, has_retried_leap = True, False, False
        last_side, halve, flat_since = None, False, 0.0
        for _ in range(_MOST_FITS):
            value = limit if distance == furthest else center + distance * step
            rise, theta, status = self._rise(j, value, start, SearchOptions(1))
            if rise > 1 and status == "max_iter" and not has_searched:
                rise, theta, status = self._rise(j, value, start, SearchOptions())
                has_searched = rise > 1
            is_exact &= status == "converged"
            is_erratic = distance < outside.distance and outside.rise + _CLOSE < rise < math.inf
            if is_erratic and not is_exact:
                value, status = center + outside.distance * step, "max_iter"
                break
            if abs(rise - 1) <= (_ACCURACY if is_exact else _ROUGH):
                break
            is_level = 0 < _LEVEL * flat_since < distance and abs(rise - inside.rise) < _ROUGH
            if rise < 1 and (distance == furthest or distance > _FAR or is_level):
                return limit
            halve, last_side = last_side == (rise < 1) and not halve, rise < 1
            if rise < 1:
                flat_since = flat_since if abs(rise - inside.rise) < _ROUGH else distance
                inside, start = _Probe(distance, rise), theta
            else:
                outside = _Probe(distance, rise)
            if inside.distance == outside.distance:  # the earlier refit had stopped short
                if inside.distance > _DISTANT and inside.distance > 3 * flat_since:
                    return limit
                outside, has_retried_leap = _NONE_OUTSIDE, False
            gap = (outside.distance - inside.distance) / max(inside.distance, 1.0)
            is_leap = gap < _CLOSE and 4 * _CLOSE < outside.rise - inside.rise < math.inf
            if is_leap and not has_retried_leap:  # refit it from nearby
                distance, has_retried_leap = outside.distance, True
                continue
            if gap <= (_LIMIT_ACCURACY if is_exact and not is_leap else _ROUGH):
                value = center + inside.distance * step
                break
            distance = min(_next_distance(inside, outside, halve), furthest)
        if status == "max_iter":
            self.doubtful.append(self._problem.model.names[j])
        return value


def _next_distance(inside: _Probe, outside: _Probe, halve: bool) -> float:
    """Go further out while there is no bracket; then take the secant, or halve if that is slow."""
    (near, low), (far, high) = inside, outside
    if far == math.inf:
        return near * (min(max(1.1 / low, 1.3), 4.0) if low and near < 100 else 10.0)
    secant = near + (far - near) * (1 - low) / (high - low)
    slow = halve and min(1 - low, high - 1) > 0.02
    return (near + far) / 2 if high == math.inf or slow else secant
