"""Each independent fit on its rows again, with the noise that was learnt for it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.linalg import Array
from .._core.joint_problem import independent_fits
from .._core.problem import Problem
from .._data.batch import Batch
from .._data.dataset import Dataset
from .._fitting.single_problem import SingleProblem
from .._groups.loading import grouped
from .._inference.fit import Fit


class Part(NamedTuple):
    """Fit `number`, whose parameters are `theta`, at `positions`. `scale` is its s.

    `groups` has the group of each row of the `batch`.
    """

    number: int
    positions: Array
    theta: Array
    single: SingleProblem
    batch: Batch
    groups: Array
    curve: Array
    scale: float

    def weighed(self) -> Batch:
        """Return rows whose weighted residuals all have the standard deviation s."""
        return self.single.likelihood.pearson_rows(self.single.model, self.theta, self.batch)


def parts_of(fit: Fit, problem: Problem, data: Dataset) -> Iterator[Part]:
    """Yield those that did not fail."""
    fits, rows = fit.statistics, grouped(data)
    start = np.clip(np.nan_to_num(fit.theta, nan=1.0), *fit.bounds)
    for k, own, single in independent_fits(problem, data, start, fit.record["plans"]):
        if np.isnan(fits.cost[k]):
            continue
        single = replace(
            single,
            likelihood=replace(single.likelihood, estimates=tuple(fits.estimates[k])),
            separable_rows=False,
        )
        if single.penalties is not None and fit.population is None:
            single = replace(
                single,
                penalties=single.penalties.with_weights(fit.record["penalties"][k]["weights"]),
            )
        batch = single.data.in_memory()
        groups = (
            np.full(len(batch), k)
            if problem.is_separate
            else np.arange(len(rows)).repeat(rows.sizes)
        )
        curve = np.array(single.model.values(batch.X, start[own]))
        yield Part(
            k, own, start[own], single, batch, groups, curve, float(np.sqrt(fits.dispersion[k]))
        )


def is_training(fit: Fit, data: Dataset) -> bool:
    """Tell whether y is what was fitted. If it is, its weights and errors must be so too."""
    if (known := fit.record["intake"]) is None:
        return True
    if known[2] != data.intake.checksum:
        return False
    weights = data.totals_by_group().over_groups(~np.isnan(fit.record["costs"]))[1]
    if known[3] != data.intake.x_checksum or not math.isclose(weights, fit.record["weights"]):
        raise ValueError(
            "This is the y that was fitted, so pass the sample_weight, sigma and x_sigma that fit "
            "was given."
        )
    return True
