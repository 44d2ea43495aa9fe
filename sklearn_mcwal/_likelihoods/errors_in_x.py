"""Errors in X as well as y: orthogonal distance regression (Boggs, Byrd and Schnabel, 1987).

Each row's δ is eliminated. With u = δ/x_sigma and e = √w (model(x + δ) − y), it minimises
φ = e² + ‖u‖², which is the squared distance from the reading to the curve. With G = ∂e/∂u, that
distance is (e − G·u)/√(1 + ‖G‖²): a plain residual at x + δ, of the weight w/(1 + ‖G‖²).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import EPS, Array, all_finite
from .._data.batch import Batch
from .._data.dataset import BLOCK_ROWS
from ..models._model import Model
from .base import Likelihood, WorkingRows

# Slopes in x are differenced over the lesser of these shares of x_sigma and of the range of x.
_SIGMA_SHARE, _RANGE_SHARE = 1e-3, 1e-5
# A step over which the slope changes by this share is too long, and shrinks by that factor.
_ROUGH = 1e-2
# A row is done when the first share of its distance is left to go; the distance is then right to
# the square of that. Below the second share, a step need only keep φ about level.
_ACCURACY, _SHORT = 3e-7, 1e-3
_MOST_STEPS, _MOST_HALVINGS = 40, 100  # for all the steps together
# Newton's matrix is kept this far from singular, where a reading is near a centre of curvature.
_LEAST_CURVATURE = 0.05
# A reading that is so many deviations away may have a nearer point, within this share of that.
_DISTANT, _INSIDE, _BISECTIONS = 4.0, 0.99, 12


class ErrorsInX(Likelihood):
    """Normal errors in X and in y, for a model with one output whose rows are independent."""

    is_least_squares = False

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Ignore the errors in X."""
        return replace(batch, x_sigma=None)

    def working_rows(self, model: Model, batch: Batch, theta: Array) -> WorkingRows:
        """Return half of each row's squared distance from the curve."""
        X, found = np.array(batch.X, order="F"), np.zeros((4, len(batch)))
        rows = batch.weighted_rows()
        for first in range(0, len(batch) if rows is None else len(rows), BLOCK_ROWS):
            own = slice(first, first + BLOCK_ROWS)
            some = own if rows is None else rows[own]
            X[some], found[:, some] = _Projection(model, batch.take(some), theta).run()
        terms, curve, y, roots = found.reshape(4, *batch.y.shape)
        return WorkingRows(lambda: terms, curve, lambda: Batch(X, y, roots))

    def fisher_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Return the nearest points on the curve, with their weights."""
        return self.working_rows(model, batch, theta).batch()

    def simulated(
        self, model: Model, theta: Array, batch: Batch, s: float, rng: np.random.Generator
    ) -> Batch:
        """Return new readings of X and y, about the nearest points on the curve."""
        X = self.fisher_rows(model, theta, batch).X
        errors = batch.errors_from(rng.normal(0, s, batch.has_weight().sum()))
        return replace(
            batch, X=rng.normal(X, s * np.asarray(batch.x_sigma)), y=model.values(X, theta) + errors
        )

    def sums(self, model: Model, theta: Array, batch: Batch) -> Array:
        """Return the sums, with the weights that the errors in X leave."""
        batch = batch.counted()
        working = self.working_rows(model, batch, theta)
        shares = np.asarray(working.batch().roots) / (1.0 if batch.roots is None else batch.roots)
        plain = super().sums(model, theta, batch)[0]
        return np.array([plain, 2 * working.terms().sum(), 2 * np.log(shares).sum(), 0.0])


class _Projection:
    """Newton's method on every row's u at once. Arrays have the columns first, then the rows."""

    def __init__(self, model: Model, batch: Batch, theta: Array) -> None:
        assert batch.x_sigma is not None
        self._model, self._theta, self._y = model, theta, batch.y.ravel()
        self._roots = np.ones(len(batch)) if batch.roots is None else batch.roots.ravel()
        self._noisy = np.flatnonzero(batch.x_sigma.any(axis=0))
        self._given, self._sigma = batch.X.T[self._noisy], batch.x_sigma.T[self._noisy]
        self._X = np.array(batch.X.T, order="C")
        ranges = np.ptp(self._given, axis=1, keepdims=True)
        steps = np.minimum(
            _SIGMA_SHARE * self._sigma, np.where(ranges, _RANGE_SHARE * ranges, np.inf)
        )
        self._least_steps = 1e3 * EPS * (np.abs(self._given) + self._sigma) * (self._sigma > 0)
        self._steps = np.maximum(steps, self._least_steps)
        self._curve, self._n_halvings = self._values(self._X), 0

    def _values(self, X: Array) -> Array:
        order = None if self._model.row_wise else _rising_order(X)
        if order is None:
            return np.array(self._model.values(X.T, self._theta)).ravel()
        return self._model.values(X.T[order[0]], self._theta).ravel()[order[1]]

    def run(self) -> tuple[Array, Array]:
        """Return the points x + δ; and each row's cost, curve, and local y and √w."""
        found = self._descend()
        with suppress(*DOMAIN_ERRORS):
            if sum(self._move_to_crossings(i, found[0]) for i in range(len(self._noisy))):
                found = self._descend()
        return self._X.T, found

    def _move_to_crossings(self, i: int, costs: Array) -> bool:
        """Move the distant readings that Newton's method left at a merely local minimum of φ.

        If the curve reaches y within √φ of the reading along this column, that point is nearer.
        """
        rows, moved = np.flatnonzero(costs > _DISTANT**2 / 2), False
        if not len(rows):
            return False
        X, j, y = self._X[:, rows].copy(), self._noisy[i], self._y[rows]
        X[self._noisy] = self._given[:, rows]
        sides = np.sign(self._values(X) - y)
        reach = np.sqrt(2 * costs[rows]) * self._sigma[i, rows]
        for end in (_INSIDE * reach, -_INSIDE * reach):
            near, far = self._given[i, rows], self._given[i, rows] + end
            X[j] = far
            if not (crosses := (self._values(X) - y) * sides < 0).any():
                continue
            for _ in range(_BISECTIONS):
                X[j] = (near + far) / 2
                is_near = ((curve := self._values(X)) - y) * sides > 0
                near, far = np.where(is_near, X[j], near), np.where(is_near, far, X[j])
            u, e = self._scaled(X[self._noisy], curve, rows)
            crosses &= e * e + (u * u).sum(axis=0) < 2 * costs[rows]
            self._X[:, rows[crosses]], self._curve[rows[crosses]] = X[:, crosses], curve[crosses]
            moved |= crosses.any()
        return moved

    def _descend(self) -> Array:
        found, last = np.empty((4, len(self._y))), np.full(len(self._y), np.inf)
        rows: slice | Array = slice(None)
        for count in range(_MOST_STEPS, 0, -1):
            u, e = self._scaled(self._X[self._noisy][:, rows], self._curve[rows], rows)
            slopes, bends = self._derivatives(rows)
            stretch = np.sqrt(1 + (slopes * slopes).sum(axis=0))
            distance = (e - (slopes * u).sum(axis=0)) / stretch
            step = _newton_step(u, e, slopes, bends * (distance / stretch))
            # What is left is the way along the tangent to the foot of the reading's normal.
            left_in_u, left_in_e = u + slopes * (distance / stretch), e - distance / stretch
            length = np.sqrt((left_in_u * left_in_u).sum(axis=0) + left_in_e * left_in_e)
            size, rounding = np.abs(distance), self._rounding(rows, slopes)
            short = length <= _SHORT * size + 100 * rounding
            # Short of a stationary u, as at the edge of the model's domain, φ itself counts.
            squares = np.where(short, distance * distance, e * e + (u * u).sum(axis=0))
            gap = np.where(short, distance, e * stretch) * stretch / self._roots[rows]
            curve = self._curve[rows]
            found[:, rows] = squares / 2, curve, curve - gap, self._roots[rows] / stretch
            going = (length > _ACCURACY * size + rounding) & ~(short & (length > last[rows] / 2))
            last[rows] = length
            if count == 1 or not going.any() or not all_finite(squares):
                break
            ceiling = np.where(short, np.square((1 + _SHORT) * size + 200 * rounding), squares)
            if not going.all():
                rows = np.arange(len(last))[rows][going]
                step, ceiling = step[:, going], ceiling[going]
            if (moved := self._move(rows, step, ceiling)) is None:
                break
            rows = moved
        return found

    def _scaled(self, x: Array, curve: Array, rows: slice | Array) -> tuple[Array, Array]:
        sigma = self._sigma[:, rows]
        u = (x - self._given[:, rows]) / np.where(sigma > 0, sigma, 1.0)
        return u, self._roots[rows] * (curve - self._y[rows])

    def _rounding(self, rows: slice | Array, slopes: Array) -> Array:
        """Return the error in e that comes from rounding the curve and x."""
        sigma = self._sigma[:, rows]
        by_x = np.abs(slopes * self._given[:, rows]) / np.where(sigma > 0, sigma, 1.0)
        return 4 * EPS * (self._roots[rows] * np.abs(self._curve[rows]) + by_x.sum(axis=0))

    def _derivatives(self, rows: slice | Array) -> tuple[Array, Array]:
        """Return the first and second derivatives of e in each u.

        Where the curve bends within a difference step, that step is shortened from then on.
        """
        slopes, bends = self._differences(rows)
        steps, sigma = self._steps[:, rows], self._sigma[:, rows]
        is_rough = np.abs(bends) * steps > _ROUGH * sigma * (1 + np.abs(slopes))
        if not is_rough.any():
            return slopes, bends
        shorter = np.maximum(_ROUGH * steps, self._least_steps[:, rows])
        self._steps[:, rows] = np.where(is_rough, shorter, steps)
        return self._differences(rows)

    def _differences(self, rows: slice | Array) -> tuple[Array, Array]:
        """Return those from central differences, or one-sided ones at a domain's edge."""
        X, curve = self._X[:, rows].copy(), self._curve[rows]
        slopes, bends = np.empty((2, len(self._noisy), len(curve)))
        for i, j in enumerate(self._noisy.tolist()):
            x, sigma, sides = X[j].copy(), self._sigma[i, rows], []
            for step in (self._steps[i, rows], -self._steps[i, rows]):
                X[j] = x + step
                sides.append((self._values(X) - curve) / (X[j] - x))
            X[j], (ahead, behind) = x, sides
            slope, bend = (ahead + behind) / 2, (ahead - behind) / self._steps[i, rows]
            if not np.isfinite(bend.sum()):
                one_sided = np.where(np.isfinite(ahead), ahead, behind)
                slope = np.nan_to_num(np.where(np.isfinite(slope), slope, one_sided))
                bend = np.where(np.isfinite(bend), bend, 0.0)
            factor = self._roots[rows] * sigma
            slopes[i], bends[i] = factor * slope, factor * sigma * bend
        return slopes, bends

    def _move(self, rows: slice | Array, step: Array, ceiling: Array) -> slice | Array | None:
        """Halve each step until φ is below the ceiling. Return the rows that moved, if any."""
        trying, step = rows, step * self._sigma[:, rows]
        while True:
            X = self._X[:, trying].copy()
            X[self._noisy] += step
            curve = self._values(X)
            u, e = self._scaled(X[self._noisy], curve, trying)
            if (good := e * e + (u * u).sum(axis=0) < ceiling).all():
                self._X[:, trying], self._curve[trying] = X, curve
                return rows
            trying = np.arange(len(self._y))[trying]
            self._X[:, trying[good]], self._curve[trying[good]] = X[:, good], curve[good]
            trying, step, ceiling = trying[~good], step[:, ~good] / 2, ceiling[~good]
            self._n_halvings += 1
            if self._n_halvings >= _MOST_HALVINGS:
                break
        moved = np.setdiff1d(np.arange(len(self._y))[rows], np.asarray(trying))
        return moved if len(moved) else None


def _newton_step(u: Array, e: Array, slopes: Array, bends: Array) -> Array:
    """Solve (D + GGᵀ) step = −(u + G e), where the diagonal D is 1 plus the weighted bends."""
    inverse = 1 / np.maximum(1 + bends, _LEAST_CURVATURE)
    along = inverse * slopes
    multiplier = (e - (along * u).sum(axis=0)) / (1 + (along * slopes).sum(axis=0))
    return -inverse * u - along * multiplier


def _rising_order(X: Array) -> tuple[Array, Array] | None:
    """Return distinct rows in order, and the way back, for a few values of one feature.

    A function may need x to rise, as an ODE solver does, and δ can change the order.
    """
    if len(X) > 1 or X.shape[1] >= BLOCK_ROWS // 8 or (np.diff(X[0]) > 0).all():
        return None
    return np.unique(X[0], return_index=True, return_inverse=True)[1:]
