"""Normal errors with a standard deviation for each stratum of the rows, by maximum likelihood.

A value has the standard deviation σ = sd[stratum] · relative_sd(curve) / √w. Serial correlation
and censoring change only the `Law` of z = (y − curve)/σ, so they build on this.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from .._common.linalg import TINY, Array, Limits
from .._data.batch import Batch
from .base import Likelihood, Summation
from .compatibility import Feature

# A stratum is fitted exactly if its sd is the first share of its readings, and not if the second.
_EXACT, _INEXACT = 1e-10, 1e-6
# The search ends where it would gain this share of a standard error.
_ACCURACY = 1e-6


class Law:
    """Independent standard normal z, and the interface of laws with parameters of their own.

    `marks` are those of the values, and `measured` tells which of them have a density.
    """

    def __init__(self, marks: Array) -> None:
        self.measured: Any = True

    def start(self, z: Array, earlier: tuple[Any, ...]) -> list[tuple[float, float, float]]:
        """Return each parameter's first value and its limits, given any `earlier` estimates."""
        return []

    def cost(self, z: Array, own: Array) -> tuple[float, Array, list[float]]:
        """Return minus the log likelihood, less a constant; and its slopes in z and in `own`."""
        return z.dot(z) / 2, z, []

    def estimates(self, own: Array) -> list[float]:
        """Return what is to be kept of the parameters."""
        return []


@dataclass(frozen=True)
class Stratified(Likelihood):
    """`inner` says how the errors follow the curve. With no `labels` there is one stratum.

    `estimates` holds the inner ones; each stratum's sd, or NaN if it has no rows; each one's number
    of values; and those of the law.
    """

    follows_curve = True

    inner: Likelihood = Likelihood()  # noqa: RUF009 - it is frozen
    labels: tuple[str, ...] = ()

    @property
    def name(self) -> str | None:
        """The inner name."""
        return self.inner.name

    @property
    def clashes(self) -> Mapping[Feature, str]:
        """The inner clashes."""
        return self.inner.clashes

    @property
    def n_estimates(self) -> int:
        """The length of `estimates`."""
        return self.inner.n_estimates + 2 * max(len(self.labels), 1)

    def _split(self, estimates: Any) -> tuple[Likelihood, Array, Array, tuple[Any, ...]]:
        """Return the inner likelihood, the sds, the counts, and the law's estimates."""
        first, count = self.inner.n_estimates, max(len(self.labels), 1)
        inner = replace(self.inner, estimates=tuple(estimates[:first]))
        sds, counts = (np.array(estimates[k : k + count]) for k in (first, first + count))
        return inner, sds, counts, tuple(estimates[first + 2 * count :])

    @property
    def scale(self) -> Any:
        """s: the sd of the first stratum that has rows."""
        return _first_known(self._split(self.estimates)[1])

    def stratum_shares(self, estimates: Array) -> tuple[Array, Array]:
        """Return each fit's variances over the first, and the strata's shares of its values."""
        _, sds, counts, _ = self._split(estimates.T)
        return np.square(sds / _first_known(sds)).T, (counts / counts.sum(axis=0)).T

    def parameters(self, dispersion: Any, estimates: Any) -> dict[str, Any]:
        """Return the inner parameters, with those that scale with sd given for each label."""
        (inner, sds, _, _), found = self._split(estimates), {}
        for label, sd in zip(self.labels or [None], sds):
            for name, value in inner.parameters(np.square(sd), inner.estimates).items():
                found[name if label is None or name == "power" else f"{name}[{label}]"] = value
        return found

    def count_learnt(self, estimates: Array) -> int:
        """Count the inner parameters, and a variance for each further stratum."""
        inner, _, counts, _ = self._split(estimates)
        return inner.count_learnt(estimates) + int(np.count_nonzero(counts)) - 1

    def nests(self, other: Likelihood) -> bool:
        """Tell whether the other is this, perhaps with equal variances or no correlation."""
        inner, labels = (
            (other.inner, other.labels) if isinstance(other, Stratified) else (other, ())
        )
        is_simpler = Feature.CORRELATION not in other.needs or not (
            (self.needs ^ other.needs) & {Feature.CORRELATION, Feature.ALONG}
        )
        return self.inner.nests(inner) and labels in ((), self.labels) and is_simpler

    def invalid_curve(self, batch: Batch, curve: Array) -> str | None:
        """Return the inner reason."""
        return self.inner.invalid_curve(batch, curve)

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Take the inner weights. Outputs may be in any units, so each goes by its own spread."""
        batch = self.inner.first_weights(batch, typical)
        if Feature.NOISE_BY_OUTPUT not in self.needs or self.inner.follows_curve:
            return batch
        own = batch.mark("stratum")[counts := batch.has_weight()]
        y, sizes = batch.y[counts], np.bincount(own, None, len(self.labels)) + TINY
        gaps = y - (np.bincount(own, y, len(sizes)) / sizes)[own]
        gaps = gaps if batch.roots is None else gaps * batch.roots[counts]
        spreads = np.sqrt(np.bincount(own, gaps * gaps, len(sizes)) / sizes)
        spreads = np.where(spreads > 0, spreads, spreads.max() or 1.0)
        return batch.reweighed((spreads / spreads[own[0]])[batch.mark("stratum")])

    def relative_sd(self, curve: Array) -> Array:
        """Return the inner one."""
        return self._split(self.estimates)[0].relative_sd(curve)

    def tells_of_variance(self, batch: Batch, curve: Array) -> Array:
        """Return the inner mask."""
        return self.inner.tells_of_variance(batch, curve)

    def _free_sds(self) -> tuple[Array, float]:
        """Return the strata whose log sds are `variables`, and the unit of those sds."""
        present = np.flatnonzero(self._split(self.estimates)[2])
        is_profiled = self.is_least_squares or self.known_variance
        return (present[1:], self.scale) if is_profiled else (present, 1.0)

    def variables(self, curve: Array) -> list[tuple[float, float, float]]:
        """Return the log sds, and any inner shape."""
        inner, sds, _, _ = self._split(self.estimates)
        free, unit = self._free_sds()
        return [(log, -np.inf, np.inf) for log in np.log(sds[free] / unit)] + inner.variables(curve)

    def with_variables(self, values: Array) -> Self:
        """Return the same with other values of those."""
        inner, sds, counts, own = self._split(self.estimates)
        free, unit = self._free_sds()
        sds[free] = unit * np.exp(values[: len(free)])
        inner = inner.with_variables(values[len(free) :])
        return replace(self, estimates=(*inner.estimates, *sds, *counts, *own))

    def with_scale(self, s: float) -> Self:
        """Return the same with every sd in proportion."""
        inner, sds, counts, own = self._split(self.estimates)
        return replace(self, estimates=(*inner.estimates, *(sds * s / self.scale), *counts, *own))

    def spreads(self, batch: Batch, curve: Array) -> Array:
        """Return σ √w / s."""
        if not self.labels:
            return self.relative_sd(curve)
        ratios = self._split(self.estimates)[1] / self.scale
        return self.relative_sd(curve) * ratios[batch.mark("stratum")]

    def fisher_rows_at(self, batch: Batch, curve: Array) -> Batch:
        """Return the rows with the weights of their strata and of the curve."""
        return batch.reweighed(self.spreads(batch, curve))

    def log_precision(self, batch: Batch, curve: Array) -> Array:
        """Return what the strata and the curve add to log w."""
        return -2 * np.log(self.spreads(batch, curve))

    def reading_limits(
        self, curve: Array, error: Array, variance: Any, dof: Any, level: float
    ) -> Limits:
        """Return the inner limits."""
        inner = replace(self.inner, estimates=self.estimates[: self.inner.n_estimates])
        return inner.reading_limits(curve, error, variance, dof, level)

    def _law(self, batch: Batch) -> tuple[Array, Law]:
        """Return the places in the flat y of the values that count, in the order of their law."""
        places = np.flatnonzero(batch.has_weight())
        return places, Law(places)

    def estimated(self, total: Summation, repeat: Callable[[Array], Array]) -> Self:
        """Maximise the likelihood over all the noise's parameters, with the rows in one piece."""
        inner, _, _, earlier = self._split(self.estimates)
        inner = inner if self.estimates else inner.estimated(total, repeat)
        found = total(lambda batch, curve: _Search(self, inner, batch, curve).run(earlier))
        return replace(self, estimates=tuple(found))


def _first_known(sds: Array) -> Any:
    return np.take_along_axis(sds, np.isfinite(sds).argmax(axis=0)[None], axis=0)[0]


class _Search:
    """Minus the log likelihood, in the log sds, any inner shape, and the law's own."""

    def __init__(self, owner: Stratified, inner: Likelihood, batch: Batch, curve: Array) -> None:
        self._owner, self._inner, self._curve = owner, inner, curve
        self._places, self._law = places, law = owner._law(batch)
        roots = 1.0 if batch.roots is None else batch.roots.ravel()[places]
        self._y = roots * batch.y.ravel()[places]
        self._residuals = self._y - roots * curve.ravel()[places]
        self._strata = batch.mark("stratum").ravel()[places] * bool(owner.labels)
        self._count = max(len(owner.labels), 1)
        self._telling = inner.tells_of_variance(batch, curve).ravel()[places]
        self._has_density = 1.0 * (self._telling & law.measured)

    def _by_stratum(self, values: Array) -> Array:
        return (
            np.bincount(self._strata, values, self._count)
            if self._count > 1
            else values.sum()[None]
        )

    def _cost(self, point: Array) -> tuple[float, Array]:
        logs, shape, own = np.split(point, [self._count, self._count + len(self._shape)])
        log_sd = logs[self._strata] if self._count > 1 else logs[0]
        if len(shape):
            inner = self._inner.with_shape(shape[0])
            log_sd = log_sd + self._log_relative(inner) - self._drift * (shape[0] - self._shape[0])
        elif self._inner.follows_curve:
            log_sd = log_sd + self._first_logs
        z = self._residuals * np.exp(-log_sd)
        value, in_z, in_own = self._law.cost(z, own)
        in_log = self._has_density - z * in_z
        in_shape = [in_log.dot(self._slopes(inner) - self._drift)] if len(shape) else []
        gradient = np.concatenate([self._by_stratum(in_log), in_shape, in_own])
        return value + (self._has_density * log_sd).sum(), gradient

    def _log_relative(self, inner: Likelihood) -> Array:
        return np.log(inner.relative_sd(self._curve).ravel()[self._places])

    def _slopes(self, inner: Likelihood) -> Array:
        return inner.shape_slopes(self._curve).ravel()[self._places]

    def run(self, earlier: tuple[Any, ...]) -> Array:
        """Return the `estimates`."""
        inner, owner = self._inner, self._owner
        self._first_logs = self._log_relative(inner) if inner.follows_curve else 0.0
        relative = np.exp(self._first_logs)
        counts = self._by_stratum(1.0 * self._telling)
        sds, sizes = (
            np.sqrt(self._by_stratum(np.square(each / relative)) / np.maximum(counts, 1))
            for each in (self._residuals, self._y)
        )
        self._question(sds, sizes, counts)
        floors = np.log(_EXACT * np.where(sizes > 0, sizes, 1.0))
        logs = np.fmax(np.log(sds), floors)
        if owner.estimates and np.ndim(self._law.measured):  # limits tell little of the spread
            logs = np.fmax(np.log(owner._split(owner.estimates)[1]), floors)
        if owner.known_variance:
            logs = floors = np.zeros(1)
        limits = [(*each, 0.0 if owner.known_variance else np.inf) for each in zip(logs, floors)]
        # Each variable is searched in units of its standard error. The sds follow the shape.
        units = [*(2 * np.maximum(counts, 1)) ** -0.5]
        self._shape = []
        self._drift = 0.0
        if (shape := inner.shape(self._curve.ravel()[self._places])) is not None:
            self._shape, self._drift = [shape[0]], (slopes := self._slopes(inner)).mean()
            limits, units = [*limits, shape], [*units, (1 + 2 * len(slopes) * slopes.var()) ** -0.5]
        own = self._law.start(self._residuals / relative / np.exp(logs)[self._strata], earlier)
        unit = np.array(units + [counts.sum() ** -0.5] * len(own))
        point, lower, upper = np.transpose(limits + own)
        if type(self._law) is not Law or shape is not None:
            point = _least(self._cost, np.clip(point, lower, upper), lower, upper, unit)
        logs, shapes, found = np.split(point, [self._count, self._count + len(self._shape)])
        if shape is not None:
            inner = inner.with_shape(shapes[0])
            logs = logs - self._drift * (shapes[0] - shape[0])
        sds = np.where(counts > 0, np.exp(logs), np.nan)
        return np.concatenate([inner.estimates, sds, counts, self._law.estimates(found)])

    def _question(self, sds: Array, sizes: Array, counts: Array) -> None:
        """Refuse a stratum whose variance cannot be learnt, as the likelihood then has no peak."""
        measured = self._by_stratum(self._has_density)
        is_exact = (sds <= _EXACT * sizes) & (sds > _INEXACT * sizes).any()
        for k in np.flatnonzero((counts > 0) & ((measured < 2) | is_exact)):
            if np.count_nonzero(counts) > 1:
                why = ", which the curve can meet exactly" * bool(measured[k] > 1)
                raise ValueError(
                    f"The label {self._owner.labels[k]!r} has too few readings for a variance of "
                    f"its own: {measured[k]:.0f} measured{why}. Merge it with another label, or "
                    "give sigma in place of noise_by or noise_by_output."
                )


def _least(
    cost: Callable[[Array], tuple[float, Array]],
    start: Array,
    lower: Array,
    upper: Array,
    unit: Array,
) -> Array:
    def scaled(move: Array) -> tuple[float, Array]:
        value, gradient = cost(start + unit * move)
        return value, unit * gradient

    limits = np.transpose([lower - start, upper - start])
    options = {"ftol": 1e-15, "gtol": _ACCURACY}
    found = minimize(
        scaled,
        0 * start,
        method="L-BFGS-B",
        jac=True,
        bounds=limits / unit[:, None],
        options=options,
    )
    return start + unit * found.x
