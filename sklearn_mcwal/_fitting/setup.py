"""Builds a job from the user's data and arguments."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from ..constraints.collection import read_constraints
from ..constraints.on_curve import Setting
from ..constraints.parameters import gather_hints, read_parameters
from ..models._build import build_model, is_linear_regression, plan_model
from ..models._model import Layout, Model
from ..solver.linalg import Array, Matrix
from ..solver.settings import Settings
from .batch import Batch
from .dataset import Dataset
from .job import CallCounter, Job
from .losses import Loss
from .table import Table, is_lazy
from .targets import Targets, root_weights

_MOST_SIZE = 1e130


@dataclass(frozen=True, slots=True)
class Recipe:
    """The estimator's arguments that say what to fit, and how."""

    model_fn: Any
    jac: Any
    constraints: Any
    loss: Loss
    settings: Settings
    n_jobs: int | None


def check_form(table: Table, model_fn: Any) -> None:
    """Refuse an X that this kind of model cannot take."""
    if table.is_sparse and not is_linear_regression(model_fn):
        raise TypeError(
            "X is sparse, which only the linear model takes. Pass dense data, from X.toarray()."
        )
    if model_fn is None and len(table.shape) != 2:
        raise ValueError(
            f"X has shape {table.shape}, but the default model needs a 2D array. Reshape your data "
            "with X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for one sample."
        )


def new_job(
    recipe: Recipe, table: Table, targets: Targets, p0: Any, bounds: Any, fixed: Any
) -> tuple[Job, Array]:
    """Plan the model for these data. Return the job, and its start with NaN where unknown."""
    made: list[Dataset] = []  # curves need the rows to make their plan, and others only after it

    def dataset(columns: list[int]) -> Dataset:
        if not made:
            made.append(make_dataset(table.columns(columns), targets, recipe.n_jobs))
        return made[0]

    hints = gather_hints(p0, bounds, fixed, recipe.constraints)
    plan = plan_model(
        recipe.model_fn, table.layout, hints, targets.y.shape[1:],
        lambda columns: dataset(columns).training().X,
    )  # fmt: skip
    model = build_model(recipe.model_fn, recipe.jac, plan)
    parameters = read_parameters(model, p0, bounds, fixed)
    job = make_job(recipe, model, table.layout, dataset(plan["columns"]), parameters.bounds)
    return job, parameters.start


def make_dataset(X: Matrix, targets: Targets, n_jobs: int | None) -> Dataset:
    """Join the model's columns with the targets, in memory unless one of them is a Dask array."""
    if any(map(is_lazy, (X, targets.y, targets.sample_weight, targets.sigma))):
        from .dask_rows import DaskDataset

        data: Dataset = DaskDataset(X, targets)
    else:
        n_threads = 1 if n_jobs is None else effective_n_jobs(n_jobs)
        data = Dataset(Batch(X, targets.y, root_weights(targets)), n_threads)
    if not np.count_nonzero(data.totals.counts):
        raise ValueError("sample_weight is zero in every row. Some weights must be above zero.")
    size = data.totals.size
    if not 1 / _MOST_SIZE < size < _MOST_SIZE and (size or data.training().y.any()):
        raise ValueError(
            "y, with its weights, is too large or too small to square. Give it in other units, "
            f"between {1 / _MOST_SIZE:g} and {_MOST_SIZE:g}."
        )
    return data


def make_job(
    recipe: Recipe, model: Model, layout: Layout, data: Dataset, bounds: tuple[Array, Array]
) -> Job:
    """Read the constraints against the model and the data."""
    calls = CallCounter(model.values)
    model = replace(model, values=calls)

    def training() -> tuple[Matrix, Array]:
        batch = data.training()
        return batch.X, batch.y

    conditions = read_constraints(recipe.constraints, Setting(model, layout, training, bounds))
    return Job(model, data, recipe.loss, conditions, bounds, recipe.settings, calls)
