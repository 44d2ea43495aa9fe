"""The data, the fitted curve with its band, and the residuals."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._common.checks import check_choice, check_level, check_switch
from .._common.linalg import Array
from .._data.dask_arrays import is_lazy
from .._data.table import Table
from .._data.targets import Observations
from .._regressor import unwrap
from .drawing import Painter, grid_of_axes, literal, set_logarithmic, stacked_axes
from .gathering import MOST_GROUPS, Gatherer
from .readings import read_readings
from .terms import term_panels
from .traces import Panel, Trace

# More readings than this in one panel are drawn small, and behind the curve.
_CROWD = 60


class FitDisplay:
    """The data and the fitted curve, above the residuals. Make one with `from_estimator`.

    Where the model reads several features, it shows predicted against observed values instead.

    Parameters
    ----------
    y, y_pred : ndarray of shape (n,) or (n, n_outputs)
        The observed and the predicted values.
    x : ndarray of shape (n,), optional
        The feature, if there is just one.
    curve : (x, values), optional
        The curve on a fine grid.
    band : (lower, upper), optional
        An interval on that grid.
    labels : dict, optional
        Texts for "x", "y", "band" and "residual", and for the outputs "0", "1" and so on.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_, residual_ax_ : matplotlib Axes
        The main panel, and that of the residuals or None.
    axes_ : ndarray of matplotlib Axes
        All the panels.
    scatter_, line_, band_ : matplotlib artists
        The data, the curve and the band or None; for several outputs or groups, those of the last.
    """

    def __init__(
        self,
        *,
        y: Array,
        y_pred: Array,
        x: Array | None = None,
        curve: tuple[Array, Array] | None = None,
        band: tuple[Array, Array] | None = None,
        labels: dict[str, str] | None = None,
    ) -> None:
        self.y = y
        self.y_pred = y_pred
        self.x = x
        self.curve = curve
        self.band = band
        self.labels = labels
        self._traces: list[Trace] | None = None
        self._panels: list[Panel] = []
        self._xscale = self._yscale = "linear"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        kind: str | None = "confidence",
        level: float = 0.95,
        ax: Any = None,
        residuals: bool = True,
        scatter_kw: dict[str, Any] | None = None,
        line_kw: dict[str, Any] | None = None,
        sigma: Any = None,
        x_sigma: Any = None,
        components: bool = False,
        constraints: bool = True,
        groups: Any = None,
        xscale: str = "linear",
        feature: int | str | None = None,
        panels: bool = False,
        censored: Any = None,
        yscale: str = "linear",
    ) -> Self:
        """Plot a fit with its data.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor, or a Pipeline or a search that ends in one.
        X, y : array-like
            The data to show, in memory. Past 20,000 rows, an even sample of them is drawn.
        kind : {"confidence", "prediction"} or None, default="confidence"
            The band, as in `predict_interval`.
        level : float, default=0.95
            Its coverage.
        ax : matplotlib Axes or two of them, optional
            Where to draw. One subplot is split in two.
        residuals : bool, default=True
            Whether to show the residuals.
        scatter_kw, line_kw : dict, optional
            Passed to matplotlib's ``scatter`` and ``plot``.
        sigma, x_sigma : optional
            The readings' errors, as for `fit`. They are drawn as bars, and divide the residuals,
            as the errors of a noise model do.
        components : bool, default=False
            Whether to draw each term of a sum, as `predict_components` gives it.
        constraints : bool, default=True
            Whether to draw the constraints on the curve.
        groups : list of labels, optional
            The groups to draw, each in its own colour. By default they are the first dozen.
        xscale : {"linear", "log"}, default="linear"
            The x axis. A logarithmic one keeps readings at 0 in view, on a short linear stretch.
        feature : int or str, optional
            For a model of several columns, the one to draw along. The others are held at their
            medians, and each reading keeps its residual.
        panels : bool, default=False
            Whether to give each group or output axes of its own. If there is only one, or the model
            has several columns and no `feature`, each term of its sum gets them, with its
            confidence band and partial residuals. There is then no panel of residuals.
        censored : array-like, optional
            As for `fit`. Such readings are drawn as arrows, toward the truth.
        yscale : {"linear", "log"}, default="linear"
            The y axis of the data.

        Returns
        -------
        FitDisplay
            The display.
        """
        if kind is not None:
            check_choice(kind, ("confidence", "prediction"), "kind")
        check_level(level)
        check_choice(xscale, ("linear", "log"), "xscale")
        check_choice(yscale, ("linear", "log"), "yscale")
        check_switch(components, "components")
        check_switch(constraints, "constraints")
        check_switch(panels, "panels")
        if is_lazy(X) or is_lazy(y):
            raise TypeError("FitDisplay needs X and y in memory. Pass a computed sample of rows.")
        regressor, steps = unwrap(estimator)
        fit = regressor._fitted()
        names = Table(X, "X").layout.names, Table(y, "y").layout.names
        with np.errstate(all="ignore"):
            data = Observations(X, y, None, sigma, x_sigma, censored)
            readings = read_readings(fit, steps, data, feature)
            options = kind, level, components, constraints, xscale == "log"
            gatherer = Gatherer(fit, steps, readings, names, *options)
            traces, parts = gatherer.traces(chosen := gatherer.chosen(groups)), []
            population = gatherer.population()
            y_name = names[1][0] if len(names[1] or ()) == 1 and names[1] else "y"
            if panels and readings.x is not None and (len(traces) > 1 or feature is not None):
                parts = [
                    Panel(
                        [replace(t, label="Data"), *gatherer.beside(population, k, t)],
                        readings.x_name,
                        y_name,
                        title=t.label * (len(traces) > 1),
                    )
                    for k, t in enumerate(traces)
                ]
            elif panels and kind == "prediction":
                raise ValueError(
                    "A term has no new readings, so panels=True needs kind='confidence'."
                )
            elif panels and not (
                parts := [*term_panels(fit, readings, chosen, level if kind else None)]
            ):
                raise ValueError("panels=True needs a term that varies in X. Leave it out.")
        shape = readings.y.shape[: 1 + (readings.y.shape[1] > 1 or np.ndim(y) > 1)]
        display = cls(
            y=readings.y.reshape(shape), y_pred=readings.predicted.reshape(shape), x=readings.x
        )
        display._traces, display._panels, display._xscale = traces + population, parts, xscale
        display._yscale = yscale
        is_weighted = readings.errors is not None or readings.x_errors is not None
        display.labels = {
            "x": readings.x_name,
            "y": y_name,
            "band": f"{100 * level:g}% {kind} band",
            "residual": "Weighted\nresidual" if is_weighted else "Residual",
        }
        if (n_groups := fit.space.n_groups) == 1:
            display._keep_curve(traces, shape[1:])
        elif groups is None and n_groups > MOST_GROUPS:
            display.labels["legend"] = f"Some of {n_groups} groups"
        return display.plot(ax, residuals=residuals, scatter_kw=scatter_kw, line_kw=line_kw)

    def plot(
        self,
        ax: Any = None,
        *,
        residuals: bool = True,
        scatter_kw: dict[str, Any] | None = None,
        line_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the panels; the arguments are those of `from_estimator`.

        Returns
        -------
        FitDisplay
            The display.
        """
        if self._panels:
            return self._plot_panels(ax, scatter_kw, line_kw)
        axes = stacked_axes(ax, [3, 1] if residuals else [1])
        self.axes_, self.ax_, self.figure_ = np.array(axes), axes[0], axes[0].figure
        self.residual_ax_ = axes[1] if residuals else None
        labels = {"x": "x", "y": "y", "band": "Band", "residual": "Residual"} | (self.labels or {})
        traces = self._traces or self._given_traces(labels)
        painter = Painter(self.ax_, self.residual_ax_, labels["band"], len(traces))
        for number, trace in enumerate(traces):
            painter.draw(trace, number, scatter_kw, line_kw)
        painter.add_legend(labels.get("legend"))
        self.scatter_, self.line_, self.band_ = painter.scatter, painter.line, painter.band
        if self._xscale == "log":
            across = np.concatenate([t.y if t.x is None else t.x for t in traces])
            drawn = np.concatenate([across, *(t.grid for t in traces if t.grid is not None)])
            for each in axes:
                set_logarithmic(each, across, drawn)
        if self._yscale == "log":
            self.ax_.set_yscale("log", nonpositive="mask")
        if self.x is None:
            labels |= {"x": f"Observed {labels['y']}", "y": f"Predicted {labels['y']}"}
        self.ax_.yaxis.label.set(**literal(labels["y"]))
        axes[-1].xaxis.label.set(**literal(labels["x"]))
        if self.residual_ax_ is not None:
            self.residual_ax_.axhline(0, color="0.5", linewidth=0.8)
            self.residual_ax_.yaxis.label.set(**literal(labels["residual"]))
        return self

    def _plot_panels(self, ax: Any, scatter_kw: Any, line_kw: Any) -> Self:
        axes = grid_of_axes(ax, len(self._panels))
        self.axes_, self.ax_, self.figure_ = np.array(axes), axes[0], axes[0].figure
        is_crowded = max(len(trace.y) for panel in self._panels for trace in panel.traces) > _CROWD
        faint = {"s": 8, "alpha": 0.4, "zorder": 1} if is_crowded else {}
        self.residual_ax_, dots = None, faint | (scatter_kw or {})
        for own, (traces, x_label, y_label, ticks, title) in zip(axes, self._panels):
            count = sum(not trace.is_population for trace in traces)
            painter = Painter(own, None, (self.labels or {}).get("band", ""), count)
            for number, trace in enumerate(traces):
                painter.draw(trace, number, dots, line_kw)
            if own is axes[0]:
                painter.add_legend(None, above=ax is None)
            if ticks is not None:
                own.set_xticks(range(len(ticks)), map(str, ticks), parse_math=False, usetex=False)
            elif self._xscale == "log" and traces[0].x is not None:
                set_logarithmic(own, traces[0].x, traces[0].x)
            if self._yscale == "log":
                own.set_yscale("log", nonpositive="mask")
            own.title.set(**literal(title), fontsize="medium")
            own.xaxis.label.set(**literal(x_label))
            own.yaxis.label.set(**literal(y_label))
            self.scatter_, self.line_, self.band_ = painter.scatter, painter.line, painter.band
        return self

    def _keep_curve(self, traces: list[Trace], outputs: tuple[int, ...]) -> None:
        """Set `curve` and `band`, where all the outputs have the same grid."""
        grid = traces[0].grid
        if grid is not None and all(
            t.grid is not None and np.array_equal(t.grid, grid) for t in traces
        ):
            self.curve = grid, np.array([t.curve for t in traces]).T.reshape(-1, *outputs)
            if traces[0].band is not None:
                ends = np.moveaxis(np.array([t.band for t in traces]), 0, -1)
                self.band = ends[0].reshape(-1, *outputs), ends[1].reshape(-1, *outputs)

    def _given_traces(self, labels: dict[str, str]) -> list[Trace]:
        """Return a trace for each output of the arrays that the constructor was given."""

        def own(values: Array, k: int) -> Array:
            return values.reshape(len(values), -1)[:, k]

        traces, count = [], self.y[0].size
        for k in range(count):
            y, predicted = own(self.y, k), own(self.y_pred, k)
            name = "Data" if count == 1 else labels.get(str(k), f"Output {k}")
            traces.append(trace := Trace(name, y, predicted, y - predicted, self.x))
            if self.curve is not None:
                trace.grid, trace.curve = self.curve[0], own(self.curve[1], k)
            if self.band is not None:
                trace.band = own(self.band[0], k), own(self.band[1], k)
        return traces
