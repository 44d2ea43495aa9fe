"""What a fit leaves on the estimator, in plain types."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._core.problem import Problem
from ._groups.grouping import group_index
from ._inference.assessment import Result
from ._inference.penalized import PenaltyReport
from ._inference.record import Record
from ._notes import message_of
from .models import Linear


def fitted_attributes(problem: Problem, result: Result, record: Record) -> dict[str, Any]:
    """Return them by name."""
    names, entries, total = problem.space.names, result.entries, record["total"]
    count = float if result.penalties or result.population else int
    is_robust = problem.spec.likelihood.loss.is_robust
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
        "edf_": count(total["edf"][0]),
        "dof_": count(total["n_obs"][0] - total["edf"][0]),
        "log_likelihood_": math.nan if is_robust else record["log_likelihood"],
        "smoothing_": _smoothing(result.penalties, problem),
    }
    fits = result.statistics
    learnt = problem.spec.likelihood.parameters(fits.dispersion, fits.estimates.T)
    learnt = {k: own.copy() if problem.is_separate else float(own[0]) for k, own in learnt.items()}
    attributes["noise_params_"] = learnt
    if "power" in learnt:
        attributes["noise_power_"] = learnt["power"]
    if result.population is not None:
        own = [each.label for each in problem.space.effects]
        attributes["random_covariance_"] = pd.DataFrame(
            result.population["covariance"].copy(), own, own
        )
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


def _smoothing(reports: Mapping[int, PenaltyReport], problem: Problem) -> dict[str, Any]:
    """Return each term's weight, or a tuple of several. Separate fits have one for each group."""
    if not reports:
        return {}
    first, found = next(iter(reports.values())), dict[str, list[Any]]()
    weights = np.full((len(first["names"]), problem.space.n_groups), np.nan)
    for g, report in reports.items():
        weights[:, g] = report["weights"]
    for name, kind, own in zip(first["names"], first["kinds"], weights):
        if kind != "prior":
            found.setdefault(name, []).append(own if problem.is_separate else float(own[0]))
    return {name: own[0] if len(own) == 1 else tuple(own) for name, own in found.items()}
