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
from .._data.intake import Intake
from .._fitting.single_problem import SingleProblem
from .._groups.loading import grouped
from .._inference.fit import Fit
from ..models._weighted import WeightedModel

# Data that change the sum of squares by more than this share are other data.
_SAME_SQUARES = 1e-5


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

    def rss(self) -> float:
        """Return Σ w r², as `Statistics` has it."""
        model, likelihood = self.single.model, self.single.likelihood
        if not likelihood.has_given_weights:
            return float(likelihood.sums(model, self.theta, self.batch)[0])
        weighted = WeightedModel(model, self.batch)
        return float(np.square(weighted.weigh(self.curve) - weighted.target).sum())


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


def is_training(fit: Fit, data: Dataset, parts: list[Part]) -> bool:
    """Tell whether y is what was fitted. If it is, the other arguments of `fit` must be so too."""
    if (known := fit.record["intake"]) is None:
        return True
    known = Intake(*known)
    if known.checksum != data.intake.checksum:
        return False
    totals = data.totals_by_group()
    weights = totals.over_groups(~np.isnan(fit.record["costs"]))[1]
    rss, fitted_rss = sum(part.rss() for part in parts), np.nansum(fit.statistics.rss)
    rounding = _SAME_SQUARES**2 * (totals.weights * np.square(totals.means) + totals.scatter).sum()
    is_same = (
        known.x_checksum == data.intake.x_checksum
        and math.isclose(weights, fit.record["weights"])
        and math.isclose(rss, fitted_rss or rss, rel_tol=_SAME_SQUARES, abs_tol=rounding)
    )
    if not is_same:
        raise ValueError(
            "This is the y that was fitted, so pass the X, sample_weight, sigma and x_sigma that "
            "fit was given."
        )
    return True
