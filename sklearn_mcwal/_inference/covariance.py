"""The covariance s² Z (ZᵀJᵀJZ)⁻¹ Zᵀ, from the solver's last factor of J.

Z spans what the equalities and the fixed parameters leave free. All of it is done with J's columns
scaled to length 1, so that no decision depends on units.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.linalg import (
    DENSE_LIMIT,
    EPS,
    Array,
    Matrix,
    dense,
    identity,
    inverse_root,
    norm,
    row_norms,
    safe_row_norms,
    scale_columns,
    scale_rows,
    svd,
)
from ..solver import Linearization, Solution

MOST_PARAMETERS = DENSE_LIMIT
# A singular value counts if it is this many times the error that J could have in its direction.
_MARGIN = 3.0
# A fit is exact if it leaves this share of the data, or of its first residuals. A parameter
# then has no effect if its whole extent changes r by less than the second multiple of what is left.
_EXACT, _VANISHED = 1e-9, 100.0
# A quantity has an infinite error if its gradient has a part along a direction that J leaves
# unknown. A part that rounding could explain is ignored: a share of the gradient between these.
_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-8, 1e-3
_MOST_RANKED_ROWS = 1000


class NoCovarianceError(ValueError, AttributeError):
    """The fit has no covariance. As an AttributeError, this lets `hasattr` answer."""


class Covariance(NamedTuple):
    """The covariance is `variance` · root rootᵀ, and infinite along the columns of `unknown`.

    A gradient g has a part along those if some |g·unknown| exceeds ‖g·tolerances‖.
    """

    variance: float
    root: Array
    unknown: Array
    tolerances: Array

    @np.errstate(over="ignore")
    def stderr(self, gradients: Matrix) -> Array:
        """Return the standard error of each function whose gradient is a row."""
        gradients = dense(gradients)
        lengths = safe_row_norms(gradients @ self.root)
        exact = lengths <= 100 * EPS * safe_row_norms(np.abs(gradients) @ np.abs(self.root))
        errors = np.where(exact, 0.0, np.sqrt(self.variance) * np.where(exact, 1.0, lengths))
        if self.unknown.size:
            along = np.abs(gradients @ self.unknown).max(axis=1)
            errors[along > safe_row_norms(gradients * self.tolerances)] = np.inf
        return errors

    def parameter_errors(self) -> Array:
        """Return the parameters' standard errors."""
        return self.stderr(identity(len(self.root)))

    def unidentified(self) -> Array:
        """Return which parameters have an infinite error whatever the variance."""
        return self._replace(variance=1.0).parameter_errors() == np.inf

    def root_rows(self, chosen: Array) -> Array:
        """Return rows whose products are in proportion to the covariances of some parameters."""
        return self.root[chosen]

    def matrix(self) -> Array:
        """Return the matrix; a parameter of infinite error has inf with all that are not fixed."""
        errors = self.parameter_errors()
        matrix = self.root @ self.root.T * (self.variance if self.variance < np.inf else 0.0)
        matrix[np.outer(errors == np.inf, errors > 0) | np.outer(errors > 0, errors == np.inf)] = (
            np.inf
        )
        return matrix


def free_directions(
    solution: Solution, linearization: Linearization, free: Array
) -> tuple[Array, Array]:
    """Return each parameter's unit, and Z in those units with orthonormal columns."""
    units = 1 / np.where(
        linearization.norms > linearization.errors, linearization.norms, solution.scale
    )
    basis = identity(len(free))[:, free]
    if (gradients := solution.equality_gradients).shape[0] and basis.size:
        rows = _unit_rows(dense(gradients)[:, free] * units[free])
        _, values, right = svd(rows, full=len(rows) < rows.shape[1])
        error = 100 * EPS * max(rows.shape) + min(
            _MARGIN * solution.equality_error, _MOST_TOLERANCE
        )
        rank = np.count_nonzero(values > max(error, _LEAST_TOLERANCE))
        basis = basis.dot(right[rank:].T)
        basis[row_norms(basis) <= error] = 0.0  # the equalities fix these
    return units, basis


def _unit_rows(rows: Matrix) -> Matrix:
    lengths = row_norms(rows)
    return scale_rows(rows, 1 / np.where(lengths > 0, lengths, 1.0))


def count_free(solution: Solution, free: Array) -> int:
    """Count Z's columns for a large problem. Very many equalities are taken to be independent."""
    rank = solution.equality_gradients.shape[0]
    if 0 < rank <= _MOST_RANKED_ROWS:
        rows = sparse.csr_array(solution.equality_gradients)
        rows = _unit_rows(scale_columns(rows, free / solution.scale))
        rank = np.count_nonzero(np.linalg.eigvalsh(dense(rows @ rows.T)) > 100 * EPS * rank)
    return int(max(np.count_nonzero(free) - rank, 0))


def without_vanished_effects(linearization: Linearization, solution: Solution) -> Linearization:
    """Count a column of J as error, if an exact fit has all but removed it.

    Such is that of k in a·exp(−kx), where a is 0 but for the solver's tolerance.
    """
    first = math.sqrt(2 * solution.history[0].cost) if solution.history else 0.0
    if solution.residual_norm > _EXACT * max(linearization.size, first):
        return linearization
    norms, left = linearization.norms, solution.residual_norm + linearization.noise
    vanished = norms * solution.extent <= _VANISHED * left
    return linearization._replace(errors=np.where(vanished, norms, linearization.errors))


def estimate(linearization: Linearization, units: Array, basis: Array) -> Covariance:
    """Split the free directions into those that J determines, and the rest, for a variance of 1."""
    n_free, variance = basis.shape[1], 1.0
    if not n_free:
        return Covariance(variance, basis, basis, units)
    reduced = dense(linearization.factor) * units
    reduced = reduced if n_free == len(units) else reduced.dot(basis)  # Z may then be the identity
    most_error = norm(linearization.errors * units) + EPS * n_free * math.sqrt(len(units))
    if (root := inverse_root(reduced, _MARGIN * most_error)) is not None:
        root = root if n_free == len(units) else basis.dot(root)
        return Covariance(variance, root * units[:, None], basis[:, :0], units)
    if len(reduced) < n_free:
        reduced = np.concatenate([reduced, np.zeros((n_free - len(reduced), n_free))])
    _, values, right = svd(reduced)
    directions = right.T.copy() if n_free == len(units) else basis.dot(right.T)
    errors = (linearization.errors * units).dot(np.abs(directions)) + EPS * n_free * max(
        values[0], 1.0
    )
    known = values > _MARGIN * errors
    directions *= units[:, None]
    if known.all():
        return Covariance(variance, directions / values, directions[:, :0], units)
    # An error E turns a null vector by about ‖E‖/σ, for the least σ that counts.
    turn = 10 * errors[~known].max() / values[known].min(initial=1.0)
    share = min(max(turn, _LEAST_TOLERANCE), _MOST_TOLERANCE)
    root = directions[:, known] / values[known]
    return Covariance(variance, root, directions[:, ~known], share * units)
