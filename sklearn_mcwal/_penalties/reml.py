"""Learns the penalties' weights by restricted maximum likelihood, REML (Wood, 2011).

With the model linearised, S = Σ λⱼPⱼᵀPⱼ, and D the least penalised sum of squares, it minimises

    (n − M) log D + log |JᵀJ + S| − log |S|₊

over ρ = log λ, by Newton's method. M is the dimension of the null space of S. Where the variance is
known, D over it takes the place of the first term.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logit

from .._common.linalg import TINY, Array, Limits, dense, identity, norm, qr_factor, row_norms, svd
from ..solver import Linearization
from .terms import Penalties, typical_square

# ρ stays within this of the values at which it halves some direction of the fit.
_MARGIN, _SCAN, _FEW = 14.0, 3.0, 2
_MOST_STEPS, _MOST_HALVINGS, _LONGEST_STEP, _FLAT = 60, 12, 4.0, 2e-5
_LEAST_SINGULAR_VALUE, _ROUNDING = 1e-10, 100.0


class _Local(NamedTuple):
    """A function of ρ, with its gradient and its Hessian."""

    value: float
    gradient: Array
    hessian: Array


def learn_weights(
    data: Linearization, cost: float, theta: Array, penalties: Penalties, bounds: Limits,
    directions: Array, n_obs: float, variance: float | None,
) -> Array:  # fmt: skip
    """Return the weights, with the best for those that are learnt.

    `data` and `cost` are the data's alone at θ, which may move along the columns of `directions`.
    `variance` is None where it is unknown.
    """
    criterion = _Criterion(data, cost, theta, penalties, bounds, directions, n_obs, variance)
    learnt = penalties.are("learnt") & (criterion.ranks > 0)
    rho = np.log(penalties.weights + TINY)
    for j in np.flatnonzero(learnt).tolist():
        root = dense(penalties.terms[j].rows.matrix)
        rho[j] = np.log(
            np.median(np.square(data.norms[root.any(axis=0)])) / typical_square(root) + TINY
        )
    lower, upper = rho.copy(), rho.copy()
    for j, halving in zip(np.flatnonzero(learnt).tolist(), criterion.halving_weights(rho, learnt)):
        lower[j] = halving.min() - _MARGIN
        rho[j] = np.median(halving)
        upper[j] = halving.max() + _MARGIN
    # Columns of unlike sizes give a ridge several minima. With few weights, all are cheap to scan.
    for j in np.flatnonzero(learnt).tolist() if np.count_nonzero(learnt) <= _FEW else ():
        trials = np.where(
            np.arange(len(rho)) == j,
            np.arange(lower[j] + _MARGIN / 2, upper[j] - _MARGIN / 2, _SCAN)[:, None],
            rho,
        )
        rho = min(trials, key=lambda trial: criterion(trial).value)
    now = criterion(rho)
    for _ in range(_MOST_STEPS):
        moving = learnt & np.where(now.gradient > 0, rho > lower, rho < upper)
        if not (moving := moving & (np.abs(now.gradient) > _FLAT)).any():
            break
        values, vectors = np.linalg.eigh(now.hessian[np.ix_(moving, moving)])
        step = np.zeros(len(rho))
        along = now.gradient[moving] @ vectors
        step[moving] = -vectors @ (
            along / np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP)
        )
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = np.clip(rho + share * step, lower, upper)
            if (new := criterion(trial)).value < now.value:
                rho, now = trial, new
                break
        else:
            break
    return np.where(learnt, np.exp(rho), penalties.weights)


class _Criterion:
    def __init__(
        self, data: Linearization, cost: float, theta: Array, penalties: Penalties, bounds: Limits,
        directions: Array, n_obs: float, variance: float | None,
    ) -> None:  # fmt: skip
        unit = penalties.with_weights(np.ones(len(penalties.terms)))
        self._owners = penalties.owners
        self._rows = unit.jacobian(theta, bounds) @ directions
        self._values = unit.residuals(theta)
        self._factor, self._slope = dense(data.factor) @ directions, data.gradient @ directions
        self._squares, self._floor = 2 * cost, (_ROUNDING * data.noise) ** 2 + TINY
        self._by_term = identity(len(unit.terms))[:, self._owners]
        self.ranks = np.array([_range(self._rows[own > 0]).shape[1] for own in self._by_term])
        span = _range(self._rows)
        # Unless terms overlap, log |S|₊ is Σ rankⱼ ρⱼ but for a constant.
        self._overlap = self._rows @ span if span.shape[1] < self.ranks.sum() else None
        self._count = max(n_obs - directions.shape[1] + span.shape[1], 1.0)
        self._variance = variance

    def _log_determinant(self, above: Array, rows: Array) -> tuple[_Local, Array, Array]:
        """Return that of AᵀA + PᵀP = RᵀR; then R, and P R⁻¹."""
        factor = qr_factor(np.concatenate([above, rows]))
        whitened = solve_triangular(factor, rows.T, trans="T", check_finite=False).T
        products = whitened @ whitened.T
        traces = self._by_term @ np.diagonal(products)
        hessian = np.diag(traces) - self._by_term @ np.square(products) @ self._by_term.T
        return (
            _Local(2 * np.log(np.abs(np.diagonal(factor))).sum(), traces, hessian),
            factor,
            whitened,
        )

    def halving_weights(self, rho: Array, chosen: Array) -> Iterator[Array]:
        """Yield, for each chosen term, the ρ at which it halves each direction that it acts on."""
        whitened = self._log_determinant(
            self._factor, self._rows * np.exp(rho / 2)[self._owners, None]
        )[2]
        for j in np.flatnonzero(chosen).tolist():
            values = np.linalg.svd(whitened[self._owners == j], compute_uv=False)[: self.ranks[j]]
            yield rho[j] - logit(np.clip(np.square(values), 1e-24, 1 - 1e-12))

    def __call__(self, rho: Array) -> _Local:
        roots = np.exp(rho / 2)[self._owners]
        rows, values = self._rows * roots[:, None], self._values * roots
        whole, factor, whitened = self._log_determinant(self._factor, rows)
        prior = _Local(self.ranks @ rho, self.ranks, np.zeros(whole.hessian.shape))
        if self._overlap is not None:
            prior = self._log_determinant(self._overlap[:0], self._overlap * roots[:, None])[0]
        pull = solve_triangular(factor, self._slope, trans="T") + values @ whitened
        move, left = -solve_triangular(factor, pull), values - whitened @ pull
        of_data = self._squares + 2 * self._slope @ move + norm(self._factor @ move) ** 2
        squares, slopes = max(of_data, self._floor) + left @ left, self._by_term @ np.square(left)
        shifts = (self._by_term * left) @ whitened
        fit = _Local(squares, slopes, np.diag(slopes) - 2 * shifts @ shifts.T)
        if self._variance is not None:
            fit = _Local._make(each / self._variance for each in (squares, slopes, fit.hessian))
        else:
            bend = (fit.hessian - np.outer(slopes, slopes) / squares) / squares
            fit = _Local(
                *(self._count * each for each in (np.log(squares), slopes / squares, bend))
            )
        parts: Any = zip(fit, whole, prior)
        return _Local(*(a + b - c for a, b, c in parts))


def _range(rows: Array) -> Array:
    """Return orthonormal columns that span the rows."""
    lengths = row_norms(rows)
    if not lengths.any():
        return np.zeros((rows.shape[1], 0))
    _, values, right = svd(rows[lengths > 0] / lengths[lengths > 0, None])
    return right[values > _LEAST_SINGULAR_VALUE].T
