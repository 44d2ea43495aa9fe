"""One local solve: a run, and a second from a perturbed point where it may be on a saddle.

Plain steps may go first. Unless a sound minimum comes of them, they are forgotten.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import DENSE_LIMIT, TINY, Array, dense, singular_values
from .approach import approach
from .augmented_lagrangian import Check
from .convex.direct import solve_directly
from .history import History
from .iterates.iterate import Iterate
from .perturbation import perturbed
from .problem.problem import Problem
from .results.solution import Solution, conclude
from .resumption import Outcome, better_of, solve_and_confirm
from .run import Run
from .runaway import WEAK, valley_to_infinity
from .settings import Settings
from .verdict.findings import Finding, Verdict


def minimize(
    problem: Problem,
    settings: Settings,
    multipliers: Array | None = None,
    is_outdated: Check | None = None,
) -> Solution:
    """Solve the problem from its start; `multipliers` are first guesses, in the order given.

    `is_outdated` is asked once, near a solution that nonlinear rows hold, whether the caller now
    wants other rows. If so, the last digits are not worth finding, and the status is "stopped".
    """
    if (direct := solve_directly(problem, settings)) is not None:
        return direct
    history = History(settings)
    if (near := approach(problem, settings, history)) is not None:
        with suppress(*DOMAIN_ERRORS):
            outcome = solve_and_confirm(near.run(problem, settings, history), is_outdated)
            if not history.is_full:
                history.limit = settings.max_iter
                found = _solution(outcome, near.first_extents)
                if found.status == "stopped" or (found.converged and not found.degenerate):
                    return found
    if problem.objective.n_jacobians:
        problem.restart_differences()
    if multipliers is not None:
        multipliers = multipliers[problem.order][problem.n_linear :]
    run = Run(problem, settings, History(settings), problem.start, multipliers)
    return _solution(solve_and_confirm(run, is_outdated), run.first.extent)


def _solution(outcome: Outcome, extents: Array) -> Solution:
    """Test a singular end for a saddle and a runaway; `extents` are those at the start."""
    (run, verdict), degenerate = outcome, False
    if _deserves_a_restart(run, verdict) and (other := perturbed(run)) is not None:
        full_rank = max(_rank(run.first), _rank(other.first))
        # J that is just as singular nearby shows a redundant model, and not a saddle.
        if not verdict.converged or verdict.inert or _rank(other.first) > _rank(run.point):
            run, verdict = better_of(Outcome(run, verdict), other, solve_and_confirm)
        rank = _rank(run.point) + len(verdict.steps)  # a step has no column, yet it is placed
        degenerate = _is_singular(run, verdict) and rank < full_rank
    solution = conclude(run, verdict, degenerate)
    has_ended = verdict.converged or verdict.finding is Finding.NOT_STATIONARY
    may_run_away = has_ended and not run.settings.is_coercive
    if may_run_away and (rates := valley_to_infinity(run, verdict, extents)) is not None:
        runaway = verdict._replace(finding=Finding.RUNAWAY, culprits=np.flatnonzero(rates).tolist())
        return replace(conclude(run, runaway, degenerate), valley=rates)
    return solution


def _is_singular(run: Run, verdict: Verdict) -> bool:
    return verdict.singular or (verdict.finding is Finding.MINIMUM and run.model.error_share < 1)


def _deserves_a_restart(run: Run, verdict: Verdict) -> bool:
    if run.history.is_full or run.history.is_stopped:
        return False
    may_be_saddle = verdict.finding is not Finding.PLATEAU and not run.problem.objective.linear
    return _is_singular(run, verdict) and may_be_saddle


def _rank(point: Iterate) -> int:
    """Return the rank of J, counting only what stands well clear of a saddle's near-singularity."""
    norms = point.linearization.norms
    if len(norms) > DENSE_LIMIT:
        return int(np.count_nonzero(norms))
    values = singular_values(dense(point.linearization.factor) / (norms + TINY))
    return int(np.count_nonzero(values > WEAK))
