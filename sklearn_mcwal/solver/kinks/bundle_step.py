"""The subproblem on several pieces at once: a bundle method (Schramm and Zowe, 1992).

At a kink that can hold a minimum, the function is the greatest of its pieces. So the model is that
of the first piece, plus the most by which any other exceeds it:

    minimise   m(p) + t   subject to   t >= (fᵢ − f₀) + (gᵢ − g₀)ᵀp   for each piece i

A constraint with a kink gets a variable like t too, on the side on which it presses. An edge is a
linear constraint. The result is an ordinary subproblem in a few more variables.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.linalg import Array, Matrix, dense, largest, row_norms
from ..polyhedron.polyhedron import Polyhedron
from ..steps.exact_step import ExactStep
from ..steps.subproblem import Step, Subproblem
from .pieces import Piece

# Gradients that differ by less than this share of their size belong to the same piece.
SAME_PIECE = 1e-3
# The variable for a constraint's kink has this singular value, so that it is always determined.
_SLIGHT = 1e-3


class Excess(NamedTuple):
    """For one function, how far each piece is above the first: gaps + slopes @ p.

    `row` is the constraint's position, or None for the cost. Both parts are over `unit`, which
    is negative where the constraint presses on its lower limit.
    """

    row: int | None
    unit: float
    gaps: Array
    slopes: Array

    def at(self, p: Array) -> Array:
        """Return each piece's excess after the step p."""
        return self.gaps + self.slopes.dot(p)


def excesses(pieces: Sequence[Piece], pressing: Array) -> list[Excess]:
    """Return one for each function that has a kink; `pressing` has each constraint's sign."""
    point, found = pieces[0].iterate, []
    costs = np.array([piece.cost for piece in pieces])
    gradients = np.array([piece.iterate.linearization.gradient for piece in pieces])
    functions: list[tuple[int | None, float, Array, Array]]
    functions = [(None, point.residual_norm / 10, costs, gradients / point.scale)]
    values = np.array([piece.constraints for piece in pieces])
    jacobians = np.array([piece.iterate.constraint_jacobian for piece in pieces]) / point.scale
    for i, sign in enumerate(pressing.tolist()):
        unit = sign * largest(row_norms(jacobians[:, i]))
        functions.append((i, unit, values[:, i], jacobians[:, i]))
    true = [point.cost, *point.constraints]
    for (row, unit, own, slopes), value in zip(functions, true):
        slopes = (slopes - slopes[0]) / unit
        slopes[row_norms(slopes) <= SAME_PIECE] = 0.0
        if unit and np.count_nonzero(slopes):
            # Linearisation errors count by their size, as the function need not be convex.
            gaps = -np.abs((own - value) / unit)
            found.append(Excess(row, unit, gaps - gaps.max(), slopes))
    return found


def bundle_step(
    problem: Subproblem, kinked: Sequence[Excess], weights: Array, walls: Array, room: Array
) -> Step:
    """Return the step that also keeps walls @ p <= room, with `room` not negative."""
    n, extra, region = len(problem.gradient), len(kinked), problem.region

    def widened(matrix: Matrix) -> Array:
        return np.pad(dense(matrix), ((0, 0), (0, extra)))

    gradient, rows = np.pad(problem.gradient, (0, extra)), widened(problem.rows)
    own_factor, cuts, limits = np.zeros((extra, n + extra)), [widened(walls)], [room]
    for column, (row, unit, gaps, slopes) in enumerate(kinked, n):
        own_factor[column - n, column] = _SLIGHT
        if row is None:
            gradient[column] = unit
        else:
            rows[row, column] = unit * weights[row]
        cuts.append(widened(slopes))
        cuts[-1][:, column] = -1.0
        limits.append(-gaps)
    matrix, upper = np.concatenate(cuts), np.concatenate(limits)
    lengths = row_norms(matrix)
    larger = Polyhedron(
        np.pad(region.lower, (0, extra), constant_values=-np.inf),
        np.pad(region.upper, (0, extra), constant_values=np.inf),
        np.concatenate([widened(region.matrix), matrix / lengths[:, None]]),
        np.concatenate([region.row_lower, np.full(len(upper), -np.inf)]),
        np.concatenate([region.row_upper, upper / lengths]),
    )
    step = ExactStep()(
        Subproblem(
            gradient, np.concatenate([widened(problem.factor), own_factor]), None, problem.shift,
            rows, problem.lower, problem.upper, larger, problem.radius,
            np.pad(problem.errors, (0, extra)),
        )
    )  # fmt: skip
    step.p = step.p[:n]
    if step.undetermined is not None:
        step.undetermined = step.undetermined[:n]
    return step
