"""Correlations C among the values that have weight, as maps that make their errors independent."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import spsolve

from .._common.linalg import Array, Matrix, dense


class DenseCorrelation(NamedTuple):
    """The Cholesky factor of C, and perhaps C^(−1/2) to use in its place."""

    factor: Array
    whitener: Array | None = None

    def whiten(self, weighted: Matrix) -> Array:
        """Return the values, or each column of them, with independent errors."""
        if self.whitener is not None:
            return self.whitener @ dense(weighted)
        return solve_triangular(self.factor, dense(weighted), lower=True, check_finite=False)

    def correlate(self, independent: Array) -> Array:
        """Undo `whiten`."""
        return (
            self.factor @ independent
            if self.whitener is None
            else np.linalg.solve(self.whitener, independent)
        )

    @property
    def log_determinant(self) -> float:
        """That of C."""
        return 2 * float(np.log(np.diagonal(self.factor)).sum())

    def symmetric(self) -> "DenseCorrelation":
        """Return the map that does not depend on the order of the rows.

        The sum of squares is the same, but a robust loss looks at each residual.
        """
        left, values, _ = np.linalg.svd(self.factor)
        return self._replace(whitener=(left / values) @ left.T)


class ChainCorrelation(NamedTuple):
    """A Markov chain: each value has the correlation `links` with the one at `previous`."""

    previous: Array
    links: Array

    def whiten(self, weighted: Matrix) -> Matrix:
        """Return each value's innovation, over its standard deviation."""
        own = 1 / np.sqrt(1 - self.links * self.links)
        if sparse.issparse(weighted):
            rows, diagonal = sparse.csr_array(weighted), sparse.diags_array
            return diagonal(own) @ (rows - diagonal(self.links) @ rows[self.previous])
        return ((weighted.T - self.links * weighted.T.take(self.previous, axis=-1)) * own).T

    def correlate(self, independent: Array) -> Array:
        """Undo `whiten`."""
        return spsolve(
            sparse.csc_array(self.whiten(sparse.eye_array(len(self.links)))), independent
        )

    @property
    def log_determinant(self) -> float:
        """That of C."""
        return float(np.log1p(-self.links * self.links).sum())
