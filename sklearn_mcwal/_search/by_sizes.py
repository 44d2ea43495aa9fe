"""The search for a model that knows its parameters' likely sizes, as a differential equation does.

Starts are scattered about those sizes, and fitted roughly. Every other one is first fitted to the
early readings alone, since a cycle has a minimum for each miscount, but few in a short window.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array
from .._common.verbosity import Progress
from .._data.dataset import Dataset
from .._fitting.local_fit import LocalFit, fit_locally, is_better
from .._fitting.single_problem import CallCounter, SingleProblem
from .doubt import judge
from .options import SearchOptions

_ROUNDS, _MOST_CALLS, _DRAWS, _ITERATIONS, _WINDOW_ITERATIONS = 24, 5000, 12, 40, 12
# The quantile of the times that is each round's scale, and the scatter in the logarithm.
_PACES, _SCATTERS = (0.5, 0.5, 0.15, 0.15, 0.9, 0.0), (0.5, 1.0, 1.5, 2.0, 2.5)
# The shares of the times in the growing windows.
_WINDOWS = (0.25, 0.4, 0.65)
# A fit is believed once so many rounds have reached it: the first number if it is close to the
# data, which is within this share of their variance, and else the second.
_AGREEMENT, _DOUBTFUL_AGREEMENT, _CLOSE, _SAME_COST = 3, 6, 0.05, 2e-3
# A cost is level if so many iterations have changed it by less than this share.
_PATIENCE, _LEVEL = 3, 1e-4
_ROUGH_TOL, _MANY_DECADES = 1e-3, 1e4


class SearchBySizes:
    """The fits of one problem from many starts, with the attributes of a `MultiStart`."""

    def __init__(
        self, problem: SingleProblem, given: Array, search: SearchOptions, first: LocalFit | None
    ) -> None:
        defaults, settings = problem.model.defaults, problem.settings
        assert defaults.rough is not None
        self._problem, self._search, self._rng = problem, search, search.generator()
        self._calls = CallCounter(defaults.rough.values)
        self._rough = replace(
            problem.roughly(),
            model=replace(defaults.rough, values=self._calls),
            conditions=[each for each in problem.conditions if not each.on_curve],
            settings=replace(
                settings,
                tol=_ROUGH_TOL,
                constraint_tol=1e-6,
                max_iter=_ITERATIONS,
                verbose=0,
                is_provisional=True,
                is_coercive=True,
            ),
        )
        fixed = problem.bounds[0] == problem.bounds[1]
        # A whole start has had its turn, and has failed.
        self._given = given if np.isnan(given).any() else np.where(fixed, given, np.nan)
        self.best, self.n_calls = first, 0
        self.error: Exception | None = None

    def run(self, n_done: int, bar: Progress) -> None:
        """Try the starts that are due, beyond the `n_done` that have been tried."""
        n_starts, fits = self._search.n_starts, list[LocalFit]()
        best = None
        for number in range(_ROUNDS if isinstance(n_starts, str) else n_starts - n_done):
            if (found := self._round(number)) is not None:
                fits.append(found)
                best = found if is_better(found, best) else best
            bar.update()
            if best and n_starts == "auto" and self._is_settled(best, fits):
                break
        # A path that is about to run away may fail at the tighter tolerance, so others stand by.
        for rough in sorted(fits, key=lambda fit: (fit is not best, fit.cost)):
            if found := self._attempt(self._problem, rough.theta):
                self.best = found if is_better(found, self.best) else self.best
                break
        self.n_calls += self._calls.take()

    def _is_settled(self, best: LocalFit, fits: list[LocalFit]) -> bool:
        self.n_calls += self._calls.take()
        if self.n_calls > _MOST_CALLS:
            return True
        floor = (_ROUGH_TOL * best.solution.linearization.size) ** 2 * _SAME_COST
        agreeing = sum(fit.cost <= (1 + _SAME_COST) * best.cost + floor for fit in fits)
        misfit = judge(self._rough, best)
        is_close = misfit.share < _CLOSE and not misfit.is_gross
        return agreeing >= (_AGREEMENT if is_close else _DOUBTFUL_AGREEMENT)

    def _attempt(self, problem: SingleProblem, start: Array) -> LocalFit | None:
        if problem is not self._problem:
            stop = partial(_stop_when_level, [])
            problem = replace(problem, settings=replace(problem.settings, callback=stop))
        try:
            return fit_locally(problem, start)
        except DOMAIN_ERRORS as error:
            self.error = self.error or error
            return None

    def _round(self, number: int) -> LocalFit | None:
        stages = [*(self._window(share) for share in _WINDOWS if number % 2), self._rough]
        draws, objective = self._draws(number), stages[0].objective()
        costs = np.nan_to_num([objective.evaluate(each).cost for each in draws], nan=np.inf)
        theta, found = draws[np.argmin(costs)], None
        for stage in stages:
            if (found := self._attempt(stage, self._in_logarithms(stage, theta))) is not None:
                theta = found.theta
        return found

    def _in_logarithms(self, problem: SingleProblem, start: Array) -> Array:
        """Return a fit in the logarithms of the parameters whose bounds span many decades."""
        (lower, upper), model = problem.bounds, problem.model
        wide = (lower > 0) & (upper > _MANY_DECADES * lower)
        if not wide.any() or problem.conditions or problem.penalties or model.jacobian is None:
            return start

        def theta_of(u: Array) -> Array:
            return np.clip(np.where(wide, np.exp(u), u), lower, upper)

        def jacobian(X: Array, u: Array) -> Array:
            return model.jacobian(X, theta_of(u)) * np.where(wide, theta_of(u), 1.0)  # type: ignore[misc]

        least, most, first = (np.where(wide, np.log(each), each) for each in (lower, upper, start))
        inner = replace(model, values=lambda X, u: model.values(X, theta_of(u)), jacobian=jacobian)
        found = self._attempt(replace(problem, model=inner, bounds=(least, most)), first)
        return start if found is None else theta_of(found.theta)

    def _window(self, share: float) -> SingleProblem:
        batch = self._rough.data.in_memory()
        times = batch.X[:, self._problem.model.defaults.time]
        enough = np.sort(times)[min(len(self._given) // batch.y[0].size + 1, len(times) - 1)]
        early = batch.take(np.flatnonzero(times <= max(np.quantile(times, share), enough)))
        settings = replace(self._rough.settings, max_iter=_WINDOW_ITERATIONS)
        return replace(self._rough, data=Dataset(early), settings=settings)

    def _draws(self, number: int) -> Array:
        """Return starts inside the bounds, of which the first rounds keep to a partial start."""
        batch = self._rough.data.training()
        lower, upper = self._problem.bounds
        sizes = self._problem.model.defaults.sizes
        assert sizes is not None
        y = batch.y if batch.roots is None else np.where(batch.roots > 0, batch.y, np.nan)
        center = sizes(batch.X, y, self._given, _PACES[number % len(_PACES)])
        scatter = _SCATTERS[min(number // 2, len(_SCATTERS) - 1)]
        draws = center * self._rng.lognormal(0, scatter, (_DRAWS, len(center)))
        # A parameter that may have either sign is mostly positive, as equations are written so.
        flips = (self._rng.random(draws.shape) < 0.15 * (number > 3)) & (lower < 0)
        draws = np.where(flips | (upper <= 0), -draws, draws)
        draws = np.where(np.isnan(self._given) | (number > 3), draws, self._given)
        inward = self._rng.uniform(0.1, 0.9, draws.shape)
        width = np.minimum(
            upper - lower, np.maximum(np.abs(draws), np.abs(np.clip(draws, lower, upper)))
        )
        draws = np.where(draws < lower, lower + inward * width, draws)
        return np.clip(np.where(draws > upper, upper - inward * width, draws), lower, upper)


def _stop_when_level(costs: list[float], state: OptimizeResult) -> None:
    """End a rough fit once its cost has levelled off. It needs no verdict, which may be costly."""
    costs.append(state.cost)
    if len(costs) > _PATIENCE and np.ptp(costs[-_PATIENCE - 1 :]) < _LEVEL * state.cost:
        raise StopIteration
