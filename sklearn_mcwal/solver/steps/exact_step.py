"""The subproblem solved by factorisation.

The rows that were active last time are tried first, and near a solution they are right. Next the
worst of them is exchanged. If that fails too, a least-distance problem finds the active rows for
a fixed damping τ, the face that they span gives a better τ, and the two alternate. Steps come from
a face, so they are feasible to rounding however ill-conditioned the model is.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.linalg import Array, norm, row_norms, split_space
from ..polyhedron.least_distance import least_distance_with_penalties
from ..polyhedron.polyhedron import ROUNDING
from .active_set import ActiveSet
from .cauchy_point import cauchy_point
from .face import Face, damping_for_radius
from .subproblem import Step, Subproblem

_MOST_ROUNDS = 12
# Undetermined directions get this share of the least real curvature while rows are chosen.
_WEAK_CURVATURE = 1e-6


@dataclass(slots=True)
class _Space:
    """Hard rows that are held at a limit, with their null space and pseudo-inverse."""

    index: Array
    null: Array | None
    inverse: Array
    n_bounds: int


@dataclass(slots=True)
class _FaceMinimizer:
    """The minimiser on a face. Unless it solves the whole subproblem, it suggests other sides."""

    p: Array
    damping: float
    slope: float
    face: Face
    better_sides: Array | None = None

    @property
    def optimal(self) -> bool:
        return self.better_sides is None


class ExactStep:
    """Solves a sequence of dense subproblems, each starting from the last one's active rows."""

    def __init__(self) -> None:
        self._active = ActiveSet()
        self._source: object = None
        self._spaces: dict[bytes, _Space] = {}

    def __call__(self, problem: Subproblem) -> Step:
        """Return the minimiser of the model in its region."""
        self._load(problem)
        best = self._on_face(problem, self._active.sides)
        if best is not None and (sides := best.better_sides) is not None:
            exchanged = self._on_face(problem, sides)
            if exchanged is not None and exchanged.optimal:
                best, self._active.sides = exchanged, sides
        if best is None or not best.optimal:
            return self._search(problem, best)
        return _finish(problem, best, best.p)

    def _load(self, problem: Subproblem) -> None:
        region = problem.region
        self._active.load(problem)
        if region.matrix is not self._source:
            self._source, self._spaces = region.matrix, {}
            self._hard = region.stacked()[0]

    def _face(self, problem: Subproblem, active: Array) -> tuple[_Space, Face]:
        n_hard, key = len(self._hard), active.tobytes()
        space = self._spaces.get(key[:n_hard])
        if space is None:
            index = active[:n_hard].nonzero()[0]
            null, inverse = split_space(self._hard[index])
            n_bounds = int(index.searchsorted(len(problem.gradient)))
            space = _Space(index, null if len(index) else None, inverse, n_bounds)
            self._spaces = {key[:n_hard]: space}
        face = problem.factorizations.get(key)
        if not isinstance(face, Face):
            face = problem.factorizations[key] = Face(problem, space.null, active[n_hard:])
        return space, face

    def _on_face(self, problem: Subproblem, sides: Array) -> _FaceMinimizer | None:
        """Minimise with the given rows held. Return None if that face lies outside the radius."""
        n_hard, (active, limits) = self._active.n_hard, self._active.held(sides)
        space, face = self._face(problem, active)
        held, slope = limits[space.index], problem.gradient
        if len(face.rows):
            soft = problem.lower if face.rows is problem.rows else limits[n_hard:][active[n_hard:]]
            slope = slope - soft.dot(face.rows)

        def slope_at(p: Array) -> Array:
            return slope + problem.smooth_product(p) + face.rows.dot(p).dot(face.rows)

        origin, room = None, problem.radius
        if np.count_nonzero(held):
            origin = space.inverse.dot(held)
            share = norm(origin) / room
            if not share < 1:
                return None
            room *= math.sqrt(1 - share * share)
        if origin is None and face.images is not None and problem.residuals is not None:
            slopes = problem.residuals.dot(face.images)
        else:
            slopes = (slope if origin is None else slope_at(origin)).dot(face.basis)
        weights, damping = slopes / (-problem.shift - face.curvatures), 0.0
        if not norm(weights) <= room:
            damping = damping_for_radius(slopes, face.curvatures + problem.shift, room)
            weights = slopes / (-problem.shift - damping - face.curvatures)
        p = face.basis.dot(weights) if origin is None else origin + face.basis.dot(weights)
        if space.n_bounds:
            p[space.index[: space.n_bounds]] = held[: space.n_bounds]
        candidate = _FaceMinimizer(p, damping, norm(slopes), face)
        if len(self._active.inequalities):
            values = self._hard.dot(p)
            if len(problem.lower):
                values = np.concatenate([values, problem.rows.dot(p)])
            off = np.maximum(self._active.lower - values, values - self._active.upper)
            off[active] = 0.0
            worst = off.argmax()
            side = 1 if values[worst] > self._active.upper[worst] else -1
            wrong = not off[worst] <= ROUNDING * norm(p)
            if not wrong and np.count_nonzero(sides):
                multipliers = values - limits
                if len(held):
                    multipliers[space.index] = -(slope_at(p) + damping * p).dot(space.inverse)
                pulls = np.where(sides == 0, 0.0, multipliers * sides)
                worst, side = pulls.argmin(), 0
                wrong = pulls[worst] < -ROUNDING * norm(slope)
            if wrong:
                candidate.better_sides = sides.copy()
                candidate.better_sides[worst] = side
        return candidate

    def _search(self, problem: Subproblem, last: _FaceMinimizer | None) -> Step:
        """Alternate between active rows and damping, keeping the damping in a bracket."""
        zero = np.zeros(len(problem.gradient))
        low, high = 0.0, norm(problem.slope(zero)) / problem.radius
        damping = last.damping if last else 0.0
        fallbacks = []
        for _ in range(_MOST_ROUNDS):
            found = self._active_rows(problem, damping)
            if found is None:
                break
            p, self._active.sides = found
            candidate = self._on_face(problem, self._active.sides)
            if candidate is not None and candidate.optimal:
                return _finish(problem, candidate, candidate.p)
            last = candidate or last
            fallbacks += [p] if candidate is None else [p, candidate.p]
            low, high = (damping, high) if norm(p) > problem.radius else (low, damping)
            if candidate is not None and math.isclose(candidate.damping, damping, rel_tol=1e-3):
                break
            if high <= 1.001 * low:
                break
            if candidate is not None and low <= candidate.damping < high:
                damping = candidate.damping
            else:
                damping = math.sqrt(max(low, 1e-6 * high) * high)
        return _best_feasible(problem, fallbacks[-4:], last)

    def _active_rows(self, problem: Subproblem, damping: float) -> tuple[Array, Array] | None:
        """Minimise m(p) + ½τ‖p‖² over the polyhedron; return p and the side of each row.

        In coordinates that make the Hessian the identity, this is a least-distance problem.
        """
        n_hard = len(self._hard)
        face = self._face(problem, self._active.equal)[1]
        slope = problem.gradient - problem.lower[self._active.equal[n_hard:]].dot(face.rows)
        basis, curvatures = face.basis, face.curvatures + (problem.shift + damping)
        free = -basis.dot(slope.dot(basis) / curvatures)
        if face.undetermined is not None:
            weak = max(_WEAK_CURVATURE * face.curvatures.min(initial=1.0), problem.shift + damping)
            basis = np.concatenate([basis, face.undetermined], axis=1)
            curvatures = np.concatenate([curvatures, np.full(face.undetermined.shape[1], weak)])
        index = self._active.inequalities
        rows = np.concatenate([self._hard, problem.rows])[index]
        values, reduced = rows.dot(free), rows.dot(basis)
        reduced[row_norms(reduced) <= ROUNDING] = 0.0  # the equalities decide these rows
        roots = np.sqrt(curvatures)
        reduced /= roots
        margin = ROUNDING / 10 * np.abs(values)
        lower = self._active.lower[index] - values - margin
        upper = self._active.upper[index] - values + margin
        solution = least_distance_with_penalties(reduced, lower, upper, index >= n_hard)
        if solution is None:
            return None
        sides = np.zeros(len(self._active.lower), dtype=np.int8)
        sides[index] = np.sign(solution[1])
        return free + basis.dot(solution[0] / roots), sides


def _finish(problem: Subproblem, candidate: _FaceMinimizer, p: Array) -> Step:
    step = problem.measure(p, candidate.slope, candidate.damping > 0)
    face = candidate.face
    step.relative_error, step.undetermined = face.relative_error, face.undetermined
    if candidate.optimal:
        step.least_curvature = min(face.curvatures.tolist(), default=math.inf)
    return step


def _best_feasible(problem: Subproblem, points: list[Array], last: _FaceMinimizer | None) -> Step:
    """Make nearly right steps feasible, and return the best of them and the Cauchy point."""
    steps = [cauchy_point(problem, np.zeros(len(problem.gradient)))]
    for p in points:
        projection = problem.region.project(p) if np.isfinite(p).all() else None
        if projection is not None:
            steps.append(projection.point / max(1.0, norm(projection.point) / problem.radius))
    best = max(map(problem.measure, steps), key=lambda step: step.decrease)
    if last is not None:
        best = _finish(problem, last, best.p)
    best.limited = best.length > 0.9 * problem.radius
    return best
