"""Finds the parameters in which a black box is linear, all at once."""

from collections.abc import Iterable

import numpy as np

from ..._common.linalg import Array, all_finite, norm
from .sampled_model import SampledModel

# A parameter is linear if it stays so, to this tolerance, over steps that grow by this factor
# until they change the model by this multiple of the data.
_LINEARITY, _GROWTH, _CONVINCING = 1e-5, 30.0, 100.0
_MOST_STEPS, _LEAST_PROBES = 20, 5


def find_linear(sampled: SampledModel, probes: Iterable[Array]) -> dict[int, float]:
    """Return the linear parameters, each with the length of a step that shows its effect.

    A knee is linear while it lies outside the data, so several probes are used, and more while
    some parameter has neither had an effect nor been seen to bend.
    """
    straight = np.flatnonzero(sampled.bounds[0] < sampled.bounds[1]).tolist()
    seen: list[tuple[Array, Array, dict[int, tuple[float, Array]]]] = []
    lengths: dict[int, float] = {}
    for theta in probes:
        if not all_finite(base := sampled.values(theta)):
            continue
        lines = {j: line for j in straight if (line := _line(sampled, theta, base, j)) is not None}
        straight = list(lines)
        active = {j: line for j, line in lines.items() if line[1].any()}
        seen.append((theta, base, active))
        lengths |= {j: min(abs(step), lengths.get(j, np.inf)) for j, (step, _) in active.items()}
        if len(seen) >= _LEAST_PROBES and lengths.keys() >= set(straight):
            break
    options: list[list[int]] = []
    for order in (straight, straight[::-1]):  # a factor in front of a sum would shut out its terms
        chosen = [j for j in order if j in lengths]
        for theta, base, active in seen:
            adding = _jointly_linear(
                sampled, theta, base, {j: active[j] for j in chosen if j in active}
            )
            chosen = [j for j in chosen if j in adding or j not in active]
        options.append(chosen)
        if len(chosen) == len(straight):
            break
    return {j: lengths[j] for j in sorted(options[int(len(options[-1]) > len(options[0]))])}


def _line(sampled: SampledModel, theta: Array, base: Array, j: int) -> tuple[float, Array] | None:
    """Return a long step in parameter j and the change that it makes, or None if that bends."""
    room = sampled.room(theta, np.inf)[j]
    step = np.copysign(min(abs(theta[j]) or 1.0, abs(room) / _GROWTH), room)
    change, size = sampled.moved(theta, j, step) - base, norm(base)
    for _ in range(_MOST_STEPS):
        longer = np.copysign(min(abs(step) * _GROWTH, abs(room)), room)
        further = sampled.moved(theta, j, longer) - base
        if not norm(change - further * (step / longer)) <= _LINEARITY * (norm(change) + size):
            return None
        step, change = longer, further
        if step == room or norm(change) > _CONVINCING * (size + norm(sampled.target)):
            break
    # A change that the tolerance would hide shows nothing either way.
    return step, change * (norm(change) > _CONVINCING * _LINEARITY * size)


def _jointly_linear(
    sampled: SampledModel, theta: Array, base: Array, lines: dict[int, tuple[float, Array]]
) -> list[int]:
    """Keep the parameters whose effects add up, tested by a reversed step if bounds allow."""
    chosen: list[int] = []
    steps: list[float] = []
    expected, (lower, upper) = base, sampled.bounds
    for j, (step, change) in lines.items():
        share = -0.5 if lower[j] <= theta[j] - step / 2 <= upper[j] else 0.5
        found = sampled.moved(theta, [*chosen, j], np.array([*steps, share * step]))
        total = expected + share * change
        if norm(found - total) <= _LINEARITY * (norm(expected) + norm(change)):
            chosen, steps, expected = [*chosen, j], [*steps, share * step], total
    return chosen
