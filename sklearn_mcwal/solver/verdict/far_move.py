"""Moves one insensitive variable a long way, along the constraints that hold it.

A peak of known area cannot widen unless its height falls. So other variables that hardly matter
to the cost, the followers, make up for the move. The rest stay, or Φ would respond to them instead.
"""

import numpy as np

from ..._common.linalg import TINY, Array, all_finite, dense, largest
from ..iterates.extents import INSENSITIVE
from ..problem.problem import Sample
from .candidate import Candidate

_MOST_FOLLOWERS, _MOST_STEPS = 20, 12


class FarMove:
    """The points to which `variable` can be taken; `active` marks the rows that are tight."""

    def __init__(self, candidate: Candidate, active: Array, variable: int) -> None:
        point, gradients = candidate.point, candidate.point.row_gradients(candidate.problem)
        self.variable, self._candidate = variable, candidate
        is_in_row = dense(gradients[:, [variable]])[:, 0] != 0
        self._rows = np.flatnonzero(active & is_in_row)
        self._sizes = point.row_sizes[self._rows]
        units = np.where(point.x == 0, point.typical, np.abs(point.x))
        slopes = gradients[self._rows]
        follows = point.linearization.norms * units <= INSENSITIVE * point.residual_norm
        follows &= abs(slopes).sum(axis=0) > 0
        follows[variable] = False
        self._followers = np.flatnonzero(follows)[:_MOST_FOLLOWERS]
        self._units = units[self._followers]
        self._slopes = dense(slopes[:, self._followers]) * self._units / self._sizes[:, None]

    def to(self, value: float) -> Sample | None:
        """Evaluate with the variable at this value, or as near to it as the polyhedron allows."""
        x = self._candidate.point.x.copy()
        x[self.variable] = value
        return self._candidate.probe_inside(self._followed(x) if len(self._followers) else x)

    def is_alone(self, sample: Sample) -> bool:
        """Tell whether the variable got there without moving any but its followers."""
        moved = sample.evaluation.x != self._candidate.point.x
        moved[self._followers] = False
        return np.count_nonzero(moved) == 1

    def _followed(self, start: Array) -> Array:
        """Bring the rows back to their values by Broyden's method; return `start` if that fails."""
        problem, point = self._candidate.problem, self._candidate.point
        x, slopes, step = start.copy(), self._slopes, np.zeros(len(self._followers))
        expected = np.zeros(len(self._rows))
        for _ in range(_MOST_STEPS):
            inside = problem.region.clip(x)
            gaps = (problem.probe_rows(inside) - point.row_values)[self._rows] / self._sizes
            if largest(np.abs(gaps)) <= self._candidate.settings.constraint_tol:
                return inside
            slopes = slopes + np.outer(gaps - expected, step / (step.dot(step) + TINY))
            if not (all_finite(gaps) and all_finite(slopes)):
                break
            step = np.linalg.lstsq(slopes, -gaps)[0]
            x[self._followers] += step * self._units
            expected = gaps + slopes.dot(step)
        return start
