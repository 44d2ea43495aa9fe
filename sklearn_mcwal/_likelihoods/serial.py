"""Errors that correlate as ρ^distance along each series. They form a Markov chain."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._common.linalg import Array
from .._data.batch import Batch
from .._data.correlations import ChainCorrelation
from .compatibility import Feature
from .strata import Law, Stratified

# The limits of the variable that is searched: atanh ρ for rows, and else log(−log ρ).
_MOST_ATANH, _LEAST_LOG, _MOST_LOG = 9.0, -18.0, 12.0
# No search starts from a weaker correlation along a column, where the likelihood is flat.
_WEAK, _FLAT_LOG = 0.05, 2.0


class _Chain(Law):
    """Values in order. `gaps` are the distances from the one before, and 0 at a series' start."""

    def __init__(self, gaps: Array, is_along: bool) -> None:
        self.measured, self._is_along, self._linked = True, is_along, gaps > 0
        self.unit = float(gaps[self._linked].mean()) if is_along else 1.0
        self._gaps = gaps / self.unit
        self._are_even = bool(np.ptp(self._gaps[self._linked]) < 1e-12 and self._gaps.max() < 1.5)

    def _rho(self, variable: float) -> float:
        return math.exp(-math.exp(variable)) if self._is_along else math.tanh(variable)

    def links(self, variable: float) -> tuple[Array, Array]:
        """Return each value's correlation with the one before, and its slope in the variable."""
        gaps, rho = 1.0 if self._are_even else self._gaps, self._rho(variable)
        if self._is_along:
            links = np.exp(logs := -math.exp(variable) * gaps) * self._linked
            return links, links * logs
        powers = rho ** np.maximum(gaps - 1, 0) * self._linked
        return powers * rho, powers * gaps * (1 - rho * rho)

    def start(self, z: Array, earlier: tuple[Any, ...]) -> list[tuple[float, float, float]]:
        rho = (z[1:] * self._linked[1:]).dot(z[:-1]) / (z.dot(z) or 1.0)
        rho = self._rho(earlier[-2]) if earlier else rho
        if self._is_along:
            return [(math.log(-math.log(max(rho, _WEAK))), _LEAST_LOG, _MOST_LOG)]
        return [(math.atanh(rho), -_MOST_ATANH, _MOST_ATANH)]

    def cost(self, z: Array, own: Array) -> tuple[float, Array, list[float]]:
        links, slopes = self.links(own[0])
        before, left = np.append(0.0, z[:-1]), 1 - links * links
        in_z = (innovations := z - links * before) / left
        in_links = links * (in_z * in_z - 1 / left) - in_z * before
        value = (np.log(left).sum() + innovations.dot(in_z)) / 2
        in_z[:-1] -= links[1:] * in_z[1:]
        return value, in_z, [in_links.dot(slopes)]

    def estimates(self, own: Array) -> list[float]:
        return [float((~self._linked).sum()), own[0], self.unit]


class Serial(Stratified):
    """The last `estimates` are the number of series, the variable of ρ, and its distance."""

    @property
    def n_estimates(self) -> int:
        """The length of `estimates`."""
        return super().n_estimates + 3

    def count_learnt(self, estimates: Array) -> int:
        """Count ρ too."""
        return super().count_learnt(estimates) + 1

    def parameters(self, dispersion: Any, estimates: Any) -> dict[str, Any]:
        """Add `rho`, for a distance of 1."""
        variable, unit = estimates[-2:]
        is_along = Feature.ALONG in self.needs
        rho = np.exp(-np.exp(variable) / unit) if is_along else np.tanh(variable)
        return super().parameters(dispersion, estimates) | {"rho": rho}

    def effective_dof(self, dof: Array, estimates: Array) -> Array:
        """Return Satterthwaite's, for the variance of a long mean, s² (1 + ρ)/(1 − ρ).

        However near ρ is to 1, each further series adds one.
        """
        n_series, variable, _ = estimates[:, -3:].T
        rho = np.exp(-np.exp(variable)) if Feature.ALONG in self.needs else np.tanh(variable)
        return np.maximum(
            dof / (1 + 2 * (1 + rho) / (1 - rho)), np.minimum(dof, np.maximum(n_series - 1, 1.0))
        )

    def variables(self, curve: Array) -> list[tuple[float, float, float]]:
        """Add that of ρ, kept from where the likelihood is flat."""
        if Feature.ALONG not in self.needs:
            return [*super().variables(curve), (self.estimates[-2], -_MOST_ATANH, _MOST_ATANH)]
        return [
            *super().variables(curve),
            (min(self.estimates[-2], _FLAT_LOG), _LEAST_LOG, _FLAT_LOG),
        ]

    def with_variables(self, values: Array) -> Self:
        """Return the same with other values of those."""
        found = super().with_variables(values[:-1]).estimates
        return replace(self, estimates=(*found[:-2], values[-1], found[-1]))

    def _law(self, batch: Batch) -> tuple[Array, _Chain]:
        places = np.flatnonzero(batch.has_weight())
        series, positions = (batch.mark(name).ravel()[places] for name in ("series", "position"))
        order = np.lexsort([positions, series])
        places, series, positions = places[order], series[order], positions[order]
        is_linked, gaps = series[1:] == series[:-1], np.diff(positions)
        for k in np.flatnonzero(is_linked & (gaps == 0))[:1]:
            one, other = batch.numbered().take(places[k : k + 2] // batch.y[0].size).numbers  # type: ignore[misc]
            raise ValueError(
                f"AR1's along is {positions[k]:g} in both row {one} and row {other}, so their "
                "errors would be the same. If they are of different series, name those in "
                "AR1(within=...); if they are replicates, average them."
            )
        if not is_linked.any():
            raise ValueError(
                "AR1 has no series with two readings, so there is no correlation to learn. Check "
                "its within, or leave out correlation."
            )
        return places, _Chain(np.append(0.0, gaps * is_linked), Feature.ALONG in self.needs)

    def _correlation(self, batch: Batch) -> ChainCorrelation:
        places, chain = self._law(batch)
        ranks = np.cumsum(batch.has_weight())[places] - 1
        previous, links = np.empty(len(ranks), dtype=int), np.empty(len(ranks))
        previous[ranks] = np.roll(ranks, 1)
        links[ranks] = chain.links(self.estimates[-2])[0]
        return ChainCorrelation(previous, links)

    def fisher_rows_at(self, batch: Batch, curve: Array) -> Batch:
        """Return the rows with their weights and their correlations."""
        return replace(super().fisher_rows_at(batch, curve), correlation=self._correlation(batch))

    def log_precision(self, batch: Batch, curve: Array) -> Array:
        """Add what each value gains from the one before."""
        found = super().log_precision(batch, curve)
        found[batch.has_weight()] -= np.log1p(-np.square(self._correlation(batch).links))
        return found
