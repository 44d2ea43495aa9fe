"""The model on many groups at once, each with its own parameters.

An elementwise model gets each parameter as an array with a value for each row, so one call serves
all groups, and p more give the whole Jacobian. Any other model is called for each group.
"""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import EPS, Array, Limits, Matrix, all_finite, dense, irregular_signs
from .._data.dataset import BLOCK_ROWS
from ..models._model import Model
from .rows import GroupedRows

# The model is tried both ways on so many groups, and must agree to this share of its values.
_WITNESSES, _AGREEMENT = 4, 1e-12
# A parameter near zero is differenced as if it had this share of its natural length.
_LEAST_LENGTH = 1e-3


class CallingMode(NamedTuple):
    """How the model takes a value of each parameter for each row.

    `shape` is that of such an array, or None if it takes none. `exact` tells that its own Jacobian
    works in the same way. `noise` is the relative precision of its values.
    """

    shape: tuple[int, ...] | None = None
    exact: bool = False
    noise: float = EPS


def plain_calls(model: Model) -> CallingMode:
    """Return the mode in which each group has a call of its own."""
    return CallingMode(None, model.jacobian is not None)


def find_calling_mode(model: Model, rows: GroupedRows, theta: Array, bounds: Limits) -> CallingMode:
    """Compare plain calls on a few whole groups with calls on a few of their rows.

    θ and the bounds have a column for each group.
    """
    groups = np.unique(np.linspace(0, len(rows) - 1, _WITNESSES).astype(int))
    groups = np.resize(groups, _WITNESSES)
    varied = np.nan_to_num(theta[:, groups], nan=1.0)
    varied *= 1 + 0.1 * irregular_signs(varied.size).reshape(varied.shape)
    varied = np.clip(varied + 1e-3 * (varied == 0), bounds[0][:, groups], bounds[1][:, groups])
    parts = [rows.group(g).X for g in groups.tolist()]
    picks = [np.array([len(X) - 1, len(X) // 2, len(X) // 5, 0]) for X in parts]
    few = np.concatenate([X[pick] for X, pick in zip(parts, picks)])
    by_row = np.repeat(varied, len(picks[0]), axis=1)

    def agrees(function: Callable[[Array, Array], Matrix], shape: tuple[int, ...]) -> bool:
        try:
            plain = np.concatenate(
                [dense(function(X, own))[pick] for X, own, pick in zip(parts, varied.T, picks)]
            )
            for some in (slice(None), slice(1, 3), slice(6, 7), slice(-3, None)):
                found = function(few[some], by_row[:, some].reshape(len(theta), *shape))
                if found.size != plain[some].size or not np.allclose(
                    found, plain[some], rtol=_AGREEMENT, atol=0.0
                ):
                    return False
        except Exception:  # a plain call will raise it again, if arrays were not the cause
            return False
        return bool(plain.any())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for shape in ((-1,), (-1, 1)) if rows.n_outputs == 1 else ():
            if agrees(model.values, shape):
                return CallingMode(
                    shape, model.jacobian is not None and agrees(model.jacobian, shape)
                )
    return plain_calls(model)


def verified_calling_mode(
    model: Model, rows: GroupedRows, theta: Array, bounds: Limits
) -> CallingMode:
    """As `find_calling_mode`, with every group checked at θ."""
    calling = find_calling_mode(model, rows, theta, bounds)
    if calling.shape is None or model.row_wise:
        return calling
    batched = GroupModel(model, rows, calling)
    departs = batched.departs_from_plain_calls(theta, batched.values(theta)).any()
    return plain_calls(model) if departs else calling


class GroupModel:
    """A model bound to grouped rows. θ has a row for each parameter and a column for each group."""

    def __init__(self, model: Model, rows: GroupedRows, calling: CallingMode) -> None:
        self.model, self.rows, self.calling = model, rows, calling
        self._last: tuple[Array, Array] | None = None

    def take(self, groups: Array) -> "GroupModel":
        """Return the model on some of the groups."""
        return GroupModel(self.model, self.rows.take(groups), self.calling)

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice]]:
        """Runs of groups, with their rows, that are few enough to stay in the processor's cache."""
        firsts = self.rows.firsts
        runs = self.rows.pieces(np.arange(len(self.rows)), BLOCK_ROWS)
        return [(slice(r[0], r[-1] + 1), slice(firsts[r[0]], firsts[r[-1] + 1])) for r in runs]

    def _by_row(self, theta: Array) -> Array:
        return self.rows.repeat(theta).reshape(len(theta), *self.calling.shape or ())

    def values(self, theta: Array) -> Array:
        """Return all the predictions as one vector; NaN for a group that has NaN in θ."""
        if self.calling.shape is not None:
            values = np.empty(len(self.rows.batch))
            for groups, part in self._blocks:
                by_row = np.repeat(theta[:, groups], self.rows.sizes[groups], axis=1)
                by_row = by_row.reshape(len(theta), *self.calling.shape)
                values[part] = self.model.values(self.rows.batch.X[part], by_row).ravel()
            return values
        rows = self.rows
        last, values = self._last or (np.nan, np.full(rows.batch.y.size, np.nan))
        values, ends = values.copy(), rows.firsts * rows.n_outputs
        for g in np.flatnonzero((theta != last).any(axis=0)).tolist():  # the rest are as before
            known = all_finite(theta[:, g])
            found = self.model.values(rows.group(g).X, theta[:, g].copy()) if known else np.nan
            values[ends[g] : ends[g + 1]] = np.ravel(found)
        self._last = theta.copy(), values.copy()
        return values

    def departs_from_plain_calls(self, theta: Array, values: Array) -> Array:
        """Mark the groups whose `values` at θ are not what a call on that group alone gives."""
        if self.calling.shape is None or self.model.row_wise:
            return np.zeros(len(self.rows), dtype=bool)
        X = self.rows.batch.X
        ends = self.rows.firsts.tolist()
        plain = np.full(len(values), np.nan)
        values_of = self.model.values
        for own, (first, last) in zip(theta.T.copy(), pairwise(ends)):
            try:
                plain[first:last] = values_of(X[first:last], own).ravel()
            except DOMAIN_ERRORS:
                continue
        differs = (np.abs(values - plain) > _AGREEMENT * np.abs(plain)) | (
            np.isnan(values) != np.isnan(plain)
        )
        return self.rows.sum(1 * differs) > 0

    def jacobian(
        self, theta: Array, values: Array, bounds: Limits, natural: Array
    ) -> tuple[Array, Array]:
        """Return a row of derivatives for each parameter, and new natural lengths.

        A natural length is the change in a parameter that would change a group's values by their
        own size. The last ones set the steps of differences; they are inf where unknown.
        """
        exact = self._exact(theta) if self.calling.exact else None
        if exact is not None and math.isfinite(exact.sum()):
            return exact, natural
        found = self._differences(theta, values, bounds, natural)
        natural = np.sqrt(self._finite_squares(values) / self._finite_squares(found))
        natural[~(natural > 0)] = np.inf
        return found if exact is None else np.where(np.isfinite(exact), exact, found), natural

    def _finite_squares(self, values: Array) -> Array:
        squares = self.rows.squares(values)
        return squares if math.isfinite(squares.sum()) else self.rows.squares(np.nan_to_num(values))

    def _exact(self, theta: Array) -> Array:
        jacobian, rows = self.model.jacobian, self.rows
        assert jacobian is not None
        if self.calling.shape is not None:
            return np.array(dense(jacobian(rows.batch.X, self._by_row(theta))).T, order="C")
        parts = [
            np.array(dense(jacobian(rows.group(g).X, own.copy()))) for g, own in enumerate(theta.T)
        ]
        return np.concatenate(parts).T

    def _differences(self, theta: Array, values: Array, bounds: Limits, natural: Array) -> Array:
        """Step √(δK), or ∛(δK²) both ways for a noisy model: δ is the least move that shows."""
        size, noise = np.abs(theta), self.calling.noise
        natural = np.where(natural < np.inf, natural, np.where(size > 0, size, 1.0))
        least = np.maximum(noise * natural, EPS * size)
        bend = np.clip(size, _LEAST_LENGTH * natural, natural)
        if noise > EPS:
            ahead, behind = stepped_both_ways(theta, np.cbrt(least * bend * bend), bounds)
        else:
            steps = np.sqrt(least) * np.sqrt(bend)
            forward = (theta + steps <= bounds[1]) | (bounds[1] - theta >= theta - bounds[0])
            ahead = np.clip(theta + np.where(forward, steps, -steps), *bounds)
            behind = theta
        inverses = np.where(ahead == behind, 0.0, 1 / (ahead - behind))
        found = np.empty((len(theta), len(values)))
        for j, row in enumerate(found):
            back = values if behind is theta else self.values(with_row(theta, j, behind))
            np.subtract(self.values(with_row(theta, j, ahead)), back, out=row)
            row *= self.rows.repeat(inverses[j])
        return found

    def settled_jacobian(self, theta: Array, bounds: Limits) -> tuple[Array, Array]:
        """As `jacobian`, with no natural lengths to start from."""
        values, unknown = self.values(theta), np.full(theta.shape, np.inf)
        found, natural = self.jacobian(theta, values, bounds, unknown)
        return (
            (found, natural)
            if natural is unknown
            else self.jacobian(theta, values, bounds, natural)
        )


def stepped_both_ways(theta: Array, steps: Array, bounds: Limits) -> tuple[Array, Array]:
    """Return the two ends for central differences, within the bounds."""
    return np.minimum(theta + steps, bounds[1]), np.maximum(theta - steps, bounds[0])


def with_row(theta: Array, j: int, other: Array) -> Array:
    """Return θ with parameter j taken from the other."""
    changed = theta.copy()
    changed[j] = other[j]
    return changed
