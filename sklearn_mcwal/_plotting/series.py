"""Sorts the readings into series, each of which has one curve for each output."""

from typing import NamedTuple

import numpy as np

from .._common.linalg import Array
from .._groups.labels import label_text
from .._inference.fit import Fit
from .readings import Readings

# There are colours for so many curves.
MOST_CURVES = 12
# A legend has room to name the values of so many columns.
_MOST_NAMED = 2


class Series(NamedTuple):
    """The readings of a group, or of one setting of its other columns. `own` is their mask.

    If x is one of several columns, `held` is the row at which the curve is drawn, and `note` tells
    of any readings that must move to get there.
    """

    group: int
    own: Array
    name: str = ""
    held: Array | None = None
    note: str = ""


def series_of(fit: Fit, readings: Readings, groups: Array) -> list[Series]:
    """Return those of these groups: one for each setting of the other columns, if those are few."""
    found = [Series(g, readings.groups == g, fit.space.group_names[g]) for g in groups.tolist()]
    if readings.place is None:
        return found
    varying = sorted({j for each in found for j in _varying(readings, each.own)})
    # Labels may name different quantities, so they stay apart even where numbers cannot.
    labelled = [j for j in varying if _labels(fit, j) is not None]
    for places in (varying, labelled):
        if places and _are_few(fit, readings, found, places):
            found = [part for each in found for part in _split(fit, readings, each, places)]
            break
    return [_held(fit, readings, each, each.own) for each in found]


def population_of(fit: Fit, readings: Readings) -> tuple[Series, str]:
    """Return the series of new groups, and the text of the typical setting where it is drawn."""
    series = Series(-1, readings.groups < 0, "Population")
    if readings.place is None:
        return series, ""
    everything = np.ones_like(series.own)
    series = _held(fit, readings, series, everything)
    assert series.held is not None
    return series, _summary(fit, series.held, _varying(readings, everything))


def _rows(readings: Readings, own: Array) -> Array:
    """Return the model's columns at these readings, without the rows that have a gap."""
    rows = readings.columns[own.any(axis=1)]
    return rows[~np.isnan(rows).any(axis=1)]


def _varying(readings: Readings, own: Array) -> list[int]:
    rows = _rows(readings, own)
    return _others(readings, rows != rows[:1])


def _others(readings: Readings, differs: Array) -> list[int]:
    """Return the columns, other than x, in which any row differs."""
    return [j for j in np.flatnonzero(differs.any(axis=0)).tolist() if j != readings.place]


def _are_few(fit: Fit, readings: Readings, found: list[Series], places: list[int]) -> bool:
    """Tell whether each setting of these columns can have a colour, and spans some of x."""

    def count(columns: list[int]) -> int:
        return sum(len(np.unique(_rows(readings, each.own)[:, columns], axis=0)) for each in found)

    assert readings.place is not None
    n_settings = count(places)
    if n_settings * fit.model.n_outputs > MOST_CURVES:
        return False
    return count([*places, readings.place]) >= 2 * n_settings


def _split(fit: Fit, readings: Readings, series: Series, places: list[int]) -> list[Series]:
    parts = []
    for setting in np.unique(_rows(readings, series.own)[:, places], axis=0):
        matches = (readings.columns[:, places] == setting).all(axis=1)
        name = joined(series.name, *(_text(fit, j, value) for j, value in zip(places, setting)))
        parts.append(Series(series.group, series.own & matches[:, None], name))
    return parts


def _held(fit: Fit, readings: Readings, series: Series, among: Array) -> Series:
    """Hold the columns at their medians `among` these readings, and labels at the commonest."""
    rows = _rows(readings, among)
    if not len(rows):
        return series._replace(held=np.full(rows.shape[1], np.nan))
    held = np.quantile(rows, 0.5, axis=0, method="lower")
    for j in range(len(held)):
        if _labels(fit, j) is not None:
            codes, counts = np.unique(rows[:, j], return_counts=True)
            held[j] = codes[counts.argmax()]
    moved = _others(readings, _rows(readings, series.own) != held)
    note = f"adjusted to {_summary(fit, held, moved)}" if moved else ""
    return series._replace(held=held, note=note)


def _labels(fit: Fit, place: int) -> list[object] | None:
    return fit.labels_of(fit.plan["columns"][place])


def _summary(fit: Fit, held: Array, places: list[int]) -> str:
    if len(places) > _MOST_NAMED:
        return f"typical values of {len(places)} columns"
    return joined(*(_text(fit, j, held[j]) for j in places))


def _text(fit: Fit, place: int, value: float) -> str:
    name = fit.layout.label(fit.plan["columns"][place])
    labels = _labels(fit, place)
    if labels is None:
        return f"{name} = {value:g}"
    return f"{name} = {label_text(labels[int(value)]) if value >= 0 else 'a new label'}"


def joined(*texts: str) -> str:
    """Return those of the texts that are not empty, with commas between."""
    return ", ".join(filter(None, texts))
