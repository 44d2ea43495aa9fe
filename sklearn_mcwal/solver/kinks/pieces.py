"""The smooth pieces that meet at a point, each known from derivatives a little way into it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.linalg import EPS, TINY, Array
from ..iterates.iterate import Iterate
from ..problem.problem import Problem, Sample

# Pieces are entered by this many difference steps, so that no difference reaches back over a kink.
_CLEARANCE = 1e3
# With exact derivatives, they are entered by this share of each variable's length.
_EXACT_OFFSET = 1e-7


class Piece(NamedTuple):
    """One piece, extended to the point x.

    `direction` leads into it, in units of the offsets. `iterate` has the true values at x, with
    the piece's derivatives. `cost` and `constraints` are the piece's own values at x: the true
    ones if it reaches x, and otherwise those of its linear extension.
    """

    direction: Array
    iterate: Iterate
    cost: float
    constraints: Array


def offsets_at(problem: Problem, point: Iterate) -> Array:
    """Return how far to move each variable to clear a kink, yet stay very near the point."""
    linearization, lengths = point.linearization, point.lengths
    share = max(
        linearization.noise / (linearization.size + TINY), problem.nonlinear.measured_noise, EPS
    )
    if not (problem.objective.differenced or problem.nonlinear.differenced):
        return np.maximum(_EXACT_OFFSET * lengths, _CLEARANCE * EPS * np.abs(point.x))
    natural = np.maximum((linearization.size or 1.0) / point.scale, lengths)
    return np.minimum(_CLEARANCE * np.sqrt(share * natural * lengths), 1e-2 * lengths)


def extend(inside: Iterate, sample: Sample, problem: Problem, direction: Array) -> Piece:
    """Carry the derivatives from a point inside a piece back to the sample."""
    evaluation, constraints = sample
    back, linearization = evaluation.x - inside.x, inside.linearization
    fitted = linearization.factor.dot(back)
    cost = inside.cost + float(linearization.gradient.dot(back) + fitted.dot(fitted) / 2)
    gradient = linearization.gradient + linearization.factor.T.dot(fitted)
    values = np.concatenate([problem.region.matrix.dot(evaluation.x), constraints])
    iterate = replace(
        inside,
        x=evaluation.x,
        cost=evaluation.cost,
        residual_norm=math.sqrt(2 * evaluation.cost),
        evaluation=evaluation,
        linearization=linearization._replace(gradient=gradient),
        constraints=constraints,
        row_values=values,
        violation=problem.violation(values, inside.row_sizes, inside.row_noises),
    )
    return Piece(
        direction, iterate, cost, inside.constraints + inside.constraint_jacobian.dot(back)
    )
