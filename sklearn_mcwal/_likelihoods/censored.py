"""Readings that are known only to lie below or above a limit (Tobin, 1958).

With t = side · (curve − y)/σ, such a reading has the probability Φ(t), and costs −s² log Φ(t).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import erfcx, log_ndtr, ndtri_exp

from .._common.linalg import Array
from .._data.batch import Batch
from .._notes import Note, note
from ..models._model import Model
from .base import Likelihood, WorkingRows
from .strata import Law, Stratified

# A limit that the curve clears by far keeps this weight, so that its row stays.
_LEAST_WEIGHT = 1e-100
# An s below this share of the readings is 0.
_VANISHED = 1e-6


def _hazard(t: Array) -> Array:
    """Return λ = φ(t)/Φ(t). The curvature of −log Φ is λ(λ + t)."""
    return math.sqrt(2 / math.pi) / erfcx(-t / math.sqrt(2))


def _curvature(t: Array, hazard: Array) -> Array:
    return np.clip(np.where(t < -1e4, 1.0, hazard * (hazard + t)), _LEAST_WEIGHT, 1.0)


class _Limits(Law):
    def __init__(self, sides: Array) -> None:
        self.measured, self._places = sides == 0, np.flatnonzero(sides)
        self._signs = -1.0 * sides[self._places]

    def cost(self, z: Array, own: Array) -> tuple[float, Array, list[float]]:
        t, in_z = self._signs * z[self._places], z * self.measured
        value = in_z.dot(in_z) / 2 - log_ndtr(t).sum()
        in_z[self._places] = -self._signs * _hazard(t)
        return value, in_z, []


class Censored(Stratified):
    """The cost is in y's units, for the s of the `estimates`."""

    is_least_squares, is_learnt_in_profiles = False, True

    @property
    def cost_variance(self) -> Any:
        """s², by maximum likelihood."""
        return np.square(self.scale) if self.estimates else None

    def _law(self, batch: Batch) -> tuple[Array, Law]:
        places = np.flatnonzero(batch.has_weight())
        if (sides := batch.mark("side").ravel()[places]).all():
            raise ValueError(
                "Every reading is censored, so nothing places the curve or tells of its scatter. "
                "In censored, give 0 for the readings that were measured."
            )
        return places, _Limits(sides)

    def notes(self, batch: Batch, curve: Array, edf: float) -> list[Note]:
        """Say so if s has gone to 0 for want of measured readings."""
        count = int(np.count_nonzero(batch.mark("side")[batch.has_weight()] == 0))
        weighed = self._standardized(batch, curve)[0]
        size = np.abs(weighed.roots * batch.y).max()
        is_unbounded = count <= edf and not self.known_variance and self.scale < _VANISHED * size
        return [note("too_few_measured", count=count)] if is_unbounded else []

    def held(self) -> Likelihood:
        """Return the same for rows that carry the weights of their strata and of the curve."""
        if not (self.labels or self.inner.follows_curve):
            return self
        inner = Likelihood(self.loss, self.needs)
        return replace(self, inner=inner, labels=(), estimates=(self.scale, 1.0))

    def held_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Return the rows with those weights."""
        return batch.reweighed(self.spreads(batch, model.values(batch.X, theta)))

    def working_rows_at(self, batch: Batch, curve: Array) -> WorkingRows:
        """Return the cost, with Newton's working rows."""
        batch, s = batch.reweighed(self.spreads(batch, curve)), self.scale
        assert batch.roots is not None
        roots, sides = batch.roots, batch.mark("side")
        at = np.nonzero((sides != 0) & (roots > 0))
        steps = sides[at] * np.broadcast_to(s, curve.shape)[at] / roots[at]
        t = (curve[at] - batch.y[at]) / steps

        def terms() -> Array:
            found = Likelihood().working_rows_at(batch, curve).terms()
            found[at] = -np.square(steps * roots[at]) * log_ndtr(t)
            return found

        def working() -> Batch:
            y, own, hazard = batch.y.copy(), roots.copy(), _hazard(t)
            curvature = _curvature(t, hazard)
            y[at], own[at] = curve[at] + steps * hazard / curvature, own[at] * np.sqrt(curvature)
            return Batch(batch.X, y, own)

        return WorkingRows(terms, curve, working)

    def fisher_rows_at(self, batch: Batch, curve: Array) -> Batch:
        """Return the rows of the observed information."""
        return self.working_rows_at(batch, curve).batch()

    def _standardized(self, batch: Batch, curve: Array) -> tuple[Batch, Array]:
        """Return the weighted rows, and (y − curve)/σ."""
        weighed = batch.reweighed(self.spreads(batch, curve))
        return weighed, weighed.roots * (batch.y - curve) / self.scale

    def pearson_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Return the rows with each limit replaced by the mean of what may lie beyond it."""
        sides, curve = batch.mark("side"), model.values(batch.X, theta)
        weighed, z = self._standardized(batch, curve)
        expected = curve + sides * _hazard(-sides * z) * self.scale / weighed.roots
        return replace(weighed, y=np.where((sides != 0) & batch.has_weight(), expected, batch.y))

    def normal_scores(self, batch: Batch, curve: Array, rng: np.random.Generator) -> Array:
        """Draw each censored reading's residual from what may lie beyond its limit."""
        sides, z = batch.mark("side"), self._standardized(batch, curve)[1]
        return np.where(
            sides, -sides * ndtri_exp(log_ndtr(-sides * z) - rng.exponential(size=z.shape)), z
        )

    def _limits(self, batch: Batch) -> tuple[float, float]:
        y, sides = (each[batch.has_weight()] for each in (batch.y, batch.mark("side")))
        return y.max(where=sides < 0, initial=-np.inf), y.min(where=sides > 0, initial=np.inf)

    def can_simulate(self, batch: Batch) -> bool:
        """Tell whether every reading was cut at the same limits."""
        y = batch.y[batch.has_weight()]
        return bool((np.clip(y, *self._limits(batch)) == y).all())

    def simulated(
        self, model: Model, theta: Array, batch: Batch, s: float, rng: np.random.Generator
    ) -> Batch:
        """Return new readings, cut at those limits."""
        assert batch.marks is not None
        curve, marks = model.values(batch.X, theta), batch.marks.copy()
        truth = curve + self._standardized(batch, curve)[0].errors_from(
            rng.normal(0, s, batch.has_weight().sum())
        )
        y = np.clip(truth, *self._limits(batch))
        marks["side"] = np.sign(np.nan_to_num(truth - y))
        return replace(batch, y=y, marks=marks)

    def log_likelihood_terms(self, batch: Batch, curve: Array) -> Array:
        """Return twice the log likelihood of each value that has weight."""
        counts, variance = batch.has_weight(), self.cost_variance
        w = 1.0 if batch.roots is None else np.square(batch.roots)
        density = np.log(w / (math.tau * variance)) + self.log_precision(batch, curve)
        costs = 2 * self.working_rows_at(batch, curve).terms() / variance
        return (np.where(batch.mark("side") == 0, density, 0.0) - costs)[counts]

    def sums(self, model: Model, theta: Array, batch: Batch) -> Array:
        """Return the sums, with what makes the normal likelihood's formula give this one.

        A limit that the curve keeps leaves no residual.
        """
        curve, counts = model.values(batch.X, theta), batch.has_weight()
        kept = batch.mark("side") * (curve - batch.y) > 0
        found = self.terms_of_sums(replace(batch, y=np.where(kept, curve, batch.y)), curve)
        n = counts.sum()
        deviance = 2 * self.working_rows_at(batch, curve).terms().sum()
        normal = n * (1 + np.log(math.tau * deviance / n))
        normal = deviance + n * math.log(math.tau) if self.known_variance else normal
        normal -= 0.0 if batch.roots is None else 2 * np.log(batch.roots[counts]).sum()
        twice = self.log_likelihood_terms(batch, curve).sum()
        return np.array([found[0].sum(), deviance, twice + normal, 0.0])

    def profile_cost(self, batch: Batch, curve: Array, variance: float) -> float:
        """Return minus the log likelihood, times the fit's s²."""
        return -variance * float(self.log_likelihood_terms(batch, curve).sum()) / 2

    def sandwich(self, batch: Batch, curve: Array, whitened: Array) -> Array | None:
        """Allow for the error of the noise's parameters, on which θ depends through the limits."""
        if self.known_variance:
            return None
        counts, inner = batch.has_weight(), self._split(self.estimates)[0]
        z = -self._standardized(batch, curve)[1][counts]
        sides = batch.mark("side")[counts]
        hazard = _hazard(sides * z)
        curvature = np.where(sides == 0, 1.0, _curvature(sides * z, hazard))
        # Half the derivative, in log σ, of the slope in the curve; then the curvature in log σ.
        across = curvature * z + np.where(sides == 0, z, -sides * hazard)
        strata = batch.mark("stratum")[counts] * bool(self.labels)
        design = sparse.csr_array((np.ones(len(z)), strata, np.arange(len(z) + 1)))
        if inner.shape(curve) is not None:
            design = sparse.hstack([design, inner.shape_slopes(curve)[counts][:, None]])
        ties = design.T @ (whitened * (across / np.sqrt(curvature))[:, None])
        left = (design.T @ sparse.diags_array(across * z) @ design).toarray() - ties @ ties.T
        values, vectors = np.linalg.eigh(left)
        extra = vectors[:, values > 1e-9].T @ ties / np.sqrt(values[values > 1e-9])[:, None]
        return np.eye(whitened.shape[1]) + extra.T @ extra
