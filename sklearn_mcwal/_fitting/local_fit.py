"""One fit from one start: solve, check the constraints on the curve, add rows, and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from ..constraints.collection import Entries, report_entries
from ..constraints.condition import Condition, Review
from ..constraints.redundancy import relax_repeats
from ..solver.driver import minimize
from ..solver.linalg import TINY, Array
from ..solver.problem import Problem
from ..solver.solution import Solution
from .job import Job
from .row_check import check_is_a_curve

_MOST_ROUNDS = 40
# Later rounds start near their solutions, where a high penalty makes up for new rows' unknown λ.
_WARM_PENALTY = 1e6
# A slow solve is checked between its rows after so many iterations, lest it end unchecked.
_ROUND_ITERATIONS = 200
# Between its rows, a constraint on the curve should hold to the first multiple of
# `constraint_tol`. Where no more rows can be added, it must hold to the second.
_AIM, _ACCEPTABLE = 5.0, 300.0
# A fit that has not converged counts as feasible up to this violation.
_NEARLY_FEASIBLE = 1e-6


@dataclass(slots=True)
class Fit:
    """A solution, with its constraints as the user gave them and checked on whole intervals.

    `noise` is the model's relative noise beyond rounding.
    """

    solution: Solution
    entries: Entries
    violation: float
    noise: float

    @property
    def theta(self) -> Array:
        """The parameters."""
        return self.solution.at.x

    @property
    def cost(self) -> float:
        """The cost."""
        return self.solution.at.cost

    @property
    def is_feasible(self) -> bool:
        """Whether the constraints hold, at least nearly."""
        return self.solution.converged or self.violation <= _NEARLY_FEASIBLE

    @property
    def is_sound(self) -> bool:
        """Whether the fit converged to a point that gives no cause to try another start."""
        return self.solution.converged and not self.solution.suspect


def fit_locally(job: Job, start: Array, multipliers: Array | None = None) -> Fit:
    """Fit from the start. `multipliers` are used if there is one for each row."""
    settings, objective = job.settings, job.objective()
    start = np.minimum(np.maximum(start, job.bounds[0]), job.bounds[1])
    on_curve = any(condition.on_curve for condition in job.conditions)
    conditions = _begin_on_curve(job, start) if on_curve else job.conditions
    history: list[tuple[float, ...]] = []
    scale, left = None, settings.max_iter
    for _ in range(_MOST_ROUNDS):
        if on_curve:
            settings = replace(settings, max_iter=min(left, _ROUND_ITERATIONS))
        blocks = [condition.rows for condition in conditions]
        problem = Problem(objective, blocks, job.bounds, start, job.model.names, scale)
        fits = multipliers is not None and len(multipliers) == len(problem.lower)
        solution = minimize(problem, settings, multipliers if fits else None)
        history += solution.history
        left -= len(solution.history)
        entries = report_entries(conditions, problem.blocks, solution)
        review = _review(conditions, solution, _AIM * settings.constraint_tol)
        # More rows cannot help where those that there are could not be met.
        met = solution.at.violation <= settings.constraint_tol
        if not (solution.status == "max_iter" or (review.changed and met)) or left < 1:
            break
        start, scale, multipliers = solution.at.x, solution.at.scale, None
        settings = replace(settings, first_penalty=_WARM_PENALTY)
    if on_curve and len(history) > 1:  # a start of zeros hides what the solution shows
        check_is_a_curve(job.model, job.data.at_hand().X, solution.at.x)
    solution.history = history
    if solution.converged and review.violation > _ACCEPTABLE * settings.constraint_tol:
        solution.status = "max_iter" if left < 1 else "stalled"
        mend = "Raise max_iter" if left < 1 else "Add bounds that keep the curve smooth and finite"
        solution.message = f"Not converged: {review.remark}. {mend}."
    violation = max(solution.at.violation, review.violation)
    return Fit(solution, entries, violation, objective.differences.noise)


def _begin_on_curve(job: Job, start: Array) -> list[Condition]:
    check_is_a_curve(job.model, job.data.at_hand().X, start)
    conditions = [condition.begin(start) for condition in job.conditions]
    relax_repeats(conditions, job.bounds)
    return conditions


def _review(conditions: list[Condition], solution: Solution, aim: float) -> Review:
    """Review every condition, and return the worst, marked as changed if any was."""
    at = solution.at
    noise = at.local.noise / (at.local.size + TINY)
    reviews = [condition.review(at.x, aim, noise) for condition in conditions]
    worst = max(reviews, key=lambda review: review.violation, default=Review())
    return replace(worst, changed=True) if any(review.changed for review in reviews) else worst
