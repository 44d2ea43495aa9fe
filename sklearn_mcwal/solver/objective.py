"""The cost ½‖r(x)‖², and its linearisation compressed to a triangle."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from .differences import Differences, Function, Reading, fill_columns, measure_noise
from .linalg import (
    DENSE_LIMIT,
    EPS,
    Array,
    Matrix,
    dense,
    is_dense,
    largest,
    norm,
    row_norms,
    scale_rows,
    triangle,
)

# Exact derivatives still carry a few roundings.
EXACT_ERROR = 10 * EPS
# Rounding beyond this share of the data's size excuses nothing: the parameters have run wild.
_MOST_ROUNDING = 1e-6
# With no data to show the function's size, it is at most this multiple of the first residual.
_SIZE_OVER_RESIDUAL = 100.0
# A large dense J is made sparse if less than this share of it is not zero.
_SPARSE_SHARE = 0.05
# Past this many entries, fresh memory for each J costs a good share of an iteration.
_BULKY_ENTRIES = 20_000


@dataclass(slots=True)
class Evaluation:
    """The cost at x, and the vectors behind it where they are held."""

    x: Array
    cost: float
    values: Array | None = None
    residuals: Array | None = None


@dataclass(slots=True)
class Linearization:
    """All that the solver needs of J and r.

    `factor` is any R with RᵀR = JᵀJ, and `gradient` is Jᵀr. `norms` and `errors` are the norms of
    J's columns and of their errors. `size` and `noise` are the norms of the fitted values and of
    their noise. `jacobian` is J itself, where it is held.
    """

    factor: Matrix
    gradient: Array
    norms: Array
    errors: Array
    size: float
    noise: float
    jacobian: Matrix | None = None

    @property
    def is_bulky(self) -> bool:
        """Whether J is held beside its factor, and takes enough memory to matter."""
        held = self.jacobian
        return held is not None and held is not self.factor and held.size > _BULKY_ENTRIES


class Objective(Protocol):
    """A sum of squares, however its rows are stored."""

    n_values: int
    n_jacobians: int
    linear: bool
    differenced: bool
    differences: Differences

    def evaluate(self, x: Array) -> Evaluation:
        """Return the cost at x."""

    def linearize(self, point: Evaluation, nearby: Linearization | None = None) -> Linearization:
        """Return the first derivatives. The steps, size and noise of a `nearby` point may serve."""

    def discrepancy(self, point: Evaluation, local: Linearization) -> float:
        """Return the observed relative error of the last Jacobian."""

    def refine(self, point: Evaluation, local: Linearization, jump: float | None) -> bool:
        """Sharpen J, and return whether anything changed.

        Unless `jump` is None, the noise is measured first, and taken to be at least `jump`.
        """


def value_noise(size: float, target_size: float, leverage: float, measured: float) -> float:
    """Return the norm of the residuals' noise; `leverage` is Σ‖Jⱼ‖|xⱼ|."""
    rounding = EPS * (size + target_size + leverage)
    if target_size:
        rounding = min(rounding, _MOST_ROUNDING * target_size)
    return max(rounding, measured * size)


class Residuals:
    """Residuals r = transform(fun(x) − target) that are held in memory.

    `fun` must leave its argument unused afterwards; `transform` returns the new residuals and
    their slopes. Differences are taken of `fun`, so they see a model far smaller than the target.
    """

    def __init__(
        self,
        fun: Function,
        jac: Callable[[Array], Matrix] | None,
        bounds: tuple[Array, Array],
        *,
        target: Array | None = None,
        transform: Callable[[Array], tuple[Array, Array]] | None = None,
        linear: bool = False,
    ) -> None:
        self._fun, self._jac, self._bounds = fun, jac, bounds
        self._target, self._transform = target, transform
        self._target_size = 0.0 if target is None else norm(target)
        self._first_size = 0.0
        self._first_magnitudes: Array | float = 0.0
        self.linear = linear and transform is None
        self.differenced = jac is None
        self.n_values = self.n_jacobians = 0
        self.differences = Differences(*bounds)
        self._differenced: Array | None = None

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

    def linearize(self, point: Evaluation, nearby: Linearization | None = None) -> Linearization:
        """Return the first derivatives."""
        assert point.values is not None
        if not self.n_jacobians:
            self._first_size = _SIZE_OVER_RESIDUAL * math.sqrt(2 * point.cost)
            if not self._target_size:  # else nothing sets the scale of a solution at r = x = 0
                self._first_magnitudes = math.sqrt(EPS) * np.abs(point.x)
        self.n_jacobians += 1
        jacobian, errors = self._jacobian(point, nearby is not None)
        if len(point.x) > DENSE_LIMIT and is_dense(jacobian):
            few = np.count_nonzero(jacobian) < _SPARSE_SHARE * jacobian.size
            jacobian = sparse.csr_array(jacobian) if few else jacobian
        values, target_size = point.values, self._target_size
        if self._transform is not None:  # an outlier's size and rounding shrink with its slope
            slopes = self._transform(values - self._target)[1]
            jacobian, values = scale_rows(jacobian, slopes), values * slopes
            target_size = norm(self._target * slopes)
        factor = triangle(jacobian) if is_dense(jacobian) else _compress_sparse(jacobian)
        norms = row_norms(factor.T)
        if nearby is None:
            leverage = float(norms.dot(np.abs(point.x) + self._first_magnitudes))
            size = self._size(norm(values), leverage)
            noise = value_noise(size, target_size, leverage, self.differences.noise)
            size = max(size, target_size)
        elif math.isfinite(largest(norms)):
            size, noise = nearby.size, nearby.noise
        else:
            return self.linearize(point)
        gradient = jacobian.T.dot(point.residuals)
        return Linearization(factor, gradient, norms, norms * errors, size, noise, jacobian)

    def _size(self, value_size: float, leverage: float) -> float:
        if self._target_size:
            return value_size or self._target_size
        return max(value_size, min(leverage, self._first_size))

    def _jacobian(self, point: Evaluation, nearby: bool) -> tuple[Matrix, Array | float]:
        """Return J and its columns' relative errors."""
        self._differenced = None
        if self._jac is None:
            self._differenced = self._difference(point, nearby)
            return self._differenced, np.array(self.differences.errors)
        exact = self._jac(point.x.copy())
        if not is_dense(exact) or math.isfinite(exact.sum()):
            return exact, EXACT_ERROR
        # A formula's derivative can be NaN or inf where the function is well defined.
        finite = np.isfinite(exact)
        exact = np.where(finite, exact, self._difference(point, nearby=False))
        return exact, np.where(finite.all(axis=0), EXACT_ERROR, self.differences.errors)

    def _difference(self, point: Evaluation, nearby: bool) -> Array:
        differences, base = self.differences, point.values
        assert base is not None
        if nearby and differences.settled:
            return differences.with_steps(self._call, point.x, base)
        out = differences.blank(len(base))
        magnitudes, value_size = np.abs(point.x), norm(base)

        def measure(columns: Sequence[int]) -> Reading:
            fill_columns(self._call, point.x, base, differences.stencil, columns, out)
            return read_norms(np.sqrt(np.vecdot(out, out)), magnitudes, value_size, self._size)

        differences.differentiate(point.x, measure)
        return out[0].T

    def discrepancy(self, point: Evaluation, local: Linearization) -> float:
        """Return the observed relative error of the last Jacobian."""
        if self._differenced is None or self.differences.central:
            return 0.0
        assert point.values is not None
        return self.differences.discrepancy(self._call, point.x, point.values, self._differenced)

    def refine(self, point: Evaluation, local: Linearization, jump: float | None) -> bool:
        """Sharpen J, after measuring the noise unless `jump` is None."""
        changed = False
        if jump is not None:
            natural = local.size / np.maximum(local.norms, 1e-300)
            lengths = np.minimum(np.maximum(np.abs(point.x), 1e-3 * natural), natural)
            lengths[local.norms == 0] = 0.0
            noise = max(measure_noise(self._call, point.x, lengths, *self._bounds), jump)
            rounding = EPS * (local.size + float(local.norms.dot(np.abs(point.x))))
            changed = self.differences.learn_noise(noise, local.size, rounding)
        return (self._jac is None and self.differences.go_central()) or changed


def read_norms(
    norms: Array, magnitudes: Array, value_size: float, size_of: Callable[[float, float], float]
) -> Reading:
    """Summarise differences from the norms of their first and perhaps second derivatives."""
    leverage = float(norms[0].dot(magnitudes))
    if not leverage < math.inf:
        leverage = 0.0
    size = size_of(value_size, leverage)
    slopes, *bends = norms.tolist()
    return Reading(slopes, bends[0] if bends else None, size, EPS * (size + leverage))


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
