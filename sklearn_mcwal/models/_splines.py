"""B-splines on given knots, with their derivatives and their roughness."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from .._common.linalg import Array, Matrix, qr_factor, scale_rows, svd
from .._formula import ByLabel, written_number

# Up to so many B-splines are quicker to evaluate all at once than as a sparse matrix.
FEW_COEFFICIENTS = 50


class SplineBasis:
    """The n B-splines on some knots, carried on as straight lines beyond the ends."""

    def __init__(self, knots: Array, n: int) -> None:
        self._n, self.degree = n, n + 1 - len(knots)
        self._ends = knots[0], knots[-1]
        self._padded = knots[np.clip(np.arange(-self.degree, n + 1), 0, len(knots) - 1)]
        # The slope at each end is a difference of the two coefficients there.
        self._rates = self.degree / (knots[1] - knots[0]), self.degree / (knots[-1] - knots[-2])

    def _split(self, x: Array) -> tuple[Array, Array]:
        """Return x moved inside the knots, and how far beyond them it was."""
        inside = np.minimum(np.maximum(x, self._ends[0]), self._ends[1])
        return inside, x - inside

    def _spline(self, coefficients: Array) -> BSpline:
        return BSpline.construct_fast(self._padded, np.ascontiguousarray(coefficients), self.degree)

    def values(self, X: Array, theta: Array) -> Array:
        """Return the spline with these coefficients."""
        inside, beyond = self._split(X[:, 0])
        first = self._rates[0] * (theta[1] - theta[0])
        last = self._rates[1] * (theta[-1] - theta[-2])
        return self._spline(theta)(inside) + beyond * np.where(beyond < 0, first, last)

    def design(self, X: Array) -> Matrix:
        """Return a column for each B-spline."""
        n, (left, right) = self._n, self._rates
        if n <= FEW_COEFFICIENTS:
            return self.derivative_terms(X[:, 0], 0)
        inside, beyond = self._split(X[:, 0])
        matrix = BSpline.design_matrix(inside, self._padded, self.degree)
        if not beyond.any():
            return matrix
        entries = [-left, left, -right, right], ([0, 0, 1, 1], [0, 1, n - 2, n - 1])
        slopes = sparse.csr_array(entries, shape=(2, n))
        return matrix + scale_rows(slopes[(beyond > 0).astype(int)], beyond)

    def derivative_terms(self, x: Array, order: int) -> Array:
        """Return that derivative of each B-spline."""
        (inside, beyond), each = self._split(x), self._spline(np.eye(self._n))
        terms = each(inside, order)
        if order == 1 or not beyond.any():
            return terms
        if not order:
            return terms + each(inside, 1) * beyond[:, None]
        # The curvature jumps to 0 at an end knot, and counts there only if x also reaches inside.
        reaches_inside = x.min() < self._ends[1] and x.max() > self._ends[0]
        return terms * ((beyond == 0) & reaches_inside)[:, None]

    def written(self, x: str, values: list[ByLabel]) -> str:
        """Return the spline as a formula, from the text of x and the coefficients."""
        return _written_by_label(partial(self._written, x), values)

    def _written(self, x: str, coefficients: Array) -> str:
        knots = np.unique(self._padded)
        spline = self._spline(coefficients)
        ends = []
        for sign, end in zip(("<", ">="), self._ends):
            line = written_polynomial(x, end, map(written_number, [spline(end), spline(end, 1)]))
            ends.append(f"({x} {sign} {written_number(end)})*({line})")
        return " + ".join([ends[0], *_written_pieces(x, spline, knots), ends[1]])

    def roughness(self) -> Array:
        """Return P, of full rank, with ‖Pθ‖² = ∫f″(u)²du; u runs from 0 to 1 between the ends."""
        second = self._spline(np.eye(self._n)).derivative(2)
        knots = np.unique(self._padded)
        x, roots = _quadrature(knots, self.degree - 1)
        pieces = BSpline(second.t, np.eye(self._n - 2), second.k)(x)
        return qr_factor(roots[:, None] * pieces) @ second.c[: self._n - 2] * np.ptp(knots) ** 1.5


class PeriodicBasis:
    """n cubic B-splines on even knots, wrapped around a period that begins at `origin`."""

    def __init__(self, origin: float, period: float, n: int) -> None:
        self._knots = origin + period * np.arange(-3, n + 4) / n
        self._each = BSpline(self._knots, np.eye(n)[np.arange(n + 3) % n], 3, "periodic")

    def derivative_terms(self, x: Array, order: int) -> Array:
        """Return that derivative of each B-spline."""
        return self._each(x, order)

    def written(self, x: str, values: list[ByLabel]) -> str:
        """As for a `SplineBasis`."""
        return _written_by_label(partial(self._written, x), values)

    def _written(self, x: str, coefficients: Array) -> str:
        knots = self._knots[3:-3]
        spline = BSpline(self._knots, self._each.c @ coefficients, 3)
        phase = f"mod({x} - {written_number(knots[0])}, {written_number(np.ptp(knots))})"
        shifted = BSpline(spline.t - knots[0], spline.c, 3)
        return " + ".join(
            _written_pieces(phase, shifted, np.append(knots[:-1] - knots[0], 2 * np.ptp(knots)))
        )

    def roughness(self) -> Array:
        """As for a `SplineBasis`, over one period."""
        x, roots = _quadrature(knots := self._knots[3:-3], 2)
        _, values, right = svd(roots[:, None] * self._each(x, 2) * np.ptp(knots) ** 1.5)
        return values[:-1, None] * right[:-1]


def _written_by_label(write: Callable[[Array], str], values: list[ByLabel]) -> str:
    """Write one spline for all rows, and one for each label, as it is linear in its values."""
    terms = []
    for test in dict.fromkeys(test for value in values for test in value):
        spline = write(np.array([value.get(test, 0.0) for value in values]))
        terms.append(f"{test}*({spline})" if test else spline)
    return " + ".join(terms)


def written_polynomial(x: str, center: float, coefficients: Iterable[str]) -> str:
    """Return a sum of rising powers of x − center, as a formula."""
    base = f"({x} - {written_number(center)})" if center else x
    return " + ".join(
        c + f"*{base}" * (k > 0) + f"^{k}" * (k > 1) for k, c in enumerate(coefficients)
    )


def _written_pieces(x: str, spline: BSpline, knots: Array) -> Iterator[str]:
    for low, high in pairwise(knots):
        slopes = (written_number(spline(low, k) / math.factorial(k)) for k in range(spline.k + 1))
        inside = f"({x} >= {written_number(low)})*({x} < {written_number(high)})"
        yield f"{inside}*({written_polynomial(x, low, slopes)})"


def _quadrature(knots: Array, count: int) -> tuple[Array, Array]:
    """Return so many of Gauss's points between each pair of knots, and their weights' roots."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(knots)[:, None] / 2
    return (knots[:-1, None] + halves * (1 + nodes)).ravel(), np.sqrt(halves * weights).ravel()
