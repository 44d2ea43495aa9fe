"""Each cell's cost and its derivatives, in x: that is θ, or log θ where that is normal."""

import math
from typing import NamedTuple

import numpy as np

from .._common.linalg import EPS, Array, Limits
from .._data.batch import Batch
from .._groups.evaluation import GroupModel
from .._likelihoods.base import Likelihood


class Local(NamedTuple):
    """Arrays with the cells first, but for the `curve`. `information` is the expected Hessian."""

    cost: Array
    gradient: Array
    information: Array
    curve: Array


class Scales:
    """The map between x and θ, with a row for each cell. θ is kept within its bounds."""

    def __init__(self, is_log: Array, bounds: Limits) -> None:
        self.is_log, self.bounds = is_log, bounds
        self.lower, self.upper = (
            self.variables(np.where(is_log, np.maximum(side.T, 0.0), side.T)) for side in bounds
        )
        self.has_bounds = bool(np.isfinite([self.lower, self.upper]).any())

    def variables(self, theta: Array) -> Array:
        """Return x."""
        return np.where(self.is_log, np.log(theta), theta)

    def parameters(self, x: Array) -> Array:
        """Return θ, with a column for each cell as the model takes it."""
        theta = np.where(self.is_log, np.exp(x), x).T if self.is_log.any() else x.T
        return np.clip(theta, *self.bounds) if self.has_bounds else theta

    def slopes(self, theta: Array) -> Array:
        """Return ∂θ/∂x, in the shape of x."""
        return np.where(self.is_log, theta.T, 1.0)


class Cells:
    """The data's cost under a likelihood whose weights are held, and are those of `batch`."""

    def __init__(
        self, model: GroupModel, scales: Scales, likelihood: Likelihood, batch: Batch
    ) -> None:
        self.model, self.scales, self._likelihood, self._batch = model, scales, likelihood, batch
        self._natural = np.full(scales.bounds[0].shape, np.inf)
        # The cost is then exactly quadratic in x.
        self.is_quadratic = (
            model.model.is_linear and likelihood.is_least_squares and not scales.is_log.any()
        )
        self.noise = max(model.model.structure.noise, model.calling.noise, EPS)

    def _weighed(self, batch: Batch, values: Array) -> Array:
        """Return each row of the values with its weights, and with independent errors."""
        found = self.model.rows.with_batch(batch).weigh(values)
        if batch.correlation is not None:
            counts = batch.has_weight().ravel()
            found[..., counts] = batch.correlation.whiten(found[..., counts].T).T
        return found

    def at(self, x: Array) -> Local:
        """Return the derivatives. Beyond the bounds, the cost goes on as a parabola."""
        scales = self.scales
        rows = self.model.rows
        batch = self._batch
        likelihood = self._likelihood
        values = self.model.values(theta := scales.parameters(x))
        jacobian, self._natural = self.model.jacobian(theta, values, scales.bounds, self._natural)
        curve = values.reshape(batch.y.shape)
        if likelihood.is_least_squares:
            residuals = self._weighed(batch, values - batch.y.ravel())
            cost, weighed = rows.squares(residuals) / 2, self._weighed(batch, jacobian)
            gradient = rows.dot(weighed, residuals).T
        else:
            working = likelihood.working_rows_at(batch, curve)
            cost, own = rows.sum(working.terms().ravel()), working.batch()
            gradient = rows.dot(
                self._weighed(own, jacobian), self._weighed(own, values - own.y.ravel())
            ).T
            weighed = self._weighed(likelihood.fisher_rows_at(batch, curve), jacobian)
        information = rows.grams(weighed)
        if scales.is_log.any():
            slopes = scales.slopes(theta)
            gradient = gradient * slopes
            information = information * slopes[:, None] * slopes[:, :, None]
        if scales.has_bounds:
            beyond = x - np.clip(x, scales.lower, scales.upper)
            rise = np.vecdot(information, beyond[:, None])
            cost, gradient = cost + np.vecdot(gradient + rise / 2, beyond), gradient + rise
        is_finite = np.isfinite(cost + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
        return Local(np.where(is_finite, cost, np.inf), gradient, information, curve)

    def costs(self, x: Array) -> Array:
        """Return each cell's cost alone, with x kept within the bounds."""
        rows, batch = self.model.rows, self._batch
        values = self.model.values(self.scales.parameters(x))
        if self._likelihood.is_least_squares:
            return rows.squares(self._weighed(batch, values - batch.y.ravel())) / 2
        working = self._likelihood.working_rows_at(batch, values.reshape(batch.y.shape))
        return rows.sum(working.terms().ravel())

    def steps(self, x: Array, local: Local) -> Array:
        """Return steps for differences of the derivatives, leading away from the nearer bound."""
        size = np.linalg.norm(
            self._weighed(
                self._likelihood.fisher_rows_at(self._batch, local.curve), local.curve.ravel()
            )
        )
        natural = size / np.sqrt(np.einsum("gjj->j", local.information))
        natural = np.where((natural > 0) & (natural < np.inf), natural, 1.0)
        lengths = np.clip(np.where(self.scales.is_log, 1.0, np.abs(x)), 1e-3 * natural, natural)
        error = 10 * self.noise if self.model.calling.exact else self.noise ** (2 / 3)
        is_nearer_top = self.scales.upper - x < x - self.scales.lower
        return math.sqrt(error) * np.where(is_nearer_top, -lengths, lengths)
