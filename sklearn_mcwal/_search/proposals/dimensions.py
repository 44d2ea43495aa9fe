"""Finds what kind of quantity each parameter is, from the model's symmetries.

If x is shifted and a centre with it, a peak does not change: f_x + f_centre = 0. If x is stretched,
it does not change where each θⱼ is stretched by the power eⱼ of its dimension, which is Euler's
x f_x + Σ eⱼ θⱼ f_θⱼ = 0. The same holds for y. So each is a small linear fit to derivatives.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.linalg import TINY, Array, all_finite, norm
from .terms import Term
from .variable_projection import Scorer

_STEP, _LEAST_STEP = 1e-6, 1e-12
# A symmetry holds if it leaves this share of the change unexplained. Derivatives are taken to be
# wrong by the second share, at least, and a power must then be known to within the third.
_HOLDS, _LEAST_ERROR, _PRECISION = 1e-3, 1e-6, 0.02
# A finding counts once so many probes agree on it.
_VOTES, _MOST_PROBES, _MOST_DRAWS = 2, 12, 60


class Dimension(NamedTuple):
    """A parameter is a place along a feature, or has the unit of y^`y_power` Π xᵢ^`powers[i]`."""

    powers: tuple[float, ...]
    y_power: float = 0.0
    place_along: int | None = None

    @property
    def is_pure(self) -> bool:
        """Whether the parameter is a pure number."""
        return bool(self.powers) and not (any(self.powers) or self.y_power)


# A parameter that acts by jumps has no derivative to judge by. It is a place or a length.
STEP = Dimension(())


def find_dimensions(
    scorer: Scorer,
    term: Term,
    theta: Array,
    features: list[int],
    draw: Callable[[int, Dimension | None], float],
) -> dict[int, Dimension]:
    """Return the dimensions that can be found, of the term's parameters.

    The others keep their values in θ. `draw` gives a value that suits a parameter's dimension.
    """
    votes: dict[int, Counter[Dimension]] = defaultdict(Counter)
    found: dict[int, Dimension] = {}
    still: Counter[int] = Counter()
    theta, n_probes = scorer.at_origin(theta), 0
    theta[scorer.linear[term.columns[:-1]]] += scorer.steps[term.columns[:-1]]
    for _ in range(_MOST_DRAWS):
        leading = {j: count.most_common(1)[0] for j, count in votes.items() if count}
        found = {j: dimension for j, (dimension, count) in leading.items() if count >= _VOTES}
        if len(found) == len(term.parameters) or n_probes == _MOST_PROBES:
            break
        for j in term.parameters.tolist():
            theta[j] = draw(j, leading[j][0] if j in leading else None)
        if (seen := _probe(scorer, term, theta, features)) is not None:
            n_probes += 1
            for j, dimension in seen.items():
                if dimension is STEP:
                    still[j] += 1
                else:
                    votes[j][dimension] += 1
    return found | {j: STEP for j, count in still.items() if count == n_probes}


def _probe(
    scorer: Scorer, term: Term, theta: Array, features: list[int]
) -> dict[int, Dimension] | None:
    """Return what one point shows, or None if the term is flat or undefined there."""
    sampled, X, index = scorer.sampled, scorer.sampled.batch.X, term.parameters

    def alone(theta: Array, X: Array | None = None) -> Array:
        values = sampled.values(theta, X)
        return values if term.columns[-1] else values - sampled.values(scorer.at_origin(theta), X)

    values = alone(theta)
    if not (all_finite(values) and np.ptp(values) > _HOLDS * np.abs(values).max()):
        return None
    spans, sizes = np.ptp(X[:, features], axis=0), np.abs(X[:, features]).max(axis=0)
    step = max(_STEP * (spans / sizes).min(), _LEAST_STEP)
    steps = sampled.room(theta, step * np.abs(theta))
    stretches = []
    for j in index.tolist():
        moved = theta.copy()
        moved[j] += steps[j]
        stretches.append((alone(moved) - values) * (theta[j] / steps[j]))
    origin = scorer.at_origin(theta)
    columns = scorer.columns(origin, sampled.values(origin), np.flatnonzero(term.columns[:-1]))
    changes = [-values]
    for feature, size in zip(features, sizes):
        for change in (X[:, feature], size):
            other = X.copy()
            other[:, feature] += step * change
            changes.append((alone(theta, other) - values) / step)
    found = _compensations(np.nan_to_num(np.vstack([*stretches, *columns])), np.array(changes))
    seen = {j: STEP for j, stretch in zip(index.tolist(), stretches) if not stretch.any()}
    for k, j in enumerate(index.tolist()) if found else ():
        assert found is not None
        amounts, errors = found[0][:, k], found[1][:, k]
        shifts = amounts[2::2] * theta[j] / sizes
        shift_errors = errors[2::2] * abs(theta[j]) / sizes
        places = np.flatnonzero(np.abs(shifts - 1) + shift_errors < _PRECISION)
        powers = np.round(2 * amounts) / 2 + 0.0
        sure = np.abs(amounts - powers) + errors < _PRECISION
        if len(places):
            seen[j] = Dimension((), 0.0, int(places[0]))
        elif sure[1::2].all():
            seen[j] = Dimension(tuple(powers[1::2].tolist()), float(powers[0]) if sure[0] else 0.0)
    return seen


def _compensations(effects: Array, changes: Array) -> tuple[Array, Array] | None:
    """Return the multiples of the effects that undo each change, and their errors.

    The errors are inf where no multiples do, and large for effects that look alike.
    """
    lengths = np.linalg.norm(effects, axis=1)
    if not (all_finite(lengths) and all_finite(changes) and lengths.any()):
        return None
    unit = effects / (lengths[:, None] + TINY)
    inverse = np.linalg.inv(unit @ unit.T + _LEAST_STEP * np.eye(len(unit)))
    amounts = -changes @ unit.T @ inverse
    left, whole = (np.linalg.norm(each, axis=1) for each in (changes + amounts @ unit, changes))
    doubt = np.where(
        left <= _HOLDS * whole, left + _LEAST_ERROR * (whole + norm(changes[0])), np.inf
    )
    return amounts / lengths, np.outer(doubt, np.sqrt(np.abs(np.diagonal(inverse))) / lengths)
