"""A verdict in words, with the user's names and what to try."""

from collections.abc import Sequence

import numpy as np

from ..._common.linalg import excess
from ..._common.names import list_names
from ..iterates.iterate import Iterate
from ..run import Run
from ..verdict.findings import Finding, Verdict

# Terms this many times the size of the fitted values must be cancelling each other.
_CANCELLATION = 10.0


def _figures(optimality: float, violation: float) -> str:
    return f"optimality {optimality:.1e}, constraint violation {violation:.1e}"


def converged_text(optimality: float, violation: float) -> str:
    """Return the message for a certified minimum."""
    return f"Converged: the point is a feasible local minimum ({_figures(optimality, violation)})."


def inert_text(names: Sequence[str]) -> str:
    """Return the remark on variables that have no effect, if there are any."""
    return f" No effect on the fit, at any value tried: {list_names(names)}." if names else ""


def describe(run: Run, point: Iterate, verdict: Verdict, optimality: float) -> str:
    """Return the message for a verdict; `point` is the one that is reported."""
    problem = run.problem
    figures = _figures(optimality, point.violation)
    if verdict.finding is Finding.EXACT_FIT:
        return (
            "Converged: the fit is exact, to rounding (constraint violation "
            f"{point.violation:.1e})."
        ) + _remarks(run, verdict)
    if verdict.status == "converged":
        return converged_text(optimality, point.violation) + _remarks(run, verdict)
    if verdict.status == "stopped":
        return f"Stopped by the callback ({figures})."
    if verdict.status == "max_iter":
        return (
            f"Not converged: the limit on iterations was reached ({figures}). Raise max_iter, "
            "or give a better start."
        ) + _cancelling(run, point)
    if verdict.status == "infeasible":
        shares = np.abs(excess(point.row_values, problem.lower, problem.upper)) / point.row_sizes
        culprits = [problem.row_names[i] for i in np.flatnonzero(shares > 1e-6 * shares.max())]
        return (
            f"Infeasible: no point was found that meets {list_names(culprits + _obstacles(run))} "
            f"(constraint violation {point.violation:.1e}). Relax or remove one of them, or if "
            "they can all hold, start nearer to where they do."
        )
    if verdict.finding is Finding.WRONG_DERIVATIVES:
        return (
            "Stalled: a function does not change as its derivatives say. Correct the jac of the "
            "model or of a constraint, or leave it out. If you gave none, add bounds that keep the "
            "functions smooth."
        )
    if verdict.finding is Finding.RUNAWAY:
        ending = (
            "runs off. Bound or fix it, or use the simpler model that it tends to."
            if len(verdict.culprits) == 1
            else "run off together. Bound or fix one of them, or use the simpler model that they "
            "tend to."
        )
        return (
            "Stalled: the best fit lies at infinity. The cost keeps falling, ever more slowly, as "
            f"{_names(run, verdict.culprits)} {ending}"
        )
    if verdict.finding is Finding.PLATEAU:
        names = _names(run, verdict.culprits)
        return (
            f"Stalled on a plateau: the cost has stopped responding to {names}, though it does "
            "elsewhere. The model has saturated, or the best fit lies at infinity. Give a better "
            "start, bound those parameters, or simplify the model."
        )
    return (
        (
            f"Stalled: no step makes progress, yet the point is not a solution ({figures}). Check "
            "that the functions are smooth and finite there and that any jac is right, add bounds "
            "that keep them so, or give another start."
        )
        + _edge(run, verdict)
        + _cancelling(run, point)
    )


def _cancelling(run: Run, point: Iterate) -> str:
    """Return a remark on variables whose terms far exceed the fitted values, if there are any."""
    terms = point.linearization.norms * np.abs(point.x)
    if len(large := np.flatnonzero(terms > _CANCELLATION * point.linearization.size).tolist()) < 2:
        return ""
    return (
        f" The terms in {_names(run, large)} nearly "
        "cancel. If they keep growing, the best fit lies at infinity: bound them."
    )


def _obstacles(run: Run) -> list[str]:
    """Name the bounds and linear rows that hold the point away from feasibility."""
    problem, point = run.problem, run.point
    region = problem.region
    push = (
        -(
            point.constraint_jacobian.T
            @ run.merit.estimate(run.merit.terms(point.constraints).penalties)
        )
        / point.scale
    )
    size = np.abs(push).max()
    projection = (
        region.around(point.x, point.scale, forgive=True).project(
            push * (1e-6 * point.residual_norm / size)
        )
        if size
        else None
    )
    if projection is None:
        return []
    least = 1e-9 * point.residual_norm
    rows = [
        problem.row_names[i] for i in np.flatnonzero(np.abs(projection.row_multipliers) > least)
    ]
    pressed = np.flatnonzero(np.abs(projection.bound_multipliers) > least)
    return rows + [f"the bounds on {problem.names[j]}" for j in pressed.tolist()]


def _remarks(run: Run, verdict: Verdict) -> str:
    remarks = ""
    differences = run.problem.objective.differences
    if (noise := differences.noise) > differences.stated_noise:
        remarks += (
            f" The model is noisy, at about {noise:.0e} of its values, so the fit is as precise "
            "as that noise allows."
        )
    remarks += inert_text([run.problem.names[j] for j in verdict.inert])
    for j, (low, high) in verdict.steps.items():
        remarks += (
            f" Any value of {run.problem.names[j]} between {low:.6g} and {high:.6g} fits as well."
        )
    return remarks + _edge(run, verdict)


def _edge(run: Run, verdict: Verdict) -> str:
    if verdict.kinks is None or not verdict.kinks.on_edge:
        return ""
    return (
        f" The fit is held at an edge: a slight change in {_names(run, verdict.kinks.on_edge)} "
        "makes a function undefined, or makes it jump. If that edge is known, give it as a bound."
    )


def _names(run: Run, variables: Sequence[int]) -> str:
    return list_names([run.problem.names[j] for j in variables])
