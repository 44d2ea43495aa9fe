"""How far each variable may be expected to range: a first guess, and its correction."""

import math

import numpy as np

from ..._common.checks import DOMAIN_ERRORS
from ..._common.linalg import (
    DENSE_LIMIT,
    Array,
    Matrix,
    excess,
    largest,
    norm,
    row_norms,
    safe_row_norms,
    scale_columns,
    scale_rows,
    stack,
)
from ..problem.problem import Problem, Sample
from .iterate import Iterate

# The cost is insensitive to a variable that changes r by less than this share over its extent.
INSENSITIVE = 1e-3
# A guessed extent is tried at these shares of itself.
_SHORTENINGS = 10.0 ** -np.arange(0, 40, 1.0)
# With no guess, the first extent tried is this.
_LONGEST = 1e20
# As shares of the greatest bend that is seen: one that is marked, and one that is none.
_MARKED_BEND, _NO_BEND = 0.05, 1e-4
# The derivatives hold over a step if they predict the change to this share.
_LINEAR = 0.2
# The steps tried, as shares of the one that would change r by its own length.
_SHARES = (1.0, 3e-2, 1e-3, 1e-5)
_MOST_PROBED = 100


def first_extents(problem: Problem, sample: Sample, norms: Array, level: float) -> Array:
    """Return how far each variable may be expected to range: |x|, if that is informative.

    It is not if the user gave 0, or if the residuals are linear. Then the extent is the move
    that would change r by `level`; failing that, the move that does so through the variable's
    constraints; and at most the width of its bounds, or of a bend in them. It is 0 where nothing
    tells.
    """
    x = sample.evaluation.x
    silent = problem.started_at_zero | (problem.objective.linear & (norms > 0))
    magnitudes = np.where(silent, 0.0, np.abs(x))
    if problem.earlier_scale is not None:  # an earlier solve may have left a variable at about 0
        magnitudes = np.where(silent, 0.0, np.maximum(magnitudes, level / problem.earlier_scale))
    given = magnitudes > 0
    unseen = norms == 0
    if np.count_nonzero(given & ~unseen) == len(given):
        return magnitudes
    extent, region = np.where(given, magnitudes, level / norms), problem.region
    guess = np.where(extent < np.inf, extent, 1.0)
    gradients = problem.nonlinear.jacobian(x, sample.constraints, guess)
    lengths, effects = row_lengths(
        stack([region.matrix, gradients], len(x)), norms, level / magnitudes
    )
    extent = np.fmin(
        np.where(unseen, level / effects, extent),
        np.where(region.lower < region.upper, region.upper - region.lower, np.inf),
    )
    if problem.nonlinear.count and len(x) <= DENSE_LIMIT:
        rows = problem.nonlinear
        spans = np.nan_to_num(lengths[problem.n_linear :], posinf=0.0) * level
        spans += np.abs(excess(sample.constraints, rows.lower, rows.upper))
        for j in np.flatnonzero((extent > magnitudes) & (region.lower < region.upper)).tolist():
            extent[j] = _within_bend(problem, sample, j, gradients[:, j], spans, extent[j])
    return np.maximum(np.where(extent < np.inf, extent, 0.0), magnitudes)


def _within_bend(
    problem: Problem, sample: Sample, j: int, slopes: Array, spans: Array, length: float
) -> float:
    """Shorten a guessed extent to the length over which the constraints bend.

    The guess is cut by decades until some row is about linear, or all miss their linear models by
    next to nothing of their `spans`. Only the second can show the extent of a variable that has
    no slope, which is then the least length with a marked bend.
    """
    x, region = sample.evaluation.x, problem.region
    linear_runs = np.zeros(len(slopes), dtype=int)
    bends: dict[float, float] = {}
    for shorter in min(length, _LONGEST * (abs(x[j]) or 1.0)) * _SHORTENINGS:
        moved = x.copy()
        moved[j] += shorter if x[j] + shorter <= region.upper[j] else -shorter
        predicted = slopes * (region.clip(moved)[j] - x[j])
        try:
            values = problem.nonlinear.values(region.clip(moved))
        except DOMAIN_ERRORS:
            continue
        change = values - sample.constraints
        missed = np.abs(change - predicted)
        # A slope that is only differencing error can match at a length or two, by chance.
        linear_runs = (linear_runs + 1) * (missed < np.abs(predicted) * 0.5 ** (1 + linear_runs))
        if largest(linear_runs) >= (3 if len(bends) > 1 else 2):
            return float(100 * shorter) if len(bends) > 2 else length
        bends[shorter] = min(1.0, largest(np.nan_to_num(np.minimum(missed, abs(change)) / spans)))
        if len(bends) > 1 and max(list(bends.values())[-2:]) <= _NO_BEND * max(bends.values()):
            break
    marked = [at for at, bend in bends.items() if bend > _MARKED_BEND * max(bends.values())]
    return float(min(marked)) if marked else length


def has_stale_extents(problem: Problem, point: Iterate) -> bool:
    """Tell whether the point is measured by an extent that only the run can explain.

    A variable that is about 0 is measured by a share of its extent, unless the cost sets a lesser
    limit. So that extent is found again, from the functions at this point alone.
    """
    norms = point.linearization.norms
    level = point.linearization.level(point.residual_norm)
    suspect = is_about_zero(point) & is_faint(point)
    if not np.count_nonzero(suspect):
        return False
    fresh = first_extents(problem.starting_at(point.x, suspect), point.sample, norms, level)
    return bool(
        (
            suspect & (point.typical > np.maximum(np.where(fresh > 0, fresh, 1.0), np.abs(point.x)))
        ).any()
    )


def is_faint(point: Iterate) -> Array:
    """Mark the variables whose scale is not set by their present effect on the cost."""
    return point.scale > 2 * point.linearization.norms


def is_about_zero(point: Iterate) -> Array:
    """Mark the variables whose typical size is a share of their extent, and not their value."""
    return np.abs(point.x) < INSENSITIVE * point.lengths


def wider_extents(problem: Problem, point: Iterate) -> Array | None:
    """Return extents that suit the variables better, or None if theirs do.

    A variable that has always been near zero, as after a start of 1e-16, seems to have no effect
    because its extent is so small. So does one whose effect has saturated. The difference is that
    the derivatives of the first hold over a far longer step.
    """
    norms = point.linearization.norms
    level = point.linearization.level(point.residual_norm)
    if not min((norms * point.extent).tolist()) < INSENSITIVE * level:
        return None
    lengths, effects = row_lengths(point.row_gradients(problem), norms, point.scale)
    reaches = level / np.maximum(norms, effects)
    narrow = (point.extent < INSENSITIVE * reaches) & (reaches < np.inf)
    narrow &= problem.region.lower < problem.region.upper
    extents, units = np.zeros(len(norms)), lengths[problem.n_linear :]
    for j in np.flatnonzero(narrow)[:_MOST_PROBED].tolist():
        for share in (share for share in _SHARES if share * reaches[j] > 10 * point.extent[j]):
            # A function that waves can meet its linear model at one length, by chance.
            if all(
                _linear_error(problem, point, j, part * reaches[j], units) <= _LINEAR * part * level
                for part in (share, share / 5, share / 30)
            ):
                extents[j] = share * reaches[j]
                break
    return extents if np.count_nonzero(extents) else None


def row_lengths(gradients: Matrix, norms: Array, scale: Array) -> tuple[Array, Array]:
    """Return each row's change per unit of ‖r‖, and each variable's effect on r through the rows.

    A variable that changes a row makes the others in that row move, and so changes r. This gives
    a scale to variables that are only in the constraints.
    """
    lengths = row_norms(scale_columns(gradients, 1 / np.where(norms > 0, norms, scale)))
    lengths[lengths == 0] = np.inf
    return lengths, safe_row_norms(scale_rows(gradients, 1 / lengths).T)


def _linear_error(problem: Problem, point: Iterate, j: int, length: float, units: Array) -> float:
    """Return what the derivatives miss over a step in variable j, with c in the units of r."""
    move = np.zeros(len(point.x))
    region = problem.region
    linearization = point.linearization
    move[j] = length if point.x[j] + length <= region.upper[j] else -length
    found = problem.probe(point.x + move) if point.x[j] + move[j] >= region.lower[j] else None
    if found is None:
        return math.inf
    evaluation, jacobian = found.evaluation, linearization.jacobian
    missed = norm(
        (found.constraints - point.constraints - point.constraint_jacobian.dot(move)) / units
    )
    if jacobian is not None and evaluation.residuals is not None:
        return missed + norm(evaluation.residuals - point.evaluation.residuals - jacobian @ move)
    fitted = linearization.norms[j] * length
    predicted = point.cost + linearization.gradient[j] * move[j] + fitted * fitted / 2
    return missed + math.sqrt(_LINEAR * 2 * abs(evaluation.cost - predicted))
