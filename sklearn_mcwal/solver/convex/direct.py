"""Solves a convex problem directly, and checks the first-order conditions, which then suffice."""

import math
from typing import NamedTuple

import numpy as np

from ..._common.linalg import DENSE_LIMIT, EPS, TINY, Array, is_dense, largest, norm
from ..history import History, Iteration
from ..iterates.extents import INSENSITIVE, row_lengths
from ..polyhedron.polyhedron import ROUNDING, Polyhedron
from ..problem.objective import Evaluation, Linearization
from ..problem.problem import Problem
from ..results.messages import converged_text, inert_text
from ..results.solution import Solution, read_only
from ..settings import Settings
from ..verdict.first_order import GRADIENT_FACTOR
from .exchange import exchange_limits
from .program import HeldFace, equality_face, optimal_face, proximal_factor

# The step on the face is repeated, to remove its rounding, up to so many times.
_MOST_STEPS = 4
# Far from the answer, rounding can point to the wrong face, so it is corrected from nearby. Each
# time the rows may be off by this factor more: where many meet, none is more exact than the others.
_MOST_FACES, _LOOSENING = 8, 3.0


class _End(NamedTuple):
    """A point with its derivatives, and if it is its face's minimum, the scaled gradient there."""

    evaluation: Evaluation
    linearization: Linearization
    slope: Array | None


def solve_directly(problem: Problem, settings: Settings) -> Solution | None:
    """Return the certified minimum, or None if this problem needs the general method."""
    objective, region, n = problem.objective, problem.region, len(problem.names)
    if not objective.linear or problem.nonlinear.count or settings.tr_solver == "cg":
        return None
    evaluation = objective.evaluate(region.clip(problem.given_start))
    if not math.isfinite(evaluation.cost):
        return None
    local = objective.linearize(evaluation)
    is_small = n <= DENSE_LIMIT or region.matrix.shape[0] <= DENSE_LIMIT
    if not (is_small and is_dense(local.factor) and 0 < largest(local.norms) < math.inf):
        return None
    scale = _scale_of(local.norms, region)
    steps = region.around(evaluation.x, scale)
    whole = equality_face(local.factor / scale, steps)
    if (face := optimal_face(whole, local.gradient / scale, steps)) is None:
        whole = equality_face(proximal_factor(whole.factor), steps)
        face = optimal_face(whole, local.gradient / scale, steps) or whole
    for count in range(_MOST_FACES):
        rounding = ROUNDING * _LOOSENING**count
        end = _descend_on(face, problem, settings, evaluation, local, scale, rounding)
        evaluation, local, slope = end
        if slope is not None and (
            found := _certified(problem, settings, (face, whole), end, scale)
        ):
            return found
        steps = region.around(evaluation.x, scale)
        sizes = _typical(evaluation, local, scale) * scale
        slack = np.concatenate([0 * sizes, rounding * steps.magnitudes.dot(sizes)])
        face = exchange_limits(face, local.gradient / scale, steps, slack)
    return None


def _scale_of(norms: Array, region: Polyhedron) -> Array:
    """Return the columns' norms; for a variable that is not in the cost, its effect on the rows."""
    if np.count_nonzero(norms) == len(norms):
        return norms
    effects = row_lengths(region.matrix, norms, np.full(len(norms), np.inf))[1]
    return np.where(norms > 0, norms, np.where(effects > 0, effects, norms[norms > 0].min()))


def _descend_on(
    face: HeldFace,
    problem: Problem,
    settings: Settings,
    end: Evaluation,
    local: Linearization,
    scale: Array,
    rounding: float,
) -> _End:
    """Go to the face's minimum: no step is left there, and the rows hold to `rounding`."""
    objective, region, sides = problem.objective, problem.region, face.sides
    steps = region.around(end.x, scale)
    p = face.minimize(local.gradient / scale, steps)
    for _ in range(_MOST_STEPS):
        x = region.land(end.x, steps, p, scale)
        x = np.where(sides.bounds, np.where(sides.bounds < 0, region.lower, region.upper), x)
        end, steps = objective.evaluate(x), region.around(x, scale)
        local = objective.linearize(end)
        p = face.minimize(local.gradient / scale, steps)
        change = face.factor.dot(p)
        is_settled = norm(change) <= _negligible(settings, face, end, local)
        if is_settled and region.rows_hold(x, _typical(end, local, scale), rounding):
            # The step that is left is rounding, but it would swamp the multipliers of a weak J.
            return _End(end, local, local.gradient / scale + change.dot(face.factor))
    return _End(end, local, None)


def _typical(end: Evaluation, local: Linearization, scale: Array) -> Array:
    """Return |x|, but for a variable that is about 0 a share of the change that matters."""
    return np.maximum(np.abs(end.x), INSENSITIVE * local.level(math.sqrt(2 * end.cost)) / scale)


def _negligible(settings: Settings, face: HeldFace, end: Evaluation, local: Linearization) -> float:
    """Return the change of r that `tol` allows, plus rounding as a step magnifies it."""
    share = settings.tol / GRADIENT_FACTOR + EPS * norm(face.root.ravel())
    return share * math.sqrt(2 * end.cost) + local.noise


def _certified(
    problem: Problem,
    settings: Settings,
    faces: tuple[HeldFace, HeldFace],
    reached: _End,
    scale: Array,
) -> Solution | None:
    """Return the solution, unless it would pay to let go of a limit that is held."""
    (face, whole), (end, local, slope) = faces, reached
    assert slope is not None
    region, x, residual_norm = problem.region, end.x, math.sqrt(2 * end.cost)
    on_bounds, on_rows = face.multipliers(slope)
    is_equality = problem.lower == problem.upper
    wrong_rows = on_rows * (~is_equality & (on_rows * face.sides.rows < 0))
    wrong_bounds = on_bounds * ((region.lower < region.upper) & (on_bounds * face.sides.bounds < 0))
    # By duality, ½‖Wᵀe‖² bounds the gain, where e is the pull of the multipliers of the wrong sign.
    pull = wrong_bounds + wrong_rows.dot(face.matrix)
    if norm(pull.dot(whole.root)) > _negligible(settings, whole, end, local):
        return None
    on_bounds, on_rows = on_bounds - wrong_bounds, on_rows - wrong_rows
    multipliers, on_bounds = on_rows * region.scaled_rows(scale)[1] + 0.0, on_bounds * scale + 0.0
    terms = scale * (residual_norm + local.noise / settings.tol)
    terms += region.magnitudes.T.dot(np.abs(multipliers)) + TINY
    optimality = largest(
        np.abs(local.gradient + region.matrix.T.dot(multipliers) + on_bounds) / terms
    )
    if not optimality <= GRADIENT_FACTOR * settings.tol:
        return None
    typical = np.minimum(_typical(end, local, scale), (local.size or 1.0) / scale)
    values = region.matrix.dot(x)
    sizes = region.magnitudes.dot(typical) + np.abs(values) + TINY
    noises = 4 * EPS * (np.abs(values) + region.magnitudes.dot(np.abs(x)))
    room = np.minimum(values - problem.lower, problem.upper - values)
    active: Array = (room <= 10 * settings.constraint_tol * sizes + noises) | (face.sides.rows != 0)
    violation, history = problem.violation(values, sizes, noises), History(settings)
    if violation > settings.constraint_tol:
        return None
    history.record(
        x, Iteration(end.cost, violation, optimality, settings.first_penalty, residual_norm / EPS)
    )
    unused = np.flatnonzero((local.norms == 0) & (region.lower < region.upper))
    inert = [problem.names[j] for j in unused.tolist() if not region.magnitudes[:, [j]].sum()]
    message = converged_text(optimality, violation) + inert_text(inert)
    return Solution(
        read_only(x), end.cost, None if end.residuals is None else read_only(end.residuals),
        "converged", message, optimality, violation,
        read_only(multipliers), read_only(on_bounds), read_only(active), read_only(values),
        degenerate=False, history=tuple(history.iterations), linearization=local,
        scale=read_only(scale), typical=read_only(typical), row_gradients=region.matrix,
        extent=np.full(len(scale), np.inf),
        is_equality=is_equality, equality_error=0.0, measured_noise=0.0, steps={},
    )  # fmt: skip
