"""One fit from one start: solve, check the constraints on the curve, add rows, and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from ..constraints.collection import Entries, report_entries
from ..constraints.condition import Condition, Review
from ..solver.driver import minimize
from ..solver.linalg import TINY, Array
from ..solver.problem import Problem
from ..solver.solution import Solution
from .job import Job

_MOST_ROUNDS = 40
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
    conditions = [condition.begin(start) for condition in job.conditions]
    history: list[tuple[float, ...]] = []
    scale = None
    for _ in range(_MOST_ROUNDS):
        blocks = [condition.rows for condition in conditions]
        problem = Problem(objective, blocks, job.bounds, start, job.model.names, scale)
        if multipliers is not None and len(multipliers) != len(problem.lower):
            multipliers = None
        solution = minimize(problem, settings, multipliers)
        history += solution.history
        entries = report_entries(conditions, problem.blocks, solution)
        review = _review(conditions, solution, _AIM * settings.constraint_tol)
        left = job.settings.max_iter - len(history)
        if not review.changed or solution.status in ("infeasible", "max_iter") or left < 1:
            break
        start, scale, multipliers = solution.at.x, solution.at.scale, None
        settings = replace(settings, max_iter=left)
    solution.history = history
    if solution.converged and review.violation > _ACCEPTABLE * settings.constraint_tol:
        solution.status = "max_iter" if left < 1 else "stalled"
        solution.message = f"Not converged: {review.remark}. " + (
            "Raise max_iter." if left < 1 else "Add bounds that keep the curve smooth and finite."
        )
    elif solution.status == "max_iter":  # the last round had only what the others left
        given, used = (f"max_iter={s.max_iter} " for s in (job.settings, settings))
        solution.message = solution.message.replace(used, given)
    violation = max(solution.at.violation, review.violation)
    return Fit(solution, entries, violation, objective.differences.noise)


def _review(conditions: list[Condition], solution: Solution, aim: float) -> Review:
    """Review every condition, and return the worst, marked as changed if any was."""
    at = solution.at
    noise = at.local.noise / (at.local.size + TINY)
    reviews = [condition.review(at.x, aim, noise) for condition in conditions]
    worst = max(reviews, key=lambda review: review.violation, default=Review())
    return replace(worst, changed=True) if any(review.changed for review in reviews) else worst
