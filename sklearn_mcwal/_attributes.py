"""What a fit leaves on the estimator, in plain types."""

import copy

from sklearn.base import BaseEstimator

from ._data.layout import Layout
from ._data.table import Table
from ._features import feature_attributes
from ._inference.assessment import assess
from ._inference.record import Assessment, Record
from ._search.best_fit import BestFit
from .models._build import is_curve, is_linear_regression
from .models._plans import Plan


def fitted_attributes(
    estimator: BaseEstimator, best: BestFit, table: Table, plan: Plan
) -> dict[str, object]:
    """Return the attributes by name."""
    fit, problem, layout = best.fit, best.problem, table.layout
    solution, theta = fit.solution, fit.theta.copy()
    assessment = assess(problem, fit, bool(estimator.absolute_sigma))
    attributes = feature_attributes(table, plan["by_name"]) | {
        "_record": _record(estimator, best, plan, layout, assessment),
        "params_": theta,
        "param_names_": list(plan["names"]),
        "named_params_": dict(zip(plan["names"], theta.tolist())),
        "constraint_names_": fit.entries.names,
        "multipliers_": fit.entries.multipliers,
        "active_constraints_": fit.entries.active,
        "bound_multipliers_": solution.bound_multipliers.copy(),
        "converged_": solution.converged,
        "status_": solution.status,
        "message_": solution.message + problem.model.remark + assessment["remark"],
        "cost_": fit.cost,
        "optimality_": solution.optimality,
        "constraint_violation_": fit.violation,
        "n_iter_": len(solution.history),
        "n_fev_": best.n_calls + problem.calls.take(),
        "history_": solution.history_columns(),
        "dof_": assessment["count"] - assessment["width"],
    }
    if is_linear_regression(estimator.model_fn):
        rows = theta.reshape(*plan["outputs"], -1)
        attributes["coef_"] = rows[..., : layout.n_columns].copy()
        attributes["intercept_"] = rows[..., layout.n_columns :].sum(axis=-1)
    return attributes


def _record(
    estimator: BaseEstimator, best: BestFit, plan: Plan, layout: Layout, assessment: Assessment
) -> Record:
    """Return what predictions and reports need, whatever becomes of the estimator's parameters."""
    fit, problem = best.fit, best.problem
    constraints = estimator.constraints
    return {
        "model_fn": copy.deepcopy(estimator.model_fn)
        if is_curve(estimator.model_fn)
        else estimator.model_fn,
        "jac": estimator.jac,
        "constraints": list(constraints) if isinstance(constraints, list) else constraints,
        "loss": estimator.loss,
        "f_scale": estimator.f_scale,
        "plan": plan,
        "layout": (layout.n_columns, layout.names, layout.row_shape),
        "lower": problem.bounds[0],
        "upper": problem.bounds[1],
        "cost": fit.cost,
        "states": fit.entries.states,
        "assessment": assessment,
    }
