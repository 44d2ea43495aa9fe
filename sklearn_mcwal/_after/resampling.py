"""New data like those of a fit: from its residuals, from its noise model, or from its rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._common.checks import check_choice
from .._common.linalg import Array
from .._data.batch import concatenate
from .._groups.rows import GroupedRows
from .._inference.fit import Fit
from .._likelihoods.compatibility import Feature
from ..models._weighted import WeightedModel
from .parts import Part

# Each draws the rows of one independent fit, by group: once, or so many times one after another.
_Draw: TypeAlias = Callable[[np.random.Generator], GroupedRows]
Sampler: TypeAlias = Callable[[np.random.Generator, int], GroupedRows]
_KINDS = ("residuals", "model", "rows")


def chosen_kind(kind: str, fit: Fit, parts: list[Part]) -> str:
    """Return the kind that is asked for, or the first that is valid."""
    check_choice(kind, ("auto", *_KINDS), "kind")
    reasons = {each: _why_not(each, fit, parts) for each in _KINDS}
    valid = [
        each for each in (_KINDS if fit.population is None else _KINDS[::-1]) if not reasons[each]
    ]
    if kind in valid or (kind == "auto" and valid):
        return valid[0] if kind == "auto" else kind
    mend = f"Use kind={valid[0]!r}." if valid else "Use profile_conf_int."
    raise ValueError(f"kind={kind!r} cannot go with {reasons.get(kind) or reasons['rows']}. {mend}")


def _why_not(kind: str, fit: Fit, parts: list[Part]) -> str | None:
    """Return what this kind cannot go with, if anything."""
    likelihood, space = parts[0].single.likelihood, fit.space
    special = [
        f.value
        for f in (Feature.QUANTILE, Feature.CENSORED, Feature.X_SIGMA)
        if f in likelihood.needs
    ]
    noise = special[0] if special else f"noise={likelihood.name!r}"
    has_no_dof = any(fit.statistics.dof[part.number] <= 0 for part in parts)
    is_crossed = any(len(np.unique(own)) < space.n_groups for own in space.index[space.is_random])
    is_correlated = not likelihood.needs.isdisjoint([Feature.MATRIX, Feature.CORRELATION])
    reasons: dict[str, dict[str, object]] = {
        "residuals": {
            "random": space.effects,
            noise: not likelihood.is_least_squares,
            "a fit with no degrees of freedom": has_no_dof,
        },
        "model": {
            noise + " at differing limits" * (Feature.CENSORED in likelihood.needs): not all(
                likelihood.can_simulate(part.batch) for part in parts
            ),
            "a fit with no degrees of freedom": has_no_dof and not likelihood.known_variance,
        },
        "rows": {
            "random effects by several columns": is_crossed,
            "correlated errors": is_correlated and not space.effects,
            "groups of one row": fit.record["n_rows"].max() < 2 and not space.effects,
        },
    }
    return next((reason for reason, holds in reasons[kind].items() if holds), None)


def sampler(kind: str, fit: Fit, part: Part) -> Sampler:
    """Return what draws this part's data."""
    rows = GroupedRows(part.batch, np.unique(part.groups, return_counts=True)[1])
    if kind == "residuals":
        return _of_residuals(part, rows, float(fit.statistics.dof[part.number]))

    def simulated(rng: np.random.Generator) -> GroupedRows:
        single = part.single
        theta = _with_new_effects(fit, rng) if fit.population else part.theta
        return rows.with_batch(
            single.likelihood.simulated(single.model, theta, part.batch, part.scale, rng)
        )

    draw: _Draw = simulated
    if kind == "rows":
        draw = _of_groups(fit, rows) if fit.population else _of_rows(rows)

    def repeated(rng: np.random.Generator, count: int) -> GroupedRows:
        if count == 1:
            return draw(rng)
        return GroupedRows(
            concatenate([draw(rng).batch for _ in range(count)]), np.tile(rows.sizes, count)
        )

    return repeated


def _of_residuals(part: Part, rows: GroupedRows, dof: float) -> Sampler:
    """Draw from the centred residuals, widened for what the fit has taken from them."""
    weighed, batch = part.weighed(), part.batch
    model = WeightedModel(part.single.model, weighed)
    residuals = model.target - model.values(part.theta)
    residuals = (residuals - residuals.mean()) * np.sqrt(len(residuals) / dof)

    def resampled(rng: np.random.Generator, count: int) -> GroupedRows:
        errors = weighed.errors_from(rng.choice(residuals, (count, len(residuals))))
        copies = batch if count == 1 else batch.take(np.tile(np.arange(len(batch)), count))
        y = (part.curve + errors).reshape(copies.y.shape)
        return GroupedRows(replace(copies, y=y), np.tile(rows.sizes, count))

    return resampled


def _drawn_within(strata: Array) -> Callable[[np.random.Generator], Array]:
    """Return what draws, for each place, one of the places with the same number."""
    order, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
    firsts = (np.cumsum(sizes) - sizes)[strata]
    return lambda rng: order[firsts + rng.integers(sizes[strata])]


def _of_rows(rows: GroupedRows) -> _Draw:
    """Draw each group's rows from its own. Those with no weight stay."""
    has_weight = rows.batch.has_weight().reshape(len(rows.batch), -1).any(axis=1)
    draw = _drawn_within(2 * np.arange(len(rows)).repeat(rows.sizes) + has_weight)

    def resampled(rng: np.random.Generator) -> GroupedRows:
        return rows.with_batch(rows.batch.take(draw(rng)))

    return resampled


def _of_groups(fit: Fit, rows: GroupedRows) -> _Draw:
    """Draw whole groups, each from those that share its values of the population."""
    draw = _drawn_within(
        np.unique(fit.space.population_index, axis=1, return_inverse=True)[1].ravel()
    )

    def resampled(rng: np.random.Generator) -> GroupedRows:
        sizes = rows.sizes[groups := draw(rng)]
        shifts = rows.firsts[groups] - np.cumsum(sizes) + sizes
        places = shifts.repeat(sizes) + np.arange(sizes.sum())
        if (batch := rows.batch.take(places)).marks is not None:  # a second copy is another series
            copies = np.arange(len(sizes)).repeat(sizes)
            batch.mark("series").T[...] += copies * (batch.mark("series").max() + 1)
        return GroupedRows(batch, sizes)

    return resampled


def _with_new_effects(fit: Fit, rng: np.random.Generator) -> Array:
    assert fit.spread is not None
    theta, positions = fit.theta.copy(), fit.space.effect_positions
    counts = fit.space.per_model_parameter(np.diff(fit.space.firsts))[positions] - 1
    draws = fit.spread.parameters(rng.normal(size=(counts.max(), len(counts))))
    for first, count, own in zip(positions, counts, draws.T):
        theta[first + 1 : first + 1 + count] = own[:count]
    return np.clip(theta, *fit.bounds)
