"""Residuals under the fit's own noise model, and how much each reading decides."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.linalg import DENSE_LIMIT, Array, Matrix, dense
from .._core.problem import Problem
from .._data.dataset import Dataset
from .._fitting.local_fit import fit_locally
from .._groups.grouping import is_by_output
from .._inference.covariance import estimate, free_directions
from .._inference.fit import Fit
from ..models._weighted import WeightedModel
from ..solver import linearize_at
from .parts import Part, is_training, parts_of

COLUMNS = ["fitted", "residual", "standardized", "leverage", "cooks_distance"]
# A reading with a leverage this near 1 is met whatever it is, and has no residual to judge.
_MET = 1e-9


def residual_values(fit: Fit, problem: Problem, data: Dataset) -> pd.DataFrame:
    """Return a row for each value that has weight, by group and in the order of the data.

    Beside the `COLUMNS` it has the value's `row` and `column` in y, its `group`, `output` and
    `part`; the `series` and `position` that order it; its `replicate` number, √w as `root`, and a
    `score` that is standard normal under the model; and its `bond`, the hat matrix's entry with the
    value before it in its series.
    """
    rng, parts = np.random.default_rng(0), list(parts_of(fit, problem, data))
    is_fitted = is_training(fit, data, parts)
    frames = [pd.DataFrame(_of_part(fit, part, is_fitted, rng)) for part in parts]
    found = pd.concat(frames, ignore_index=True)
    found["column"] = found["output"]
    if is_by_output(fit.space.grouping):
        found["column"] += found["group"] * fit.model.n_outputs
        if data.in_memory().numbers is None:
            found["row"] %= data.n_rows // fit.space.n_groups
    return found


def _of_part(fit: Fit, part: Part, is_fitted: bool, rng: np.random.Generator) -> dict[str, Any]:
    batch, likelihood, weighed = part.batch, part.single.likelihood, part.weighed()
    counts, n_outputs = batch.has_weight().reshape(len(batch), -1), batch.y[0].size
    rows, outputs = np.nonzero(counts)

    def own(values: Array) -> Array:
        return np.broadcast_to(values, batch.y.shape).reshape(counts.shape)[counts]

    # Groups that only a comparison with a label makes are no series of their own.
    grouping, numbers = fit.space.grouping, batch.numbered().numbers
    assert numbers is not None
    series = (
        part.groups[rows] * bool(grouping["default"] or grouping["indexed"]) * n_outputs + outputs
    )
    positions = numbers[rows]
    if weighed.correlation is not None and batch.marks is not None:
        series, positions = own(batch.mark("series")), own(batch.mark("position"))
    order, previous = np.lexsort([positions, series]), np.empty(len(rows), dtype=int)
    previous[order] = np.roll(order, 1)
    jacobian, squares = _hat(fit, part, is_fitted)
    leverage = squares(jacobian)
    bonds = (squares(jacobian + jacobian[previous]) - leverage - leverage[previous]) / 2
    model = WeightedModel(part.single.model, weighed)
    pearson = (model.target - model.values(part.theta)) / part.scale
    left = np.sqrt(
        np.where(leverage < 1 - _MET, 1 - leverage, np.nan) if is_fitted else 1 + leverage
    )
    influence = np.square(pearson / left**2) * leverage / leverage.sum()
    scores = likelihood.normal_scores(batch, part.curve, rng)
    return {
        "fitted": own(part.curve), "residual": own(batch.y - part.curve),
        "standardized": pearson / left, "leverage": leverage if is_fitted else np.nan,
        "cooks_distance": influence if is_fitted else np.nan, "row": numbers[rows],
        "group": part.groups[rows], "output": outputs, "part": part.number, "series": series,
        "position": positions, "bond": bonds * is_fitted, "pearson": pearson,
        "root": own(np.ones(()) if weighed.roots is None else weighed.roots),
        "score": (pearson if scores is None else own(scores)) / left,
        "replicate": _replicates(batch.X)[rows],
    }  # fmt: skip


def _replicates(X: Matrix) -> Array:
    """Return the same number for rows that are the same."""
    if sparse.issparse(X):
        return np.arange(X.shape[0])
    return pd.DataFrame(X).groupby(list(range(X.shape[1])), sort=False).ngroup().to_numpy()


def _hat(fit: Fit, part: Part, is_fitted: bool) -> tuple[Matrix, Callable[[Matrix], Array]]:
    """Return the weighted J, and the function that gives the leverage of such rows."""
    plain, noise = part.single.weighed_at(part.theta), fit.record["measured_noise"]
    plain = replace(plain, likelihood=plain.likelihood.without_loss())
    jacobian = linearize_at(replace(plain, penalties=None).objective(), part.theta, noise).jacobian
    if fit.population is not None or len(part.theta) > DENSE_LIMIT or not is_fitted:
        columns = sparse.eye_array(len(fit.theta), format="csr")[part.positions]
        variance = fit.statistics.variance[part.number]
        return (
            jacobian,
            lambda rows: (
                np.square(fit.covariance.stderr(sparse.csr_array(rows) @ columns)) / variance
            ),
        )
    # The fit is its own start, so this only tells which rows hold it.
    lower, upper = plain.bounds
    solution = fit_locally(_held(part), part.theta).solution
    solution = replace(solution, is_equality=solution.is_equality | solution.active)
    local = linearize_at(plain.objective(), part.theta, noise)
    root = estimate(
        local, *free_directions(solution, local, (lower < part.theta) & (part.theta < upper))
    ).root
    return dense(jacobian), lambda rows: np.square(rows @ root).sum(axis=1)


def _held(part: Part) -> Any:
    single = part.single
    return single.with_noise_held(part.theta) if single.likelihood.follows_curve else single


def residual_table(
    fit: Fit, values: pd.DataFrame, predicted: Array, index: pd.Index | None, outputs: Any
) -> pd.DataFrame:
    """Return the `COLUMNS` for every row, with NaN where it has no weight, and by output."""
    fitted = predicted.reshape(len(predicted), -1)
    table = np.full((len(COLUMNS), *fitted.shape), np.nan)
    table[0] = fitted
    table[:, values["row"], values["column"]] = values[COLUMNS].to_numpy().T
    if fitted.shape[1] == 1:
        return pd.DataFrame(table[:, :, 0].T, index, COLUMNS)
    n_parts = 1 + fit.plan["is_complex"]
    labels = list(range(fitted.shape[1] // n_parts) if outputs is None else outputs)
    if n_parts > 1:
        labels = [
            side if len(labels) == 1 else f"{each} {side}"
            for each in labels
            for side in ("real", "imag")
        ]
    return pd.concat(
        {name: pd.DataFrame(own, index, labels) for name, own in zip(COLUMNS, table)}, axis=1
    )
