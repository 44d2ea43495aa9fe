"""Splits a model into terms, by seeing which parameters change which of its columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._common.linalg import EPS, Array, all_finite
from .variable_projection import Scorer

# The parameters are changed in turn until so many passes have shown nothing new, or to a limit.
_QUIET_PASSES, _MOST_PASSES = 2, 10
# A column is alive if it varies along the rows by this share of its size.
_ALIVE = 1e-6


class Term(NamedTuple):
    """Some columns with the nonlinear parameters that change them, and those that change no others.

    `columns` is a mask, whose last entry is for the base.
    """

    columns: Array
    parameters: Array
    own: Array


def find_actions(
    scorer: Scorer, theta: Array, nonlinear: Array, draw: Callable[[int, bool], float]
) -> tuple[Array, Array]:
    """Return the scorer's `acts`, and a point where as many columns as possible are alive.

    This walks from θ by redrawing one parameter at a time. One that shows no effect is drawn from
    all orders of magnitude, and if that fails too, it is taken to act on everything.
    """
    everything = np.arange(len(scorer.linear))
    acts = np.zeros(scorer.acts.shape, dtype=bool)
    if not len(everything):
        return scorer.acts, theta

    def parts(theta: Array) -> Array:
        base = scorer.sampled.values(theta)
        return np.vstack([scorer.columns(theta, base, everything) * scorer.steps[:, None], base])

    theta, quiet = scorer.at_origin(theta), 0
    now = parts(theta)
    for number in range(_MOST_PASSES):
        before = np.count_nonzero(acts)
        for j in nonlinear.tolist():
            trial = theta.copy()
            trial[j] = draw(j, number >= _QUIET_PASSES and not acts[j].any())
            if not all_finite(then := parts(trial)):
                continue
            sizes = np.maximum(np.abs(now), np.abs(then))
            acts[j] |= (np.abs(then - now) > 1e4 * EPS * (sizes + sizes[-1])).any(axis=1)
            if _count_alive(then) >= _count_alive(now):
                theta, now = trial, then
        quiet = quiet + 1 if np.count_nonzero(acts) == before else 0
        if quiet >= _QUIET_PASSES and acts[nonlinear].any(axis=1).all():
            break
    acts[nonlinear[~acts[nonlinear].any(axis=1)]] = True
    return acts, theta


def _count_alive(parts: Array) -> int:
    return int(np.count_nonzero(np.ptp(parts, axis=1) > _ALIVE * np.abs(parts).max(axis=1)))


def split_into_terms(acts: Array, nonlinear: Array) -> list[Term]:
    """Return the terms, in the order of their parameters.

    A parameter that spans others' columns, such as a common width, does not join their terms.
    """
    sets = acts[nonlinear]
    inside = (sets[:, None] <= sets).all(axis=2)
    narrow = sets[~(inside & ~inside.T).any(axis=0)]
    labels = connected_components(1 * narrow @ narrow.T)[1]
    terms = []
    for label in dict.fromkeys(labels.tolist()):
        columns = narrow[labels == label].any(axis=0)
        touches, leaves = sets[:, columns].any(axis=1), sets[:, ~columns].any(axis=1)
        terms.append(Term(columns, nonlinear[touches], nonlinear[touches & ~leaves]))
    return terms
