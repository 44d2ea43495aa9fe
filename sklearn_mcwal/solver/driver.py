"""One local solve, with a second run from a nudged point where the first ends in doubt.

Derivatives cannot lead away from a symmetric saddle, such as two equal exponentials, or from a
point where a violated constraint has no gradient. A nudge does.
"""

import numpy as np

from .augmented_lagrangian import run
from .certificate import Verdict
from .checks import DOMAIN_ERRORS
from .history import History
from .iterate import Iterate
from .linalg import DENSE_LIMIT, TINY, Array, dense, irregular_signs, svd
from .problem import Problem
from .settings import Settings
from .solution import Solution, report
from .state import State
from .valley import WEAK

# The nudge moves each variable by up to this share of its size.
_NUDGE = 0.1
# A second run must lower the cost by this share to replace the first.
_LEAST_GAIN = 1e-7
_MOST_NUDGES = 3


def minimize(problem: Problem, settings: Settings, multipliers: Array | None = None) -> Solution:
    """Solve the problem from its start; `multipliers` are first guesses, in the order given."""
    history = History(settings)
    if multipliers is not None:
        multipliers = multipliers[problem.order][problem.n_linear :]
    state = State(problem, settings, history, problem.start, multipliers)
    verdict = run(state)
    seen = [state.first]
    for attempt in range(_MOST_NUDGES):
        if not _deserves_a_nudge(state, verdict):
            break
        n_rows = len(history.rows)
        other = _nudged(state, (-1.0) ** attempt)
        if other is None:
            break
        seen.append(other.first)
        if (
            verdict.status == "converged"
            and _rank(other.first) <= _rank(state.at)
            and not verdict.inert
        ):
            break
        other_verdict = run(other)
        if other_verdict.status == "stopped":
            return report(other, other_verdict, False)
        if _is_better(other, other_verdict, state, verdict):
            state, verdict = other, other_verdict
        else:
            del history.rows[n_rows:]
            break
    lost_rank = verdict.doubtful and _rank(state.at) < max(map(_rank, seen))
    return report(state, verdict, lost_rank)


def _deserves_a_nudge(state: State, verdict: Verdict) -> bool:
    if len(state.history.rows) >= state.settings.max_iter:
        return False
    if verdict.status == "infeasible":
        return True
    return verdict.doubtful and not verdict.saturated and not state.problem.objective.linear


def _nudged(state: State, sign: float) -> State | None:
    at, problem = state.at, state.problem
    lengths = np.where(np.abs(at.x) > 1e-2 * at.extent, at.reach, at.extent)
    move = sign * _NUDGE * lengths * irregular_signs(len(at.x))
    move[problem.region.clip(at.x + move) == at.x] *= -1
    x = problem.region.nearest(problem.region.clip(at.x + move), 1 / lengths)
    try:
        return None if x is None else State(problem, state.settings, state.history, x, None)
    except DOMAIN_ERRORS:
        return None


def _is_better(new: State, new_verdict: Verdict, old: State, old_verdict: Verdict) -> bool:
    feasible = new.at.violation <= new.settings.constraint_tol
    if old_verdict.status == "infeasible":
        return feasible or new.at.violation < old.at.violation / 2
    if new_verdict.status == "converged" and old_verdict.status != "converged":
        return new.at.cost <= (1 + _LEAST_GAIN) * old.at.cost
    noise = 10 * old.at.residual_norm * old.at.local.noise
    return feasible and new.at.cost < (1 - _LEAST_GAIN) * old.at.cost - noise


def _rank(at: Iterate) -> int:
    """Return the rank of J, counting only what stands well clear of a saddle's near-singularity."""
    norms = at.local.norms
    if len(norms) > DENSE_LIMIT:
        return int(np.count_nonzero(norms))
    values = svd(dense(at.local.factor) / (norms + TINY))[1]
    return int(np.count_nonzero(values > WEAK))
