"""A panel for each term of a sum: its curve, its band and its partial residuals."""

from collections.abc import Iterator

import numpy as np

from .._common.linalg import Array, dense
from .._data.batch import even_sample
from .._inference.curves import Builder
from .._inference.fit import Fit
from ..models._build import component_builders
from .gathering import CURVE_POINTS, MOST_POINTS
from .readings import Readings
from .traces import Panel, Trace


def term_panels(
    fit: Fit, readings: Readings, groups: Array, level: float | None
) -> Iterator[Panel]:
    """Yield those of the terms that vary. With a `level`, each has its confidence band."""
    if fit.model.n_outputs > 1:
        raise ValueError("panels=True shows the terms of one real output. Give feature= as well.")
    residuals = _working_residuals(fit, readings)
    is_known = ~np.isnan(readings.y + readings.predicted)
    rows = {g: np.nonzero(is_known & (readings.groups == g)) for g in groups.tolist()}
    for name, build in component_builders(fit.term, fit.plan).items():
        traces, places = [], set[int]()
        for g, (own, outputs) in ((g, each) for g, each in rows.items() if len(each[0])):
            shown = even_sample(len(own), min(len(own), MOST_POINTS))
            X = dense(readings.columns[own[shown]])
            left = residuals[own[shown], outputs[shown]]
            values = _values(fit, build, g, X)
            places.update(read := _columns_read(fit, build, g, X, values))
            label = fit.space.group_names[g] or "Partial residuals"
            traces.append(trace := Trace(label, values + left, values, left))
            if readings.sides is not None:
                trace.sides = readings.sides[own[shown], outputs[shown]]
            if len(read) == 1:
                _add_curve(trace, fit, build, g, X, read[0], level)
        if len(places) == 1:
            j = fit.plan["columns"][places.pop()]
            yield Panel(traces, fit.layout.label(j), name, fit.labels_of(j), is_term=True)
        elif places:
            yield Panel(traces, f"{name}, with residuals", name)


def _values(fit: Fit, build: Builder, g: int, X: Array) -> Array:
    return fit.predict(fit.in_groups(g, X.copy()), build).ravel()


def _columns_read(fit: Fit, build: Builder, g: int, X: Array, values: Array) -> list[int]:
    """Return the columns that change the term, when they are sorted apart from the others."""
    found = []
    for j in range(X.shape[1]):
        changed = X.copy()
        changed[:, j] = np.sort(X[:, j])[:: 1 if X[0, j] > X[:, j].min() else -1]
        found += [j] * (not np.array_equal(_values(fit, build, g, changed), values, equal_nan=True))
    return found


def _working_residuals(fit: Fit, readings: Readings) -> Array:
    """Return the residuals, to first order on the scale of any link."""
    curve, link = readings.predicted, fit.model.structure.link
    if link is None:
        return readings.y - curve
    return (readings.y - curve) * (link.of(curve) - link.of(curve * (1 - 1e-6))) / (1e-6 * curve)


def _add_curve(
    trace: Trace, fit: Fit, build: Builder, g: int, X: Array, place: int, level: float | None
) -> None:
    trace.x = x = X[:, place]
    has_labels = fit.labels_of(fit.plan["columns"][place]) is not None
    trace.grid = np.unique(x) if has_labels else np.linspace(x.min(), x.max(), CURVE_POINTS)
    if has_labels:  # a short bar for each label, with gaps between
        trace.grid = (trace.grid[:, None] + [-0.3, 0.3, np.nan]).ravel()
    points = X[:1].repeat(len(trace.grid), axis=0)
    points[:, place] = np.nan_to_num(np.round(trace.grid)) if has_labels else trace.grid
    rows = fit.in_groups(g, points)
    trace.curve = fit.predict(rows, build).ravel() + 0 * trace.grid
    if level is not None and fit.has_covariance:
        half = fit.by_group(fit.quantiles(level))[g] * fit.stderr(rows, build).ravel()
        trace.band = trace.curve - half, trace.curve + half
