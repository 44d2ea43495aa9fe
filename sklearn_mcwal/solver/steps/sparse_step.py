"""The step for large problems: projected conjugate gradients, with a short cut.

Where the preconditioner is the whole Hessian, one application of it minimises the model on a face.
So the face of the last step is tried first, and corrected by exchanging all its wrong rows at once,
while a damping τ brings the step within the radius. If that settles, the step is optimal and
conjugate gradients have nothing to add.
"""

import numpy as np
from scipy import sparse

from ..._common.linalg import Array, all_finite, norm
from ..polyhedron.polyhedron import ROUNDING
from .active_set import ActiveSet
from .cg_step import cg_step
from .preconditioner import Solver, face_system
from .subproblem import Step, Subproblem

_MOST_ROUNDS = 40
_MOST_REFINEMENTS = 6
# The damping aims at this share of the radius, so that one Newton step usually lands inside it.
_AIM = 0.85
# An indefinite Hessian is damped from this on, by this factor more each time.
_FIRST_DAMPING, _DAMPING_GROWTH = 1e-3, 4.0


class SparseStep:
    """Solves a sequence of large subproblems."""

    def __init__(self) -> None:
        self._active = ActiveSet()
        self._has_band = True

    def __call__(self, problem: Subproblem) -> Step:
        """Return an approximate minimiser of the model in its region."""
        whole = problem.curvature is None or sparse.issparse(problem.curvature)
        found = self._exchange_rows(problem) if whole and self._has_band else None
        return found or cg_step(problem, precondition=self._has_band)

    def _exchange_rows(self, problem: Subproblem) -> Step | None:
        """Return the optimal step, or None if the exchange does not settle."""
        region, n = problem.region, len(problem.gradient)
        active = self._active
        active.load(problem)
        lower, upper, n_hard, sides = active.lower, active.upper, active.n_hard, active.sides
        damping = 0.0
        for _ in range(_MOST_ROUNDS):
            masks, limits = (np.split(part, [n, n_hard]) for part in active.held(sides))
            held, tight, on = masks
            system = face_system(problem, on, tight)
            if not system.usable:
                self._has_band = False
                return None
            solve = system.factorize(~held, problem.shift + damping)
            if solve is None:
                damping = max(_DAMPING_GROWTH * damping, _FIRST_DAMPING)
                continue
            p, multipliers, slope = _on_face(problem, solve, damping, (held, tight, on), limits)
            length = norm(p)
            values = np.concatenate([p, region.matrix @ p, problem.rows @ p])
            margin = ROUNDING * length
            wanted = (values > upper + margin).astype(np.int8) - (values < lower - margin)
            wanted = np.where(
                sides == 0, wanted * ~active.equal, sides * (multipliers * sides >= 0)
            )
            if length > problem.radius:
                more = _more_damping(solve, p, int(tight.sum()), _AIM * problem.radius)
                damping += more
                if length > 2 * problem.radius and more > 0:  # its rows would mislead
                    continue
                wanted[:n_hard] *= more > 0
            elif (wanted == sides).all():
                active.sides = sides
                return _if_feasible(problem, p, slope, damping > 0)
            sides = wanted
        active.sides = np.zeros_like(sides)
        return None


def _if_feasible(problem: Subproblem, p: Array, slope: float, limited: bool) -> Step | None:
    """Return the step, after a projection that removes no more than rounding."""
    region = problem.region
    if not region.rows_hold(p, np.full(len(p), norm(p))):
        projection = region.project(p) if all_finite(p) else None
        if projection is None or not norm(projection.point - p) <= 1e-6 * norm(p):
            return None
        p = projection.point / max(1.0, norm(projection.point) / problem.radius)
    return problem.measure(region.clip(p), slope, limited)


def _on_face(
    problem: Subproblem,
    solve: Solver,
    damping: float,
    active: tuple[Array, ...],
    limits: list[Array],
) -> tuple[Array, Array, float]:
    """Return the minimiser with these rows at these limits, all multipliers, and ‖slope‖ at 0."""
    (held, tight, on), matrix = active, problem.region.matrix
    p, row_multipliers = np.where(held, limits[0], 0.0), np.zeros(len(tight))
    first = change = np.inf
    for count in range(_MOST_REFINEMENTS + 1):
        penalties = np.where(on, problem.rows @ p - limits[2], 0.0)
        slope = problem.gradient + problem.smooth_product(p) + damping * p
        slope += problem.rows.T @ penalties + matrix.T @ row_multipliers
        first = min(first, norm(slope[~held])) if not count else first
        if count == _MOST_REFINEMENTS or change <= 1e-6 * norm(p):
            break
        move, more = solve(-slope, (limits[1] - matrix @ p)[tight])
        p, change = p + move, norm(move)
        row_multipliers[tight] += more
    return p, np.concatenate([-slope, row_multipliers, penalties]), first


def _more_damping(solve: Solver, p: Array, n_tight: int, radius: float) -> float:
    """Return Newton's step on 1/‖p(τ)‖ toward the radius; 0 if the face lies beyond it."""
    length, bend = norm(p), float(p.dot(solve(p, np.zeros(n_tight))[0]))
    more = (length / radius - 1) * length * length / bend if bend > 0 else np.inf
    return more if more < 1e20 else 0.0
