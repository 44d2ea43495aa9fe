"""The model of Φ for a run that has met a kink or an edge.

It keeps a bundle: the pieces and edges near the iterate. A step that fails adds the one that it
crossed, and each new iterate looks for them all again, in the same directions.
"""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._common.linalg import Array, irregular_signs, largest, norm, row_norms
from ..curvature.hessians import Shifted
from ..iterates.iterate import Iterate
from ..iterates.scaling import Scaling
from ..merit import Merit
from ..problem.problem import Problem, Sample
from ..quadratic_model import QuadraticModel
from ..settings import Settings
from ..steps.subproblem import Step, Subproblem
from ..verdict.candidate import Kinks
from .bundle_step import SAME_PIECE, Excess, bundle_step, excesses
from .edges import Edge, find_edge, last_inside, sample_inside
from .mean_derivatives import mean_derivatives
from .pieces import Piece, extend, offsets_at

# A direction is shifted at random by this share of the offsets, so that it lies along no kink.
_JITTER = 0.1
# A new piece matters if it would have cancelled this share of the step's predicted decrease.
_NEWS = 0.1
# A piece or an edge reaches the point if it comes within this share of the offsets.
_REACHES = 1e-2
_MOST_TRIES = 8


class PiecewiseModel(QuadraticModel):
    """Gauss-Newton with a shift σ on each piece, as a secant would mistake a kink for a bend."""

    def __init__(
        self, problem: Problem, settings: Settings, scaling: Scaling, point: Iterate
    ) -> None:
        super().__init__(problem, settings)
        self._settings, self._scaling, self._point = settings, scaling, point
        self.hessian = Shifted(problem.objective, problem.region, None)
        self.minimize = self._most_exact = self._step
        self.is_inexact = False
        self._rng = np.random.default_rng(0)
        self._offsets = offsets_at(problem, point)
        self._pieces: list[Piece] = []
        self._edges: list[Edge] = []
        self._kinked: list[Excess] = []
        self._weights = np.zeros(problem.nonlinear.count)

    def differentiate(
        self, scaling: Scaling, sample: Sample, nearby: Iterate | None
    ) -> Iterate | None:
        """Return the sample with the derivatives of one piece, and find the others around it."""
        self._scaling, self._offsets = scaling, offsets_at(self._problem, self._point)
        back = self._direction(self._point.x - sample.evaluation.x)
        return self._gather(
            sample,
            [
                back,
                *(piece.direction for piece in self._pieces),
                *(edge.direction for edge in self._edges),
            ],
        )

    def _direction(self, move: Array) -> Array:
        direction = move / self._offsets
        most = largest(np.abs(direction))
        return direction / most if 0 < most < math.inf else irregular_signs(len(move))

    def _gather(self, sample: Sample, directions: list[Array]) -> Iterate | None:
        """Replace the bundle by what lies in these directions from the sample, if anything does."""
        anywhere = (self._rng.uniform(-1, 1, len(self._offsets)) for _ in range(_MOST_TRIES))
        first = next(
            filter(None, (self._piece(sample, d, None) for d in chain(directions, anywhere))), None
        )
        if first is None:
            return None
        self._pieces, self._edges, self._point = [first], [], first.iterate
        for direction in directions:
            if direction is not first.direction:
                self._add(direction, 1.0)
        return self._point

    def _piece(
        self, sample: Sample, direction: Array, nearby: Iterate | None, distance: float = 1.0
    ) -> Piece | None:
        """Return the piece at this distance, or None if an edge comes first."""
        jitter = _JITTER * self._rng.uniform(-1, 1, len(direction))
        for edge in self._edges if nearby else ():  # keep to this side of them
            outward = edge.normal * self._offsets
            jitter -= (
                outward
                * (abs(jitter.dot(outward)) + jitter.dot(outward) + _JITTER)
                / outward.dot(outward)
            )
        x = sample.evaluation.x + (distance * direction + jitter) * self._offsets
        origin = replace(
            self._point, x=sample.evaluation.x, residual_norm=math.sqrt(2 * sample.evaluation.cost)
        )
        found = sample_inside(self._problem, origin, x)
        inside = None if found is None else self._scaling.iterate_at(found, nearby)
        return None if inside is None else extend(inside, sample, self._problem, direction)

    def _add(self, direction: Array, distance: float) -> bool:
        """Add the piece or the edge that lies this way. Return False if it is known already."""
        point, problem = self._point, self._problem
        piece = self._piece(point.sample, direction, point, distance)
        if piece is None:
            inside = point.x + 0.5 * self._pieces[0].direction * self._offsets
            inside = point.x if sample_inside(problem, point, inside) is None else inside
            outside = point.x + (distance + 1) * direction * self._offsets
            if sample_inside(problem, point, outside) is not None:
                return False
            edge = find_edge(problem, point, inside, outside, self._offsets)
            if edge is None or any(self._is_same_edge(edge, other) for other in self._edges):
                return False
            self._edges.append(edge)
            return True
        signs = np.ones(problem.nonlinear.count)
        if not all(excesses([other, piece], signs) for other in self._pieces):
            return False
        self._pieces.append(piece)
        return True

    def _is_same_edge(self, one: Edge, other: Edge) -> bool:
        return largest(np.abs(one.normal - other.normal) * self._offsets) < SAME_PIECE

    def subproblem(self, point: Iterate, merit: Merit, radius: float) -> Subproblem:
        """Return the model of the first piece, to which each step adds the others."""
        subproblem = super().subproblem(self._point, merit, radius)
        self._kinked = excesses(self._pieces, _pressing(self._problem, point, merit))
        self._weights = merit.weights
        subproblem.errors = subproblem.errors + self._resolution * self.error_share
        return subproblem

    def _step(self, subproblem: Subproblem) -> Step:
        point = self._point
        normals = np.array([edge.normal for edge in self._edges]).reshape(-1, len(point.x))
        room = np.array([max(edge.limit - edge.normal.dot(point.x), 0.0) for edge in self._edges])
        step = bundle_step(subproblem, self._kinked, self._weights, normals / point.scale, room)
        step.relative_error = max(step.relative_error, self._resolution)
        # A short step on to a kink gains at first order, which its length does not show.
        gain = max(step.decrease - 10 * self.noise(point), 0.0)
        step.decrement = max(step.decrement, math.sqrt(gain))
        return step

    @property
    def _resolution(self) -> float:
        """The relative error of derivatives that are taken at the offsets and not at the point."""
        return largest(self._offsets / self._point.lengths)

    def noise(self, point: Iterate) -> float:
        """Return the error in the pieces' values, which is of second order in the offsets."""
        return _JITTER * self._resolution**2 * point.linearization.size * point.residual_norm

    def sample(self, x: Array) -> Sample | None:
        """Evaluate at the end of a step, drawn back to an edge if it has just crossed one."""
        problem, point = self._problem, self._point
        if not self._edges:
            return problem.sample(x)
        if (found := sample_inside(problem, point, x)) is not None:
            return found
        normals = np.array([edge.normal / point.scale for edge in self._edges])
        inward = (normals / row_norms(normals)[:, None]).sum(axis=0) / -point.scale
        inside = problem.region.nearest(
            x + inward * norm((x - point.x) * point.scale) / 4, point.scale
        )
        if inside is None or sample_inside(problem, point, inside) is None:
            return None
        return sample_inside(
            problem, point, inside + last_inside(problem, point, inside, x) * (x - inside)
        )

    def learn_from_trial(self, point: Iterate, step: Step, end: Sample, merit: Merit) -> None:
        """Let σ stand for all the curvature that a fair step showed, the constraints' too."""
        decrease = merit.value(point.sample) - merit.value(end)
        if decrease > 0:
            self.hessian.after_trial(
                step, 2 * (step.decrease - decrease) + self.hessian.shift * step.length**2
            )

    def learn_from_poor_step(self, point: Iterate, step: Step, merit: Merit) -> bool:
        """Add the piece or the edge that the step crossed, near the point if it is there."""
        move = step.p / point.scale
        direction = self._direction(move)
        length = largest(np.abs(move) / self._offsets)
        for distance in (1.0, length)[: 1 + (length > 2)]:
            pieces, n_edges = list(self._pieces), len(self._edges)
            if self._add(direction, distance):
                if len(self._edges) > n_edges or self._rise(step, merit) > _NEWS * step.decrease:
                    return True
                self._pieces = pieces
        return False

    def _rise(self, step: Step, merit: Merit) -> float:
        """Return how much the newest piece raises the model of Φ at the end of the step."""
        rise, penalties = 0.0, step.penalties.copy()
        for excess in excesses(self._pieces, _pressing(self._problem, self._point, merit)):
            values = excess.at(step.p)
            more = max(values[-1] - values[:-1].max(), 0.0) * excess.unit
            if excess.row is None:
                rise += more
            else:
                penalties[excess.row] += more * merit.weights[excess.row]
        return rise + float(penalties.dot(penalties) - step.penalties.dot(step.penalties)) / 2

    def learn_from_move(self, old: Iterate, new: Iterate, multipliers: Array | None) -> None:
        """Learn nothing: the derivatives at the two ends may be those of different pieces."""

    def for_verdict(self, point: Iterate, merit: Merit) -> tuple[Iterate, Kinks]:
        """Return the mean of the derivatives of the pieces that reach the point."""
        point, reach = self._point, _REACHES * norm(self._offsets * self._point.scale)
        reaching = np.ones(len(self._pieces), dtype=bool)
        pressing = _pressing(self._problem, point, merit)
        for excess in excesses(self._pieces, pressing):
            reaching &= -excess.gaps <= reach * largest(row_norms(excess.slopes))
        pieces = [piece for piece, near in zip(self._pieces, reaching) if near] or self._pieces[:1]
        edges = [edge for edge in self._edges if edge.limit - edge.normal.dot(point.x) <= _REACHES]
        return mean_derivatives(self._problem, self._settings, pieces, edges, pressing)


def _pressing(problem: Problem, point: Iterate, merit: Merit) -> Array:
    """Return +1 for each constraint that presses on its upper limit or is nearer to it, else −1."""
    rows, penalties = problem.nonlinear, merit.terms(point.constraints).penalties
    nearer_upper = rows.upper - point.constraints <= point.constraints - rows.lower
    return np.where(np.where(penalties == 0, nearer_upper, penalties > 0), 1.0, -1.0)
