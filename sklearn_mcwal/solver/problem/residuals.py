"""The objective for residuals that are held in memory."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

import numpy as np
from scipy import sparse

from ..._common.checks import DOMAIN_ERRORS
from ..._common.linalg import (
    DENSE_LIMIT,
    EPS,
    Array,
    Limits,
    Matrix,
    dense,
    is_dense,
    largest,
    norm,
    safe_row_norms,
    scale_rows,
    triangle,
)
from ..derivatives.differences import ColumnNorms, Differences, column_norms
from ..derivatives.noise import measure_noise
from ..derivatives.stencil import Function, fill_columns
from .objective import (
    EXACT_ERROR,
    SAME_SIZE,
    Evaluation,
    Linearization,
    Transform,
    value_noise,
)

# A large dense J is made sparse if less than this share of it is not zero.
_SPARSE_SHARE = 0.05
_JACOBIAN_NOISE = 10.0
# The first sizes of variables count for at most this multiple of what is left of r without them.
_MOST_KEPT = 1e7


class Residuals:
    """Residuals r = transform(fun(x) − target) that are held in memory.

    `fun` must keep no reference to its argument; `transform` returns the new residuals and
    their slopes. Differences are taken of `fun`, so they see a model far smaller than the target.
    """

    def __init__(
        self,
        fun: Function,
        jac: Callable[[Array], Matrix] | None,
        bounds: Limits,
        *,
        target: Array | None = None,
        transform: Transform | None = None,
        linear: bool = False,
    ) -> None:
        self._fun, self._jac, self._bounds = fun, jac, bounds
        self._transform = transform
        self._aim_at(target)
        self._first_magnitudes: Array | None = None
        self.linear = linear and transform is None
        self.differenced = jac is None
        self.n_values = self.n_jacobians = 0
        self.differences = Differences(*bounds)
        self._given_error = EXACT_ERROR
        self._differenced: Array | None = None
        self._constant: tuple[Matrix, Array | float, Matrix, Array] | None = None

    def with_noise(self, noise: float) -> Self:
        """Take note that the function has this relative error, and any given J some more."""
        self.differences.noise = self.differences.stated_noise = noise
        self._given_error = max(EXACT_ERROR, _JACOBIAN_NOISE * noise)
        return self

    def _aim_at(self, target: Array | None) -> None:
        self._target = target
        self._target_size = 0.0 if target is None else norm(target)

    def _call(self, x: Array) -> Array:
        self.n_values += 1
        return self._fun(x)

    def evaluate(self, x: Array) -> Evaluation:
        """Return the cost at x."""
        values = self._call(x.copy()).copy()
        residuals = values if self._target is None else values - self._target
        if self._transform is not None:
            residuals = self._transform(residuals)[0]
        return Evaluation(x, 0.5 * float(residuals.dot(residuals)), values, residuals)

    def linearize(
        self, evaluation: Evaluation, nearby: Linearization | None = None
    ) -> Linearization:
        """Return the first derivatives."""
        assert evaluation.values is not None
        if not self.n_jacobians and not self._target_size:
            # With no data, nothing else sets the scale of a solution at r = x = 0.
            self._first_magnitudes = math.sqrt(EPS) * np.abs(evaluation.x)
        self.n_jacobians += 1
        values, target_size, slopes = evaluation.values, self._target_size, None
        if self._transform is not None:  # an outlier's size and rounding shrink with its slope
            slopes = self._transform(values - self._target)[1]
            values, target_size = values * slopes, norm(self._target * slopes)
        found = self._constant or self._factorize(evaluation, nearby is not None, slopes)
        self._constant = found if self.linear and self._differenced is None else None
        jacobian, errors, factor, norms = found
        if nearby is not None and not math.isfinite(largest(norms)):
            return self.linearize(evaluation)
        least = 0.0 if nearby is None else SAME_SIZE * nearby.size
        if nearby is not None and (target_size >= least or norms.dot(abs(evaluation.x)) >= least):
            size, noise = nearby.size, nearby.noise
        else:
            term_size = self._term_size(evaluation.x, norms)
            size = self._size(norm(values), term_size)
            noise = value_noise(size, target_size, term_size, self.differences.noise)
            size = max(size, target_size)
        gradient = jacobian.T.dot(evaluation.residuals)
        return Linearization(factor, gradient, norms, norms * errors, size, noise, jacobian)

    def _term_size(self, x: Array, norms: Array) -> float:
        """Return Σ‖Jⱼ‖|xⱼ|, in which a variable that tends to 0 keeps a share of its first size.

        It may just be small. What is left of r with it at 0 tells, as the size of data would.
        """
        own = float(norms.dot(np.abs(x)))
        if self._first_magnitudes is None:
            return own
        kept = float(norms.dot(self._first_magnitudes))
        if kept > own:
            at_zero = np.where(np.abs(x) < self._first_magnitudes, 0.0, x)
            with suppress(*DOMAIN_ERRORS):
                if (left := norm(self._call(np.clip(at_zero, *self._bounds)))) > 0:
                    kept = min(kept, _MOST_KEPT * left)
        return own + kept

    def _factorize(
        self, evaluation: Evaluation, nearby: bool, slopes: Array | None
    ) -> tuple[Matrix, Array | float, Matrix, Array]:
        """Return J, its columns' relative errors, its factor, and its columns' norms."""
        jacobian, errors = self._jacobian(evaluation, nearby)
        if len(evaluation.x) > DENSE_LIMIT and is_dense(jacobian):
            few = np.count_nonzero(jacobian) < _SPARSE_SHARE * jacobian.size
            jacobian = sparse.csr_array(jacobian) if few else jacobian
        jacobian = jacobian if slopes is None else scale_rows(jacobian, slopes)
        factor = triangle(jacobian) if is_dense(jacobian) else _compress_sparse(jacobian)
        return jacobian, errors, factor, safe_row_norms(factor.T)

    def _size(self, value_size: float, term_size: float) -> float:
        if self._target_size:
            return value_size or self._target_size
        return max(value_size, term_size)

    def _jacobian(self, evaluation: Evaluation, nearby: bool) -> tuple[Matrix, Array | float]:
        """Return J and its columns' relative errors."""
        self._differenced = None
        if self._jac is None:
            self._differenced = self._difference(evaluation, nearby)
            return self._differenced, np.array(self.differences.errors)
        exact = self._jac(evaluation.x.copy())
        if not is_dense(exact) or math.isfinite(exact.sum()):
            return exact, self._given_error
        # A formula's derivative can be NaN or inf where the function is well defined.
        finite = np.isfinite(exact)
        exact = np.where(finite, exact, self._difference(evaluation, nearby=False))
        return exact, np.where(finite.all(axis=0), EXACT_ERROR, self.differences.errors)

    def _difference(self, evaluation: Evaluation, nearby: bool) -> Array:
        differences, base = self.differences, evaluation.values
        assert base is not None
        if nearby and differences.settled:
            return differences.with_steps(self._call, evaluation.x, base)
        out = differences.blank(len(base))
        magnitudes, value_size = np.abs(evaluation.x), norm(base)

        def measure(columns: Sequence[int]) -> ColumnNorms:
            fill_columns(self._call, evaluation.x, base, differences.stencil, columns, out)
            return column_norms(
                np.array([safe_row_norms(part) for part in out]), magnitudes, value_size, self._size
            )

        differences.differentiate(evaluation.x, measure)
        return out[0].T

    def observed_error(self, evaluation: Evaluation, linearization: Linearization) -> float:
        """Return the observed relative error of the last Jacobian."""
        if self._differenced is None or self.differences.central:
            return 0.0
        assert evaluation.values is not None
        return self.differences.observed_error(
            self._call, evaluation.x, evaluation.values, self._differenced
        )

    def sharpen(
        self, evaluation: Evaluation, linearization: Linearization, with_noise: bool
    ) -> bool:
        """Sharpen J, perhaps after measuring the noise."""
        changed = False
        if with_noise:
            natural = linearization.size / np.maximum(linearization.norms, 1e-300)
            lengths = np.minimum(np.maximum(np.abs(evaluation.x), 1e-3 * natural), natural)
            lengths[linearization.norms == 0] = 0.0
            noise = measure_noise(self._call, evaluation.x, lengths, *self._bounds)
            rounding = EPS * (
                linearization.size + float(linearization.norms.dot(np.abs(evaluation.x)))
            )
            changed = self.differences.learn_noise(noise, linearization.size, rounding)
        return (self._jac is None and self.differences.use_central()) or changed


def _compress_sparse(jacobian: Matrix) -> Matrix:
    """Return a triangle for a sparse J of few columns, from blocks of rows; else J itself."""
    n_rows, n = jacobian.shape
    if n > DENSE_LIMIT:
        return jacobian
    height = 20 * DENSE_LIMIT
    factor = np.zeros((0, n))
    for first in range(0, n_rows, height):
        factor = triangle(np.concatenate([factor, dense(jacobian[first : first + height])]))
    return factor
