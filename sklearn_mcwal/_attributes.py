"""What a fit leaves on the estimator, in plain types."""

from typing import Any

import numpy as np

from ._core.problem import Problem
from ._groups.grouping import group_index
from ._inference.assessment import Result
from ._inference.record import Record
from ._notes import message_of
from .models import Linear


def fitted_attributes(problem: Problem, result: Result, record: Record) -> dict[str, Any]:
    """Return them by name."""
    names, entries, total = problem.space.names, result.entries, record["total"]
    attributes = {
        "_record": record,
        "params_": result.theta,
        "param_names_": list(names),
        "named_params_": dict(zip(names, result.theta.tolist())),
        "constraint_names_": list(entries.names),
        "multipliers_": entries.multipliers.copy(),
        "active_constraints_": entries.active.copy(),
        "bound_multipliers_": result.bound_multipliers.copy(),
        "converged_": record["converged"],
        "status_": result.status,
        "message_": message_of(record["notes"]),
        "cost_": float(total["cost"][0]),
        "optimality_": result.optimality,
        "constraint_violation_": result.violation,
        "n_iter_": result.n_iter,
        "n_fev_": result.n_calls,
        "history_": result.history,
        "dof_": int(total["n_obs"][0] - total["edf"][0]),
    }
    for name, own in zip(problem.spec.likelihood.parameter_names, result.statistics.estimates.T):
        attributes[f"noise_{name}_"] = own.copy() if problem.is_separate else float(own[0])
    labels, plan = group_index(record["grouping"]), record["plan"]
    n_columns, columns, row_shape = record["grouping"]["layout"]
    attributes["n_features_in_"] = n_columns
    # A Series has a feature name only if the model uses it.
    if columns and (labels is not None or plan["by_name"] or len(row_shape) == 1):
        attributes["feature_names_in_"] = np.array(columns, dtype=object)
    if labels is not None:
        attributes["groups_"] = labels.to_numpy()
    elif isinstance(problem.spec.term, Linear):
        rows = result.theta.reshape(*plan["outputs"], -1)
        attributes["coef_"] = rows[..., :n_columns].copy()
        attributes["intercept_"] = rows[..., n_columns:].sum(axis=-1)
    return attributes
