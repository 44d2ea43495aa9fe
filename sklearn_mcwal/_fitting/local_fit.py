"""One fit from one start: solve, check the constraints on the curve, add rows, and solve again."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._common.linalg import TINY, Array
from ..constraints.collection import Entries, report_entries
from ..constraints.condition import Condition, Review
from ..constraints.on_curve.redundancy import relax_repeats
from ..models._row_independence import check_is_a_curve
from ..solver import (
    NEARLY_FEASIBLE,
    Iteration,
    Linearization,
    Problem,
    Rows,
    Settings,
    Solution,
    UndefinedStartError,
    minimize,
)
from .possible_curve import PossibleCurve
from .single_problem import SingleProblem

_MOST_ROUNDS = 40
# New rows can move the curve to where a count is impossible. It is led back so many times.
_MOST_RETURNS = 5
# Later rounds start near their solutions, where a high penalty makes up for new rows' unknown λ.
_WARM_PENALTY = 1e6
# A slow solve is checked between its rows after so many iterations, lest it end unchecked.
_ROUND_ITERATIONS = 200
# Between its rows, a constraint on the curve should hold to the first multiple of
# `constraint_tol`. Where no more rows can be added, it must hold to the second.
_TARGET_FACTOR, _ACCEPTABLE_FACTOR = 5.0, 300.0
# Costs within this share of each other belong to the same minimum.
_SAME_COST = 1e-7
# A fit that has not converged may be lower by this share, as its constraints on the curve may
# still fail between their rows.
_UNFINISHED = 1e-5
# A change below this share of ‖r‖ is next to nothing.
_IDLE = 1e-4
# In logarithms: a point lies on a valley within the first, and far along it past the second.
_ON_VALLEY, _FAR_ALONG = 0.3, 3.0


class ImpossibleCurveError(UndefinedStartError):
    """The model gives no curve from which the noise could have made the data."""


@dataclass(frozen=True, slots=True)
class LocalFit:
    """A solution, with its constraints as the user gave them and checked on whole intervals."""

    solution: Solution
    entries: Entries
    violation: float

    @property
    def theta(self) -> Array:
        """The parameters."""
        return self.solution.x

    @property
    def cost(self) -> float:
        """The cost."""
        return self.solution.cost

    @property
    def is_feasible(self) -> bool:
        """Whether the constraints hold, at least nearly."""
        return self.solution.converged or self.violation <= NEARLY_FEASIBLE

    @property
    def is_sound(self) -> bool:
        """Whether the fit converged to a point that gives no cause to try another start."""
        return self.solution.converged and not self.solution.degenerate

    @property
    def is_idle(self) -> Array:
        """Marks the parameters whose doubling would change the residuals by next to nothing."""
        effects = self.solution.linearization.norms * np.abs(self.theta)
        return effects < _IDLE * self.solution.residual_norm


def fit_locally(problem: SingleProblem, start: Array, multipliers: Array | None = None) -> LocalFit:
    """Fit from the start. `multipliers` are used if there is one for each row."""
    own = [] if problem.penalties is None else problem.penalties.centering
    if problem.likelihood.curve_range is None:
        return _fit_in_rounds(problem, own, start, multipliers)
    own = [*own, PossibleCurve(problem)]
    for _ in range(_MOST_RETURNS):
        try:
            return _fit_in_rounds(problem, own, start, multipliers)
        except UndefinedStartError:  # the noise may be what forbids it, as with a negative mean
            start, multipliers = _possible_start(problem, own, start), None
    return _fit_in_rounds(problem, own, start, None)


def _possible_start(problem: SingleProblem, own: list[Condition], start: Array) -> Array:
    """Return a point at which the noise model's cost is finite, by way of softer costs."""
    reason = None
    for softer in problem.likelihood.softened():
        start = _fit_in_rounds(replace(problem, likelihood=softer), own, start, None).theta
        if not (reason := problem.invalid_curve_at(start)):
            return start
    raise ImpossibleCurveError(reason)


def _fit_in_rounds(
    problem: SingleProblem, own: list[Condition], start: Array, multipliers: Array | None
) -> LocalFit:
    """Fit under the user's constraints and our `own`, which keep the rows that they gain."""
    start = np.minimum(np.maximum(start, problem.bounds[0]), problem.bounds[1])
    _check_has_a_curve(problem, start)
    given = _begin_on_curve(problem, start) if problem.is_on_curve else problem.conditions
    solution, blocks, review = _solve_until_reviewed(problem, [*given, *own], start, multipliers)
    # At a start of zeros, any model passes.
    if len(solution.history) > 1 or problem.likelihood.moves_x:
        _check_has_a_curve(problem, solution.x)
    solution = _after_review(solution, review, problem.settings)
    violation = max(solution.violation, review.violation)
    return LocalFit(solution, report_entries(given, blocks, solution), violation)


def _solve_until_reviewed(
    problem: SingleProblem, conditions: list[Condition], start: Array, multipliers: Array | None
) -> tuple[Solution, list[Rows], Review]:
    """Return the last round's solution, with the whole history, its rows, and their review."""
    settings = problem.settings
    objective = problem.objective()
    on_curve = problem.is_on_curve
    scale, left, aim = None, settings.max_iter, _TARGET_FACTOR * settings.constraint_tol
    history: tuple[Iteration, ...] = ()
    if problem.needs_no_start and problem.likelihood.curve_range is not None:
        settings = replace(settings, is_coercive=True)
    for later_rounds in reversed(range(_MOST_ROUNDS)):
        if on_curve:
            settings = replace(settings, max_iter=min(left, _ROUND_ITERATIONS))
        blocks = [condition.rows for condition in conditions]
        if problem.has_convex_cost:
            are_linear = all(rows.fun is None or not rows.lower.size for rows in blocks)
            settings = replace(settings, is_convex=are_linear)
        local = Problem(objective, blocks, problem.bounds, start, problem.model.names, scale)
        if multipliers is not None and len(multipliers) != local.n_rows:
            multipliers = None
        is_outdated = partial(_changes_rows, conditions, aim) if on_curve and later_rounds else None
        solution = minimize(local, settings, multipliers, is_outdated)
        left -= len(solution.history)
        if solution.status != "stopped" or is_outdated is None:
            review = _review(conditions, solution.x, solution.linearization, aim)
            # More rows cannot help if the present ones could not be met.
            met = solution.violation <= settings.constraint_tol
            goes_on = solution.status == "max_iter" or (review.changed and met)
            if not (goes_on and left > 0 and later_rounds):
                break
        history += solution.history
        start, scale, multipliers = solution.x, solution.scale, None
        settings = replace(settings, first_penalty=_WARM_PENALTY)
    if history:
        solution = replace(solution, history=history + solution.history)
    return solution, local.blocks, review


def _after_review(solution: Solution, review: Review, settings: Settings) -> Solution:
    """Withdraw "converged" if a constraint fails between its rows."""
    is_cut_short = len(solution.history) >= settings.max_iter
    fails = review.violation > _ACCEPTABLE_FACTOR * settings.constraint_tol
    if not solution.converged or not (fails or (is_cut_short and review.changed)):
        return solution
    mend = "Raise max_iter" if is_cut_short else "Add bounds that keep the curve smooth and finite"
    message = f"Not converged: {review.remark}. {mend}."
    return replace(solution, status="max_iter" if is_cut_short else "stalled", message=message)


def _check_has_a_curve(problem: SingleProblem, theta: Array) -> None:
    if problem.is_on_curve or problem.likelihood.moves_x:
        asker = "constraints on the curve" if problem.is_on_curve else "x_sigma"
        check_is_a_curve(problem.model, problem.data.in_memory().X, theta, asker)


def _begin_on_curve(problem: SingleProblem, start: Array) -> list[Condition]:
    conditions = [condition.begin(start) for condition in problem.conditions]
    relax_repeats(conditions, problem.bounds)
    return conditions


def _changes_rows(
    conditions: list[Condition], aim: float, theta: Array, local: Linearization
) -> bool:
    return _review(conditions, theta, local, aim).changed


def _review(conditions: list[Condition], theta: Array, local: Linearization, aim: float) -> Review:
    """Review every condition, and return the worst, marked as changed if any was."""
    noise = local.noise / (local.size + TINY)
    reviews = [condition.review(theta, aim, noise) for condition in conditions]
    worst = max(reviews, key=lambda review: review.violation, default=Review())
    return replace(worst, changed=True) if any(review.changed for review in reviews) else worst


def is_better(new: LocalFit, old: LocalFit | None) -> bool:
    """Prefer the feasible, then the lower cost, and at the same cost the converged or the older."""
    if old is None:
        return True
    if not (new.is_feasible and old.is_feasible):
        return new.is_feasible or (not old.is_feasible and new.violation < old.violation / 2)
    if _is_rounding_of(new, old) or _is_rounding_of(old, new):
        return new.solution.valley is not None
    if same_cost(new, old):
        return (new.solution.converged, new.is_sound) > (old.solution.converged, old.is_sound)
    return new.cost < old.cost


def _is_rounding_of(fit: LocalFit, runaway: LocalFit) -> bool:
    """Tell whether a fit lies so far along another's valley that rounding makes false minima."""
    rates = runaway.solution.valley
    if rates is None or fit.solution.valley is not None:
        return False
    if fit.solution.converged and not fit.solution.is_rough:
        return False
    is_same = fit.theta == runaway.theta  # as on a bound of 0
    logs = np.where(is_same, 0.0, np.log(fit.theta / runaway.theta))
    along = logs @ rates / (rates @ rates)
    is_on_valley = (np.abs(logs - along * rates) < _ON_VALLEY).all()
    return bool(np.count_nonzero(rates) > 1 and abs(along) > _FAR_ALONG and is_on_valley)


def same_cost(one: LocalFit, other: LocalFit) -> bool:
    """Tell whether the costs differ by no more than tolerances and noise can explain."""
    lower = min(one, other, key=lambda fit: fit.cost).solution
    noise, size = lower.linearization.noise, lower.linearization.size
    margin = _SAME_COST * lower.cost + 10 * noise * (lower.residual_norm + 10 * noise)
    if one.solution.converged != other.solution.converged:  # a slight violation buys some cost
        violation = max(one.violation, other.violation)
        margin += _UNFINISHED * lower.cost + 10 * violation * lower.residual_norm * size
    return abs(one.cost - other.cost) <= margin
