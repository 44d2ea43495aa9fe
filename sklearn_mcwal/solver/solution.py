"""The outcome of a solve, in the user's units and order, and in words."""

from dataclasses import dataclass

import numpy as np

from .certificate import Verdict
from .feasible_start import list_names
from .iterate import Iterate
from .linalg import Array, Matrix, excess, stack
from .state import State
from .stopping import first_order
from .valley import cancelling_variables


@dataclass(slots=True)
class Solution:
    """A point with its verdict. Rows are in the order given.

    `suspect` tells that the point, even if converged, is degenerate in a way that another start
    might avoid. `equalities` holds the gradients of the equality rows.
    """

    at: Iterate
    status: str
    message: str
    multipliers: Array
    bound_multipliers: Array
    active: Array
    values: Array
    optimality: float
    equalities: Matrix
    equality_error: float
    history: list[tuple[float, ...]]
    suspect: bool

    @property
    def converged(self) -> bool:
        """Whether the point is certified."""
        return self.status == "converged"


def report(state: State, verdict: Verdict, suspect: bool) -> Solution:
    """Describe the certified point, or else the best one."""
    problem, settings = state.problem, state.settings
    at = state.at if verdict.conditions or verdict.status == "infeasible" else state.best
    conditions = verdict.conditions or first_order(
        problem, at, settings.constraint_tol, settings.tol
    )
    bound_multipliers = conditions.bound_multipliers
    if problem.objective.differenced:  # no difference step fits between equal bounds
        bound_multipliers[problem.region.lower == problem.region.upper] = np.nan
    rows = state.history.rows
    last = at.cost, at.violation, conditions.optimality
    if rows and rows[-1][0] == at.cost:
        rows[-1] = last + rows[-1][3:]
    elif not rows:  # the start was the answer: one iteration, which took no step
        rows.append((*last, state.merit.penalty, state.radius))
    gradients = stack([problem.region.matrix, at.row_jacobian], len(at.x))
    return Solution(
        at=at,
        status=verdict.status,
        message=_message(state, at, verdict, conditions.optimality),
        multipliers=problem.in_given_order(conditions.multipliers),
        bound_multipliers=bound_multipliers,
        active=problem.in_given_order(conditions.active),
        values=problem.in_given_order(at.values),
        optimality=conditions.optimality,
        equalities=gradients[problem.lower == problem.upper],
        equality_error=problem.nonlinear.error,
        history=rows,
        suspect=suspect,
    )


def _message(state: State, at: Iterate, verdict: Verdict, optimality: float) -> str:
    problem = state.problem
    figures = f"optimality {optimality:.1e}, constraint violation {at.violation:.1e}"
    if verdict.status == "converged":
        return f"Converged: the point is feasible and first-order ({figures})." + _remarks(
            state, verdict
        )
    if verdict.status == "stopped":
        return f"Stopped by the callback ({figures})."
    if verdict.status == "max_iter":
        return (
            f"Not converged: the limit on iterations was reached ({figures}). Raise max_iter, "
            "give a better start, or try hessian='adaptive'."
        ) + _cancelling(state, at)
    if verdict.status == "infeasible":
        shares = np.abs(excess(at.values, problem.lower, problem.upper)) / at.sizes
        culprits = [problem.row_names[i] for i in np.flatnonzero(shares > 1e-3 * shares.max())]
        return (
            f"Infeasible: no point was found that meets {list_names(culprits + _obstacles(state))} "
            f"(constraint violation {at.violation:.1e}). Relax or remove one of them, or if they "
            "can all hold, start nearer to where they do."
        )
    if verdict.wrong_derivatives:
        return (
            "Stalled: a function does not change as its derivatives say. Correct the jac of the "
            "model or of a constraint, or leave it out. If you gave none, add bounds that keep the "
            "functions smooth."
        )
    if verdict.saturated:
        names = list_names([problem.names[j] for j in verdict.saturated])
        return (
            f"Stalled on a plateau: the cost has stopped responding to {names}, though it does "
            "elsewhere. The model has saturated, or the best fit lies at infinity. Give a better "
            "start, bound those parameters, or simplify the model."
        )
    return (
        f"Stalled: no step makes progress, yet the point is not a solution ({figures}). Check "
        "that the functions are smooth and finite there and that any jac is right, add bounds "
        "that keep them so, or give another start."
    ) + _cancelling(state, at)


def _cancelling(state: State, at: Iterate) -> str:
    """Return a remark on variables whose terms far exceed the fitted values, if there are any."""
    if not (large := cancelling_variables(at)):
        return ""
    return (
        f" The terms in {list_names([state.problem.names[j] for j in large])} nearly "
        "cancel. If they keep growing, the best fit lies at infinity: bound them."
    )


def _obstacles(state: State) -> list[str]:
    """Name the bounds and linear rows that hold the point away from feasibility."""
    problem, at = state.problem, state.at
    region = problem.region
    push = (
        -(at.row_jacobian.T @ (state.merit.weights * state.merit.terms(at.rows).penalties))
        / at.scale
    )
    size = np.abs(push).max()
    projection = (
        region.around(at.x, at.scale, forgive=True).project(push * (1e-6 * at.residual_norm / size))
        if size
        else None
    )
    if projection is None:
        return []
    least = 1e-9 * at.residual_norm
    rows = [
        problem.row_names[i] for i in np.flatnonzero(np.abs(projection.row_multipliers) > least)
    ]
    pressed = np.flatnonzero(np.abs(projection.bound_multipliers) > least)
    return rows + [f"the bounds on {problem.names[j]}" for j in pressed.tolist()]


def _remarks(state: State, verdict: Verdict) -> str:
    remarks = ""
    if noise := state.problem.objective.differences.noise:
        remarks += (
            f" The model is noisy, at about {noise:.0e} of its values, so the fit is as precise "
            "as that noise allows."
        )
    if verdict.inert:
        names = list_names([state.problem.names[j] for j in verdict.inert])
        remarks += f" No effect on the fit, at any value tried: {names}."
    return remarks
