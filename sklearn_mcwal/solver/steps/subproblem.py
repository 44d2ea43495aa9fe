"""The trust-region subproblem, in the scaled variables p = D (x⁺ − x) (notes, 2.9).

    minimise    m(p) = gᵀp + ½‖Rp‖² + ½ pᵀ(B + σI)p + ½‖e(p)‖² − ½‖e(0)‖²
    subject to  p in the polyhedron of steps,  ‖p‖ <= Δ

where e(p) = Ap − clip(Ap, lower, upper) holds the penalised rows, linearised and weighted. The
clip keeps the kink of each inequality in the model, so there are no slack variables.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._common.linalg import Array, Matrix, excess, norm
from ..polyhedron.polyhedron import Polyhedron


@dataclass(slots=True)
class Subproblem:
    """The model and its region.

    `errors` holds the norm of the error in each column of R. `factorizations` is shared by
    subproblems that differ only in `gradient`, `shift`, `radius` and the limits. Where R is J
    itself, `residuals` is the r for which g = Jᵀr.
    """

    gradient: Array
    factor: Matrix
    curvature: Matrix | None
    shift: float
    rows: Matrix
    lower: Array
    upper: Array
    region: Polyhedron
    radius: float
    errors: Array
    residuals: Array | None = None
    factorizations: dict[bytes, object] = field(default_factory=dict)

    def penalties(self, p: Array) -> Array:
        """Return e(p)."""
        if self.lower is self.upper:
            return self.rows.dot(p) - self.lower
        return excess(self.rows.dot(p), self.lower, self.upper)

    def slope(self, p: Array) -> Array:
        """Return ∇m(p)."""
        slope = self.gradient + self.smooth_product(p)
        return slope + self.rows.T.dot(self.penalties(p)) if len(self.lower) else slope

    def smooth_product(self, p: Array) -> Array:
        """Return (RᵀR + B + σI) p."""
        product = self.factor.T.dot(self.factor.dot(p)) + self.shift * p
        return product if self.curvature is None else product + self.curvature.dot(p)

    def measure(self, p: Array, slope: float = 0.0, limited: bool = False) -> "Step":
        """Return p with what the model predicts for it."""
        fitted, length = self.factor.dot(p), norm(p)
        squares = float(fitted.dot(fitted))
        bend = 0.0 if self.curvature is None else float(p.dot(self.curvature.dot(p)))
        cost_change = float(self.gradient.dot(p)) + squares / 2
        change = cost_change + (bend + self.shift * length * length) / 2
        penalties = lower = self.lower
        if len(lower):
            # This is −e(0).
            before = (
                lower if lower is self.upper else np.minimum(np.maximum(lower, 0.0), self.upper)
            )
            penalties = self.penalties(p)
            moved = penalties + before
            change += float(moved.dot(penalties - before)) / 2
            squares += float(moved.dot(moved))
        decrement = (squares + bend if bend > 0 else squares) ** 0.5
        return Step(p, length, -change, cost_change, decrement, penalties, slope, limited)


@dataclass(slots=True)
class Step:
    """A step, and what the model says of it.

    Attributes
    ----------
    decrease, cost_change, penalties
        −m(p), gᵀp + ½‖Rp‖², and e(p).
    decrement : float
        How far the step moves the residuals of Φ. For Newton's step, this is Newton's decrement.
    slope : float
        The norm of the projected gradient at p = 0.
    limited : bool
        Whether the radius cut the step short.
    relative_error : float
        The decrement, over ‖r‖, that the errors in R alone could cause.
    undetermined : ndarray or None
        As columns, the free directions in which R is no larger than its error.
    least_curvature : float
        The least on the step's face, without σ, or 0 if that is not known.
    """

    p: Array
    length: float
    decrease: float
    cost_change: float
    decrement: float
    penalties: Array
    slope: float
    limited: bool
    relative_error: float = 0.0
    undetermined: Array | None = None
    least_curvature: float = 0.0
