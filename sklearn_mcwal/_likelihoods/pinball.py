"""Quantile regression (Koenker and Bassett, 1978).

The cost is Σ w ρ(y − curve), for ρ(r) = r(τ − [r < 0]).
The solver is given ρ with its corner rounded, ½√(r² + δ²) + (τ − ½) r.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri

from .._common.linalg import Array, Limits
from .._data.batch import Batch
from .._notes import Note, note
from ..models._model import Model
from .base import Likelihood, Summation, WorkingRows, quantile
from .compatibility import Feature
from .counts import counted, weights_of

# δ stays above this share of y, where residuals are rounding.
_ROUNDING = 1e-11
# Steps assume at least this share of the curvature of the parabola that lies above the cost.
_LEAST_CURVATURE = 1e-5
# The residuals' quantiles are kept at these normal scores.
_SCORES = np.linspace(-3.5, 3.5, 29)
# For a start, a reading counts for less beyond so many times the spread of y.
_FAR = 10.0
# In one round, it is brought in to so many widths of the kernel.
_WILD = 1e4
# The errors rest on at least so many readings on each side of the curve.
_FEW_BEYOND = 5.0
# Quartiles are tied if they are this share of the outer deciles' distance apart.
_TIED = 1e-4


@dataclass(frozen=True)
class Pinball(Likelihood):
    """`estimates` holds δ, the `cost_variance`, the kernel's width and its degrees of freedom.

    The residuals' quantiles follow. δ is the share `rounding` of the residuals' spread.
    """

    is_least_squares, follows_curve, is_learnt_in_profiles = False, True, True
    has_density, n_estimates = False, 4 + len(_SCORES)
    clashes: ClassVar = {Feature.LOCKSTEP: "Fit them one by one."}

    rounding: float = 0.0

    @property
    def cost_variance(self) -> Any:
        """τ(1 − τ) over the density of the residuals at 0, for a reading of the usual weight."""
        return self.estimates[1] if self.estimates else None

    @property
    def has_corners(self) -> bool:
        """Whether this is the pinball loss itself."""
        return not self.rounding

    def smoothed(self, share: float = 0.3) -> Self:
        """Return the cost with its corner rounded."""
        return replace(self, rounding=share)

    def held(self) -> Self:
        """Return the likelihood of the `held_rows`."""
        return self if self.has_corners else replace(self)

    def held_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Bring wild readings nearer. Only their side counts, and they would swamp the cost."""
        curve, reach = model.values(batch.X, theta), _WILD * self.estimates[2]
        return replace(batch, y=np.clip(batch.y, curve - reach, curve + reach))

    def parameters(self, dispersion: Any, estimates: Any) -> dict[str, Any]:
        """Return nothing, as there is no model of the noise."""
        return {}

    def effective_dof(self, dof: Array, estimates: Array) -> Array:
        """Return Satterthwaite's, for the kernel's estimate of the density."""
        return np.minimum(dof, estimates[:, 3])

    def notes(self, batch: Batch, curve: Array, edf: float) -> list[Note]:
        """Say so if few readings can lie beyond the curve."""
        tau = self.loss.quantile
        expected = float(batch.has_weight().sum() * min(tau, 1 - tau))
        is_extreme = tau != 0.5 and expected < _FEW_BEYOND
        return [note("extreme_quantile", expected=expected)] if is_extreme else []

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Let wild readings count for no more than they will."""
        y = batch.counted().y
        gaps = np.abs(batch.y - (middle := np.median(y, axis=0)))
        reach = _FAR * np.quantile(np.abs(y - middle), 0.9, axis=0, method="lower")
        return batch.reweighed(np.where((gaps > reach) & (reach > 0), gaps / reach, 1.0))

    def estimated(self, total: Summation, repeat: Callable[[Array], Array]) -> Self:
        """Set δ, and describe the residuals."""
        return replace(self, estimates=tuple(total(self._describe)))

    def _describe(self, batch: Batch, curve: Array) -> Array:
        counts, tau = batch.has_weight(), self.loss.quantile
        residuals, w = (batch.y - curve)[counts], (weights_of(batch) * counts)[counts]
        ordered, n = np.sort(residuals), len(residuals)
        least, low, high, most = ordered[[n // 10, n // 4, 3 * n // 4, 9 * n // 10]]
        robust = (
            (high - low) / 1.34 if high - low > _TIED * (most - least) else (most - least) / 2.56
        )
        floor = _ROUNDING * np.median(np.abs(batch.y[counts])) or _ROUNDING
        spread = max(min(ordered.std(), robust or np.inf), floor)
        rounding = max(self.rounding * spread, floor)
        # Silverman's width, for the density in Powell's (1991) sandwich.
        width = 0.9 * spread * n**-0.2
        density = w.dot(_kernel(residuals, width))
        scaled = ordered if batch.roots is None else np.sort(residuals * np.sqrt(w))
        ends = np.interp(ndtr(_SCORES) * (n + 1), np.arange(1, n + 1), scaled)
        variance = tau * (1 - tau) * w.dot(w) / density
        dof = np.sqrt(np.pi) * width * density / w.mean()
        return np.concatenate([[rounding, variance, width, dof], ends])

    def working_rows_at(self, batch: Batch, curve: Array) -> WorkingRows:
        """Return the rounded cost, with Newton's working rows."""
        residuals, w, delta = batch.y - curve, weights_of(batch), self.estimates[0]
        length = np.sqrt(residuals * residuals + delta * delta)
        tilt = self.loss.quantile - 0.5

        def working() -> Batch:
            curvature = np.maximum(np.square(delta / length), _LEAST_CURVATURE) / (2 * length)
            target = curve + (residuals / (2 * length) + tilt) / curvature
            return Batch(batch.X, counted(batch, target), counted(batch, np.sqrt(w * curvature)))

        return WorkingRows(
            lambda: counted(batch, w * (length / 2 + tilt * residuals)), curve, working
        )

    def judged_rows(self, model: Model, batch: Batch, theta: Array) -> WorkingRows:
        """Return the readings less their median residual, as a quantile is meant to be off centre.

        Wild ones are brought in.
        """
        curve, counts = np.array(model.values(batch.X, theta)), batch.has_weight()
        residuals = batch.y - curve - np.median((batch.y - curve)[counts])
        reach = _FAR * np.median(np.abs(residuals[counts]))
        rows = Batch(batch.X, curve + np.clip(residuals, -reach, reach), 1.0 * counts)
        return WorkingRows(lambda: self.exact_terms(batch, curve), curve, lambda: rows)

    def exact_terms(self, batch: Batch, curve: Array) -> Array:
        """Return the pinball loss itself."""
        residuals = batch.y - curve
        return counted(
            batch, weights_of(batch) * residuals * (self.loss.quantile - (residuals < 0))
        )

    def profile_cost(self, batch: Batch, curve: Array, variance: float) -> float:
        """Return the pinball loss."""
        return float(self.exact_terms(batch, curve).sum())

    def departs_from_fisher(self, batch: Batch, curve: Array) -> Array:
        """Mark all values, as the curvature at a corner says nothing of the errors."""
        return np.ones(curve.shape, dtype=bool)

    def fisher_rows_at(self, batch: Batch, curve: Array) -> Batch:
        """Return rows whose JᵀJ is the expected curvature of the cost."""
        return batch.reweighed(_kernel(batch.y - curve, self.estimates[2]) ** -0.5)

    def pearson_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Return the rows, in units of the residuals' own spread."""
        spread = np.ptp(np.interp([-1, 1], _SCORES, self.estimates[4:])) / 2
        return batch.reweighed(np.full(batch.y.shape, spread / np.sqrt(self.cost_variance) or 1.0))

    def normal_scores(self, batch: Batch, curve: Array, rng: np.random.Generator) -> Array:
        """Return those about their median, as the curve is meant to be off centre."""
        low, middle, high = np.interp([-1, 0, 1], _SCORES, self.estimates[4:])
        return (np.sqrt(weights_of(batch)) * (batch.y - curve) - middle) / ((high - low) / 2)

    def sandwich(self, batch: Batch, curve: Array, whitened: Array) -> Array:
        """Put the variance of the gradient, τ(1 − τ) Σ w² JᵀJ, in place of that curvature."""
        counts, tau = batch.has_weight(), self.loss.quantile
        ratios = (weights_of(batch) / _kernel(batch.y - curve, self.estimates[2]))[counts]
        ratios *= tau * (1 - tau) / self.cost_variance
        return np.eye(whitened.shape[1]) + (whitened.T * (ratios - 1)) @ whitened

    def reading_limits(
        self, curve: Array, error: Array, variance: Any, dof: Any, level: float
    ) -> Limits:
        """Return the residuals' own quantiles, widened by the curve's error."""
        shares = np.array(
            [np.interp(ndtri((1 + level) / 2), _SCORES, row) for row in np.eye(len(_SCORES))]
        )
        ends = np.array([np.broadcast_to(each, curve.shape) for each in self.estimates[4:]])
        low, high = (
            np.tensordot(own, ends, 1) * np.sqrt(variance / self.cost_variance)
            for own in (shares[::-1], shares)
        )
        half = np.hypot((high - low) / 2, quantile(dof, level) * error)
        return curve + (low + high) / 2 - half, curve + (low + high) / 2 + half


def _kernel(residuals: Array, width: float) -> Array:
    """Return a normal density that never quite vanishes."""
    squares = np.minimum(np.square(residuals / width), 100.0)
    return np.exp(-squares / 2) / (width * np.sqrt(2 * np.pi))
