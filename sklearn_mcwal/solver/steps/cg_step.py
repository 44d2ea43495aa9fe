"""The subproblem solved from the Cauchy point by projected conjugate gradients.

Each round takes a Cauchy step, which frees and binds many rows at once, and then minimises on the
face that it reaches. Every point that is kept lowers the model, so the step gains at least the
Cauchy decrease.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._common.linalg import EPS, Array, norm
from ..polyhedron.polyhedron import ROUNDING, Polyhedron
from ..polyhedron.sparse_projection import least_norm_solver
from .cauchy_point import cauchy_point
from .preconditioner import face_system
from .subproblem import Step, Subproblem

_Operator: TypeAlias = Callable[[Array], Array]

# The preconditioner is damped by the first of these that makes it positive definite.
_DAMPINGS = (0.0, 1e-2, 1.0, 1e2)
_MOST_ROUNDS = 8
_MOST_FACES = 8
_MOST_ITERATIONS = 2000
# A round that adds less than this share to the decrease is the last.
_LEAST_GAIN = 1e-3
_RESIDUAL_REDUCTION = 1e-10


def cg_step(problem: Subproblem, precondition: bool = False) -> Step:
    """Return an approximate minimiser of the model in its region."""
    best = problem.measure(np.zeros(len(problem.gradient)))
    slope = None
    for _ in range(_MOST_ROUNDS):
        before = best.decrease
        best = problem.measure(cauchy_point(problem, best.p))
        if slope is None:
            slope = norm(_Face(problem.region, best.p).project(problem.slope(0 * best.p)))
        best, finished = _descend_faces(problem, best, precondition)
        best.limited = best.length >= 0.99 * problem.radius
        if finished or best.limited or best.decrease - before <= _LEAST_GAIN * best.decrease:
            break
    best.slope = slope or 0.0
    return best


class _Face:
    """The bounds and rows that are tight at p, and the projection on their null space."""

    def __init__(self, region: Polyhedron, p: Array) -> None:
        self.free = (region.lower < p) & (p < region.upper)
        values, margin = region.matrix @ p, ROUNDING * norm(p)
        tight = (values - region.row_lower <= margin) | (region.row_upper - values <= margin)
        equal = region.row_lower == region.row_upper
        self.has_inequalities = bool(
            (tight & ~equal).any() or (~self.free & (region.lower < region.upper)).any()
        )
        self.tight = tight | equal
        self.rows = region.matrix[self.tight][:, self.free]
        self._remove: _Operator | None = None
        if min(self.rows.shape):
            self._remove = least_norm_solver(self.rows)

    def project(self, vector: Array) -> Array:
        part = vector[self.free]
        if self._remove is not None:
            for _ in range(2):  # once more, for what cancellation leaves behind
                part = part - self._remove(self.rows @ part)
        result = np.zeros(len(vector))
        result[self.free] = part
        return result


def _descend_faces(problem: Subproblem, best: Step, precondition: bool) -> tuple[Step, bool]:
    """Minimise on a face, project, and go on from the smaller face that this reaches.

    A projection can raise the model, by disturbing rows with large penalties, and the next face
    mends that. Returns the best point met, and whether it is known to be the minimiser.
    """
    p, first, first_move = best.p, best, None
    for _ in range(_MOST_FACES):
        face, switched_on = _Face(problem.region, p), _switched_on(problem, p)
        solve = _preconditioner(problem, face, switched_on) if precondition else None
        move = _conjugate_gradients(problem, p, face, switched_on, solve)
        first_move = move if first_move is None else first_move
        projection = problem.region.project(p + move)
        if projection is None:
            break
        inside = norm(projection.point - p - move) <= ROUNDING * norm(projection.point)
        p = projection.point
        step = problem.measure(p)
        best = step if step.decrease >= best.decrease else best
        if inside and (_switched_on(problem, p) == switched_on).all():
            if best is step:
                return best, not face.has_inequalities
            break
    length = 0.5
    while best is first and first_move is not None and length > 1e-6:
        projection = problem.region.project(first.p + length * first_move)
        if projection is not None:
            best = max(best, problem.measure(projection.point), key=lambda step: step.decrease)
        length /= 4
    return best, False


def _switched_on(problem: Subproblem, p: Array) -> Array:
    return (problem.lower == problem.upper) | (problem.penalties(p) != 0)


def _preconditioner(problem: Subproblem, face: _Face, switched_on: Array) -> _Operator | None:
    system = face_system(problem, switched_on, face.tight)
    gaps = np.zeros(face.tight.sum())
    for damping in _DAMPINGS if system.usable else ():
        if (solve := system.factorize(face.free, problem.shift + damping)) is not None:
            break
    else:
        return None
    return lambda residual: solve(residual, gaps)[0]


def _conjugate_gradients(
    problem: Subproblem, p: Array, face: _Face, switched_on: Array, solve: _Operator | None
) -> Array:
    """Return the move from p on the face, cut at the radius (Steihaug, 1983)."""
    rows = problem.rows[switched_on]
    columns = rows.T
    move = np.zeros(len(p))
    full_slope = problem.slope(p)
    residual = face.project(full_slope)
    floor = max(_RESIDUAL_REDUCTION * norm(residual), EPS * norm(full_slope))
    direction, previous, total = move, math.inf, 0.0
    for _ in range(min(10 * int(face.free.sum()), _MOST_ITERATIONS)):
        smoothed = residual if solve is None else face.project(solve(residual))
        product = float(residual.dot(smoothed))
        if norm(residual) <= floor or not product > 0:
            break
        direction, previous = product / previous * direction - smoothed, product
        bent = problem.smooth_product(direction) + columns @ (rows @ direction)
        curvature = float(direction.dot(bent))
        length = product / abs(curvature) if curvature else 1.0
        reach = _distance_to_radius(p + move, direction, problem.radius)
        move = move + min(length, reach) * direction
        total += length * product
        if length >= reach or curvature <= 0 or (solve and length * product <= 1e-6 * total):
            break
        residual = face.project(residual + length * bent)
    return move


def _distance_to_radius(p: Array, direction: Array, radius: float) -> float:
    """Return the t >= 0 with ‖p + t·direction‖ = radius."""
    size = norm(direction)
    along = float(p.dot(direction)) / size
    room = max(radius * radius - float(p.dot(p)), 0.0)
    return max(math.sqrt(along * along + room) - along, 0.0) / size
