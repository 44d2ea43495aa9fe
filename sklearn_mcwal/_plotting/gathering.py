"""Computes each trace of a fit: its readings, and its curve on a fine grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._common.linalg import Array, Matrix, dense
from .._data.batch import even_sample
from .._data.finite_values import AllowedGaps
from .._data.table import Table
from .._inference.curves import NewRows
from .._inference.fit import Fit
from ..constraints.shapes import Shape
from .marks import marks_of, places_of, shapes_in
from .readings import Readings
from .traces import Trace

CURVE_POINTS, MOST_POINTS, MOST_GROUPS = 400, 20_000, 12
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
        chosen = np.unique(readings.groups[readings.groups >= 0]).astype(int)[:MOST_GROUPS]
        if groups is not None:
            is_one = isinstance(groups, str) or not np.iterable(groups)
            listed = [groups] if is_one else list(groups)
            chosen = space.groups_named(listed, len(listed), "groups")
        return chosen

    def population(self) -> list[Trace]:
        """Return the curve of a typical new group, and any readings of such groups, by output."""
        readings = self.readings
        if self.fit.population is None or (readings.x is None and readings.groups.min() >= 0):
            return []
        return [
            self._trace(-1, output, ", ".join(filter(None, ["Population", name])))
            for output, name in enumerate(self._output_names())
        ]

    def beside(self, population: list[Trace], k: int, trace: Trace) -> list[Trace]:
        """Return the population's curve for the panel of trace k, without any readings."""
        return [
            replace(each, y=trace.y[:0]) for each in population[k % max(len(population), 1) :][:1]
        ]

    def traces(self, chosen: Array) -> list[Trace]:
        """Return a trace for each output of each of these groups."""
        space, readings = self.fit.space, self.readings
        if self.components and readings.x is None:
            raise ValueError("components=True needs a model of one feature, to be drawn along it.")
        return [
            self._trace(g, output, ", ".join(filter(None, [space.group_names[g], name])) or "Data")
            for g in chosen.tolist()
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

    def _trace(self, g: int, output: int, label: str) -> Trace:
        readings = self.readings
        own = (readings.groups == g) & (readings.outputs == output) & ~np.isnan(readings.y)
        rows, columns = np.nonzero(
            own & (True if readings.x is None else ~np.isnan(readings.x[:, None]))
        )
        shown = even_sample(len(rows), min(len(rows), MOST_POINTS)) if len(rows) else slice(None)
        places = rows[shown], columns[shown]
        y, predicted = readings.y[places], readings.predicted[places]
        errors = None if readings.errors is None else readings.errors[places]
        trace = Trace(label, y, predicted, y - predicted)
        trace.sides = None if readings.sides is None else readings.sides[places]
        trace.y_errors = None if readings.sigma is None else errors
        if readings.x is not None:
            trace.x = x = readings.x[places[0]]
            # The readings move to the curve that is drawn.
            if readings.place is not None and len(x):
                moved = self.fit.predict(self._rows_at(g, x)).reshape(len(x), -1)[:, output]
                trace.y, trace.predicted = y + (moved - predicted), moved
            trace.x_errors = None if readings.x_errors is None else readings.x_errors[places[0]]
            if g < 0:
                trace.grid = self._grid(*[readings.x[~np.isnan(readings.x)]] * 2)
                trace.is_population = True
                trace.curve = self.fit.predict(self._rows_at(g, trace.grid)).reshape(
                    len(trace.grid), -1
                )[:, output]
            elif np.isfinite(predicted).any():
                sigma = None if readings.sigma is None else readings.sigma[places]
                self._add_curve(trace, x, g, output, sigma)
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

    def _rows_at(self, g: int, x: Array) -> NewRows:
        """Return rows along the feature, with any other columns at the group's medians.

        The group −1 is the population, with the first group's values of what is not random.
        """
        readings = self.readings
        rows_in = partial(self.fit.in_groups, max(g, 0), of_population=g < 0)
        if readings.place is None:
            return rows_in(self._through_steps(x) if readings.is_transformed else x)
        own = readings.columns[(readings.groups == g).any(axis=1) | (g < 0)]
        X = np.nanquantile(own, [0.5], axis=0, method="lower").repeat(len(x), axis=0)
        X[:, readings.place] = x
        return rows_in(X)

    def _add_curve(self, trace: Trace, x: Array, g: int, output: int, sigma: Array | None) -> None:
        fit, is_transformed = self.fit, self.readings.is_transformed

        rows_at = partial(self._rows_at, g)

        def own(values: Array) -> Array:
            return values.reshape(len(values), -1)[:, output]

        shapes = shapes_in(fit.record["arguments"]["constraints"]) if self.constraints else []
        shapes = shapes if self.readings.place is None else []
        named = [places_of(shape, fit.model.columns) for shape in shapes if not is_transformed]
        grid = self._grid(x, np.concatenate([x, *named]))
        if not _agrees(lambda: own(fit.predict(rows_at(grid))), grid, x, trace.predicted):
            grid = x  # a model whose rows interact, such as a running sum, is drawn through them
        rows, order = rows_at(grid), np.argsort(grid)
        trace.grid, trace.curve = grid[order], own(fit.predict(rows))[order]
        if self.kind is not None and fit.has_covariance:
            sigma = sigma if self.kind == "prediction" else None
            if sigma is not None:
                sigma = np.interp(grid, np.sort(x), sigma[np.argsort(x)])
            lower, upper = fit.band(rows, self.level, self.kind, sigma)
            trace.band = own(lower)[order], own(upper)[order]
        if self.components:
            trace.components = {name: own(v)[order] for name, v in fit.components(rows).items()}
        if fit.n_features == 1:  # constraints speak of the x that reaches the regressor
            inner = dense(self._through_steps(trace.grid))[:, 0] if is_transformed else trace.grid
            self._add_marks(trace, shapes, inner, output, fit.x_range(g))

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


def _agrees(curve: Callable[[], Array], grid: Array, x: Array, predicted: Array) -> bool:
    """Tell whether the curve on the grid has the predictions at the readings among its points."""
    shared = np.isin(x, grid)
    try:
        gaps = np.abs(curve()[grid.searchsorted(x[shared])] - predicted[shared])
    except (ValueError, IndexError):
        return False
    return not (gaps > _AGREEMENT * np.nanmax(np.abs(predicted))).any()
