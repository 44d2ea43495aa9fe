"""Computes each trace of a fit: its readings, and its curve on a fine grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.linalg import Array, Limits, Matrix, dense
from .._data.batch import even_sample
from .._data.finite_values import AllowedGaps
from .._data.table import Table
from .._inference.curves import NewRows
from .._inference.fit import Fit
from ..constraints.shapes import Shape
from .marks import marks_of, places_of, shapes_in
from .readings import Readings
from .series import MOST_CURVES, Series, joined, population_of, series_of
from .traces import Panel, Stratum, Trace

CURVE_POINTS, MOST_POINTS = 400, 20_000
# More bands than this around one curve cannot be told apart.
_MOST_BANDS = 4
# The curve on the grid must match the predictions to this share of their size.
_AGREEMENT = 1e-3


@dataclass(frozen=True, slots=True)
class Gatherer:
    """A fit with its readings, and what to show of it. `names` are those of X's and y's columns."""

    fit: Fit
    steps: list[Any]
    readings: Readings
    names: tuple[Any, Any]
    kind: str | None
    level: float
    components: bool
    constraints: bool
    is_logarithmic: bool

    def chosen(self, groups: Any) -> Array:
        """Return the groups that have these labels, or else the first few."""
        space, readings = self.fit.space, self.readings
        chosen = np.unique(readings.groups[readings.groups >= 0]).astype(int)[:MOST_CURVES]
        if groups is not None:
            is_one = isinstance(groups, str) or not np.iterable(groups)
            listed = [groups] if is_one else list(groups)
            chosen = space.groups_named(listed, len(listed), "groups")
        return chosen

    def series(self, groups: Any) -> list[Series]:
        """Return the series of the `chosen` groups."""
        space = self.fit.space
        if groups is None and not space.grouping["kept"] and space.n_groups > MOST_CURVES:
            return [Series(0, self.readings.groups >= 0)]  # they have no curves, so all can show
        return series_of(self.fit, self.readings, self.chosen(groups))

    def traces(self, series: list[Series]) -> list[Trace]:
        """Return a trace for each output of each series."""
        if self.components and self.readings.x is None:
            raise ValueError("components=True needs a model of one feature, to be drawn along it.")
        traces = self._traces(series)
        if all(len(trace.strata) <= 1 for trace in traces):  # the labels tell no readings apart
            for trace in traces:
                if trace.strata:
                    trace.band = trace.strata.pop().band or trace.band
        return traces

    def population(self) -> tuple[list[Trace], str]:
        """Return a typical new group's traces, with readings of such groups; and its setting."""
        readings = self.readings
        if self.fit.population is None or (readings.x is None and readings.groups.min() >= 0):
            return [], ""
        series, setting = population_of(self.fit, readings)
        return self._traces([series]), setting

    def panels(self, series: list[Series], traces: list[Trace], y_name: str) -> list[Panel]:
        """Return one for each trace, with the population's curve at that trace's own setting."""
        panels = []
        for k, trace in enumerate(traces):
            number, output = divmod(k, self.fit.model.n_outputs)
            shown = [trace]
            title = ""
            if len(traces) > 1:
                shown = [replace(trace, label="Data", note="")]
                title = f"{trace.label}\n{trace.note}".strip()
            if self.fit.population is not None and trace.grid is not None:
                rows = self._rows_at(series[number], trace.grid, of_population=True)
                nothing = np.empty(0)
                typical = Trace("Population", nothing, nothing, nothing, nothing, True)
                typical.grid = trace.grid
                typical.curve = _column(self.fit.predict(rows), output)
                shown.append(typical)
            panels.append(Panel(shown, self.readings.x_name, y_name, title=title))
        return panels

    def _traces(self, series: list[Series]) -> list[Trace]:
        return [
            self._trace(each, output, joined(each.name, name) or "Data")
            for each in series
            for output, name in enumerate(self._output_names())
        ]

    def _output_names(self) -> list[str]:
        model = self.fit.model
        count = model.n_outputs // (1 + model.is_complex)
        names = [""] if count == 1 else self.names[1] or [f"Output {k}" for k in range(count)]
        parts = ("real part", "imaginary part") if model.is_complex else ("",)
        return [
            f"{name} {part}".strip() if name else part.capitalize()
            for name in names
            for part in parts
        ]

    def _trace(self, series: Series, output: int, label: str) -> Trace:
        readings = self.readings
        own = series.own & (readings.outputs == output) & ~np.isnan(readings.y)
        rows, columns = np.nonzero(
            own & (True if readings.x is None else ~np.isnan(readings.x[:, None]))
        )
        shown = even_sample(len(rows), min(len(rows), MOST_POINTS)) if len(rows) else slice(None)
        places = rows[shown], columns[shown]
        y, predicted = readings.y[places], readings.predicted[places]
        errors = None if readings.errors is None else readings.errors[places]
        trace = Trace(label, y, predicted, y - predicted, note=series.note)
        trace.strata = self._strata(places[0])
        trace.sides = None if readings.sides is None else readings.sides[places]
        trace.y_errors = None if readings.sigma is None else errors
        if readings.x is not None:
            trace.x = x = readings.x[places[0]]
            if series.note and len(x):  # the readings move to the curve that is drawn
                trace.predicted = _column(self.fit.predict(self._rows_at(series, x)), output)
                trace.y = trace.predicted + trace.residuals
            trace.x_errors = None if readings.x_errors is None else readings.x_errors[places[0]]
            if series.group < 0:
                trace.grid = self._grid(*[readings.x[~np.isnan(readings.x)]] * 2)
                trace.is_population = True
                trace.curve = _column(self.fit.predict(self._rows_at(series, trace.grid)), output)
            elif np.isfinite(predicted).any():
                sigma = None if readings.sigma is None else readings.sigma[places]
                self._add_curve(trace, series, output, sigma)
        if len(trace.strata) > MOST_CURVES:
            trace.strata = []
        if trace.x_errors is not None and trace.grid is not None and trace.curve is not None:
            ends = (
                np.interp(x + side * trace.x_errors, trace.grid, trace.curve) for side in (1, -1)
            )
            reach = np.clip(x + trace.x_errors, None, trace.grid[-1]) - np.clip(
                x - trace.x_errors, trace.grid[0], None
            )
            slopes = np.subtract(*ends) / np.where(reach > 0, reach, np.inf)
            errors = np.hypot(1.0 if errors is None else errors, slopes * trace.x_errors)
        if errors is not None:
            trace.residuals = trace.residuals / errors
        return trace

    def _strata(self, rows: Array) -> list[Stratum]:
        """Return those that these rows are in."""
        if (strata := self.readings.strata) is None:
            return []
        codes = strata.codes[rows]
        return [
            Stratum(k, f"{strata.name} = {strata.labels[k]}" if k >= 0 else "No label", codes == k)
            for k in np.unique(codes).tolist()
        ]

    def _rows_at(self, series: Series, x: Array, of_population: bool = False) -> NewRows:
        """Return rows along the feature, with any other columns where the series holds them.

        The group −1 is the population, with the first group's values of what is not random.
        """
        X: Matrix = x
        if series.held is not None:
            X = np.tile(series.held, (len(x), 1))
            X[:, self.readings.place] = x
        elif self.readings.is_transformed:
            X = self._through_steps(x)
        return self.fit.in_groups(max(series.group, 0), X, of_population or series.group < 0)

    def _add_curve(self, trace: Trace, series: Series, output: int, sigma: Array | None) -> None:
        assert trace.x is not None
        x = trace.x
        fit = self.fit
        is_transformed = self.readings.is_transformed

        def rows_at(grid: Array) -> NewRows:
            return self._rows_at(series, grid)

        def own(values: Array) -> Array:
            return _column(values, output)

        shapes = shapes_in(fit.record["arguments"]["constraints"]) if self.constraints else []
        shapes = shapes if self.readings.place is None else []
        named = [places_of(shape, fit.model.columns) for shape in shapes if not is_transformed]
        grid = self._grid(x, np.concatenate([x, *named]))
        if not _agrees(lambda: own(fit.predict(rows_at(grid))), grid, x, trace.predicted):
            grid = x  # a model whose rows interact, such as a running sum, is drawn through them
        rows, order = rows_at(grid), np.argsort(grid)
        trace.grid, trace.curve = grid[order], own(fit.predict(rows))[order]

        def band(among: Array, X: Any = None) -> Limits:
            """Return that for readings such as these, and of the label in X."""
            assert self.kind is not None
            along = None
            if sigma is not None and self.kind == "prediction":
                rising = np.argsort(x[among])
                along = np.interp(grid, x[among][rising], sigma[among][rising])
            lower, upper = fit.band(rows, self.level, self.kind, along, X)
            return own(lower)[order], own(upper)[order]

        if self.kind is not None and fit.has_covariance:
            self._add_bands(trace, band)
        if self.components:
            trace.components = {name: own(v)[order] for name, v in fit.components(rows).items()}
        if fit.n_features == 1:  # constraints speak of the x that reaches the regressor
            inner = dense(self._through_steps(trace.grid))[:, 0] if is_transformed else trace.grid
            self._add_marks(trace, shapes, inner, output, fit.x_range(series.group))

    def _add_bands(self, trace: Trace, band: Callable[..., Limits]) -> None:
        """Add one band, or one for each of a few labels whose new readings scatter differently."""
        assert trace.grid is not None
        strata = self.readings.strata
        differ = self.kind == "prediction" and bool(trace.strata)
        if strata is None or not differ or len(trace.strata) > _MOST_BANDS:
            trace.band = band(np.ones(len(trace.y), dtype=bool))
            trace.is_pooled = differ
            return
        for k, each in enumerate(trace.strata):
            if each.number >= 0:
                X = strata.rows_of(each.number, len(trace.grid))
                trace.strata[k] = each._replace(band=band(each.own, X))

    def _add_marks(
        self, trace: Trace, shapes: list[Shape], inner: Array, output: int, training: Any
    ) -> None:
        """Add the marks that lie on the grid, whose points reach the regressor as `inner`."""
        assert trace.grid is not None and trace.curve is not None
        model, rising = self.fit.model, np.argsort(inner)
        for shape in shapes:
            ends = (inner.min(), inner.max()) if training is None else training
            for mark in marks_of(shape, model, output, ends, inner[rising], trace.curve[rising]):
                outer = np.interp(mark.x, inner[rising], trace.grid[rising], np.nan, np.nan)
                if not np.isnan(outer).all():
                    trace.marks.append(mark._replace(x=outer))

    def _through_steps(self, x: Array) -> Matrix:
        data = pd.DataFrame({self.names[0][0]: x}) if self.names[0] else x[:, None]
        for step in self.steps:
            data = step.transform(data)
        return self.fit.read(Table(data, "X"), AllowedGaps(gaps=self.fit.omits))

    def _grid(self, x: Array, covered: Array) -> Array:
        """Return points that are even along the axis and in rank, with some of the readings."""
        some = np.sort(x)[np.linspace(0, len(x) - 1, min(len(x), CURVE_POINTS)).astype(int)]
        ranked = np.interp(np.linspace(0, len(some) - 1, CURVE_POINTS), range(len(some)), some)
        parts = [
            some,
            ranked,
            np.linspace(covered.min(), covered.max(), CURVE_POINTS),
            covered[len(x) :],
        ]
        if self.is_logarithmic and len(positive := covered[covered > 0]):
            least = positive.min() / (100 if covered.min() <= 0 else 1)
            parts.append(np.geomspace(least, positive.max(), CURVE_POINTS))
        return np.unique(np.concatenate(parts))


def _column(values: Array, output: int) -> Array:
    return values.reshape(len(values), -1)[:, output]


def _agrees(curve: Callable[[], Array], grid: Array, x: Array, predicted: Array) -> bool:
    """Tell whether the curve on the grid has the predictions at the readings among its points."""
    shared = np.isin(x, grid)
    try:
        gaps = np.abs(curve()[grid.searchsorted(x[shared])] - predicted[shared])
    except (ValueError, IndexError):
        return False
    return not (gaps > _AGREEMENT * np.nanmax(np.abs(predicted))).any()
