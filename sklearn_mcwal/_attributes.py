"""What a fit leaves on the estimator, in plain types."""

import copy
from typing import Any

from ._features import feature_attributes
from ._fitting.strategy import Outcome
from ._fitting.table import Table
from ._inference.assessment import assess
from .models._build import is_curve, is_linear_regression
from .models._model import Layout
from .solver.history import as_columns


def fitted_attributes(estimator: Any, outcome: Outcome, table: Table) -> dict[str, Any]:
    """Return the attributes by name."""
    fit, job, layout = outcome.fit, outcome.job, table.layout
    solution, plan, theta = fit.solution, job.model.plan, fit.theta.copy()
    assessment = assess(job, fit, bool(estimator.absolute_sigma))
    attributes = feature_attributes(table, plan["by_name"]) | {
        "_record": _record(estimator, outcome, layout, assessment),
        "params_": theta,
        "param_names_": list(plan["names"]),
        "named_params_": dict(zip(plan["names"], theta.tolist())),
        "constraint_names_": fit.entries.names,
        "multipliers_": fit.entries.multipliers,
        "active_constraints_": fit.entries.active,
        "bound_multipliers_": solution.bound_multipliers,
        "converged_": solution.converged,
        "status_": solution.status,
        "message_": solution.message + job.model.remark + assessment["remark"],
        "cost_": fit.cost,
        "optimality_": solution.optimality,
        "constraint_violation_": fit.violation,
        "n_iter_": len(solution.history),
        "n_fev_": outcome.n_calls + job.calls.take(),
        "history_": as_columns(solution.history),
        "dof_": assessment["count"] - assessment["width"],
    }
    if is_linear_regression(estimator.model_fn):
        rows = theta.reshape(*plan["outputs"], -1)
        attributes["coef_"] = rows[..., : layout.n_columns].copy()
        attributes["intercept_"] = rows[..., layout.n_columns :].sum(axis=-1)
    return attributes


def _record(
    estimator: Any, outcome: Outcome, layout: Layout, assessment: dict[str, Any]
) -> dict[str, Any]:
    """Return what predictions and reports need, whatever becomes of the estimator's parameters."""
    fit, job = outcome.fit, outcome.job
    constraints = estimator.constraints
    return {
        "model_fn": copy.deepcopy(estimator.model_fn)
        if is_curve(estimator.model_fn)
        else estimator.model_fn,
        "jac": estimator.jac,
        "constraints": list(constraints) if isinstance(constraints, list) else constraints,
        "loss": estimator.loss,
        "f_scale": estimator.f_scale,
        "plan": job.model.plan,
        "layout": (layout.n_columns, layout.names, layout.row_shape),
        "lower": job.bounds[0],
        "upper": job.bounds[1],
        "cost": fit.cost,
        "states": fit.entries.states,
        "assessment": assessment,
    }
