"""A point that is put up for judgement, with all that the tests may look at."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._common.linalg import Array
from ..iterates.iterate import Iterate
from ..problem.problem import Problem, Sample
from ..settings import Settings
from ..steps.subproblem import Step

# A point that is stationary to the usual tolerance can gain far less than this share of its cost.
_LEAST_CHANGE = 1e-9


class Kinks(NamedTuple):
    """The surfaces through a point across which the functions are not smooth.

    The rows of `normals` are normal to those that hold the point. `on_edge` lists the variables
    that are held by the edge of the functions' domain, or by a jump.
    """

    normals: Array
    on_edge: list[int]


class Candidate(NamedTuple):
    """Where the inner loop ended.

    `merit` evaluates Φ, and `merit_noise` is the change that noise could cause in it. `step` is
    Newton's step from the point, and `stationary` tells that the inner loop stopped on it rather
    than for lack of progress. `least_violation` is the smallest that the run has reached. On
    `kinks`, the point's derivatives are the most nearly stationary mean of those on their sides.
    `is_near_certified` tells that the derivatives and the curvature were tested close by. If
    `step` rests on a secant estimate, `plain_step` is the same without it.
    """

    problem: Problem
    settings: Settings
    point: Iterate
    merit: Callable[[Sample], float]
    merit_noise: float
    step: Step
    stationary: bool
    least_violation: float
    kinks: Kinks | None = None
    is_near_certified: bool = False
    plain_step: Step | None = None

    def gain(self, sample: Sample | None) -> float:
        """Return how much lower Φ is at the sample; −inf where it is undefined."""
        return -math.inf if sample is None else self.merit(self.point.sample) - self.merit(sample)

    @property
    def least_gain(self) -> float:
        """The least change in Φ that counts."""
        return _LEAST_CHANGE * self.point.cost + 10 * self.merit_noise

    def probe_inside(self, x: Array) -> Sample | None:
        """Evaluate at the point of the polyhedron that is nearest to x."""
        inside = self.problem.region.nearest(self.problem.region.clip(x), self.point.scale)
        return None if inside is None else self.problem.probe(inside)
