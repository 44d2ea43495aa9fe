"""The finished solution, in the user's units and order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._common.linalg import Array, Matrix
from ..history import Iteration
from ..iterates.iterate import Iterate
from ..problem.objective import Linearization
from ..run import Run
from ..verdict.findings import Status, Verdict
from ..verdict.first_order import first_order
from .messages import describe


@dataclass(frozen=True, slots=True)
class Solution:
    """A point with its verdict. It and its vectors are read-only, and rows are in the order given.

    Attributes
    ----------
    residuals : ndarray or None
        r(x), unless the rows were taken in blocks.
    multipliers, active, row_values : ndarray
        An entry for each constraint row.
    degenerate : bool
        Whether J has lost rank here, so that another start might do better even if this converged.
    scale, typical, extent : ndarray
        Each variable's scale D, its typical size, and how far it may be expected to range.
    row_gradients, is_equality : matrix, ndarray
        Each row's gradient, and whether its two limits are the same.
    equality_error : float
        The relative error of those gradients.
    measured_noise : float
        The residual function's noise beyond rounding, as a share of its size.
    steps : mapping
        For each variable that locates a jump in the model, the ends of the flat on which it lies.
    is_rough : bool
        Whether the model showed noise, a jump or an edge here.
    valley : ndarray or None
        If the best fit lies at infinity, the rates of log x along the way there.
    """

    x: Array
    cost: float
    residuals: Array | None
    status: Status
    message: str
    optimality: float
    violation: float
    multipliers: Array
    bound_multipliers: Array
    active: Array
    row_values: Array
    degenerate: bool
    history: tuple[Iteration, ...]
    linearization: Linearization
    scale: Array
    typical: Array
    extent: Array
    row_gradients: Matrix
    is_equality: Array
    equality_error: float
    measured_noise: float
    steps: Mapping[int, tuple[float, float]]
    is_rough: bool = False
    valley: Array | None = None

    @property
    def converged(self) -> bool:
        """Whether the point is certified."""
        return self.status == "converged"

    @property
    def equality_gradients(self) -> Matrix:
        """The gradients of the equality rows."""
        return self.row_gradients[self.is_equality]

    @property
    def residual_norm(self) -> float:
        """‖r(x)‖."""
        return math.sqrt(2 * self.cost)

    def history_columns(self) -> dict[str, Array]:
        """Return the history as a dict of new arrays."""
        return dict(zip(Iteration._fields, np.array(self.history).T.copy()))


def conclude(run: Run, verdict: Verdict, degenerate: bool) -> Solution:
    """Describe the point that the run reports."""
    problem, point = run.problem, run.reported(verdict)
    conditions = verdict.conditions or first_order(problem, point, run.settings)
    bound_multipliers = conditions.bound_multipliers.copy()
    if problem.objective.differenced:  # no difference step fits between equal bounds
        bound_multipliers[problem.region.lower == problem.region.upper] = np.nan
    residuals = point.evaluation.residuals
    is_on_edge = verdict.kinks is not None and verdict.kinks.on_edge
    return Solution(
        x=read_only(point.x),
        cost=point.cost,
        residuals=None if residuals is None else read_only(residuals),
        status=verdict.status,
        message=describe(run, point, verdict, conditions.optimality),
        optimality=conditions.optimality,
        violation=point.violation,
        multipliers=read_only(problem.in_given_order(conditions.multipliers)),
        bound_multipliers=read_only(bound_multipliers),
        active=read_only(problem.in_given_order(conditions.active)),
        row_values=read_only(problem.in_given_order(point.row_values)),
        degenerate=degenerate,
        history=_final_history(run, point, conditions.optimality),
        linearization=point.linearization,
        scale=read_only(point.scale),
        typical=read_only(point.typical),
        extent=read_only(point.extent),
        row_gradients=point.row_gradients(problem)[problem.order.argsort()],
        is_equality=problem.in_given_order(problem.lower == problem.upper),
        equality_error=problem.nonlinear.error,
        measured_noise=problem.objective.differences.noise,
        steps=verdict.steps,
        is_rough=bool(verdict.steps or is_on_edge or problem.objective.differences.noise),
    )


def read_only(vector: Array) -> Array:
    """Return a view that cannot be written to."""
    view = vector.view()
    view.setflags(write=False)
    return view


def _final_history(run: Run, point: Iterate, optimality: float) -> tuple[Iteration, ...]:
    """End the history on the reported figures. A start that was the answer counts as one row."""
    iterations, figures = run.history.iterations, (point.cost, point.violation, optimality)
    if not iterations:
        return (Iteration(*figures, run.merit.penalty, run.radius.value),)
    *earlier, last = iterations
    return (*earlier, Iteration(*figures, *last[3:]) if last.cost == point.cost else last)
