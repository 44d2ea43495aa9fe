"""The data, the fitted curve with its band, and the residuals."""

from typing import Any, Self

import numpy as np

from .._common.checks import check_choice, check_level, check_switch
from .._common.linalg import Array
from .._data.dask_arrays import is_lazy
from .._data.table import Table
from .._data.targets import Observations
from .._inference.fit import Fit
from .._regressor import unwrap
from .drawing import Painter, add_legend, crowd_style, grid_of_axes, literal, stacked_axes
from .gathering import Gatherer
from .readings import read_readings
from .series import MOST_CURVES, Series
from .terms import term_panels
from .traces import Panel, Trace
from .views import leave_out_outliers, set_label_ticks, set_logarithmic_x, set_logarithmic_y

# More readings than this crowd the whole plot, or one of its panels.
_CROWD, _PANEL_CROWD = 300, 60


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
            The band, as in `predict_interval`. Under `noise_by`, each of up to four labels has
            its own prediction band.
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
            For a model of several columns, the one to draw along. If the others take a few
            settings, each has its curve. Or else they are held at typical values, which the
            legend gives, and each reading moves there with its residual.
        panels : bool, default=False
            Whether to give each curve axes of its own. If there is only one, or the model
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
            series = gatherer.series(groups)
            traces = gatherer.traces(series)
            population, setting = gatherer.population()
            parts = []
            y_name = names[1][0] if len(names[1] or ()) == 1 and names[1] else "y"
            if panels and readings.x is not None and (len(traces) > 1 or feature is not None):
                parts = gatherer.panels(series, traces, y_name)
            elif panels and kind == "prediction":
                raise ValueError(
                    "A term has no new readings, so panels=True needs kind='confidence'."
                )
            elif panels:
                chosen = gatherer.chosen(groups)
                parts = [*term_panels(fit, readings, chosen, level if kind else None)]
                if not parts:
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
        if fit.space.n_groups == 1 and len(series) == 1:
            display._keep_curve(traces, shape[1:])
        if title := _legend_title(fit, series, groups, "" if panels else setting):
            display.labels["legend"] = title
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
        earlier = self.ax_.dataLim.y0
        dots = crowd_style(sum(len(trace.y) for trace in traces), _CROWD) | (scatter_kw or {})
        for number, trace in enumerate(traces):
            painter.draw(trace, number, dots, line_kw)
        self.scatter_, self.line_, self.band_ = painter.scatter, painter.line, painter.band
        if self._xscale == "log":
            across = np.concatenate([t.points[0] for t in traces])
            drawn = np.concatenate([across, *(t.grid for t in traces if t.grid is not None)])
            for each in axes:
                set_logarithmic_x(each, across, drawn)
        if self._yscale == "log":
            set_logarithmic_y(self.ax_, traces, earlier)
        add_legend([self.ax_], painter.data_labels, labels.get("legend"))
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
        self.residual_ax_ = None
        labels = self.labels or {}
        most = max(len(trace.y) for panel in self._panels for trace in panel.traces)
        dots = crowd_style(most, _PANEL_CROWD) | (scatter_kw or {})
        data_labels: set[Any] = set()
        for own, panel in zip(axes, self._panels):
            count = sum(not trace.is_population for trace in panel.traces)
            painter = Painter(own, None, labels.get("band", ""), count)
            earlier = own.dataLim.y0
            for number, trace in enumerate(panel.traces):
                painter.draw(trace, number, dots, line_kw)
            self._frame(own, panel, earlier)
            data_labels |= painter.data_labels
            self.scatter_, self.line_, self.band_ = painter.scatter, painter.line, painter.band
        add_legend(axes, data_labels, labels.get("legend"), above=ax is None)
        return self

    def _frame(self, ax: Any, panel: Panel, earlier: float) -> None:
        """Set a drawn panel's scales and texts; `earlier` is the least y that its axes held."""
        x = panel.traces[0].x
        if panel.ticks is not None:
            set_label_ticks(ax, panel.ticks)
        elif self._xscale == "log" and x is not None:
            set_logarithmic_x(ax, x, x)
        if self._yscale == "log":
            set_logarithmic_y(ax, panel.traces, earlier)
        elif panel.is_term:
            leave_out_outliers(ax, panel.traces)
        ax.title.set(**literal(panel.title), fontsize="medium")
        ax.xaxis.label.set(**literal(panel.x_label))
        ax.yaxis.label.set(**literal(panel.y_label))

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


def _legend_title(fit: Fit, series: list[Series], groups: Any, setting: str) -> str:
    """Return what the curves alone do not tell; `setting` is that of the population's curve."""
    lines = []
    arguments = fit.record["arguments"]
    is_cut = len({each.group for each in series}) == MOST_CURVES < fit.space.n_groups
    if groups is None and is_cut:
        lines.append(f"Some of {fit.space.n_groups} groups")
    if setting:
        lines.append(f"Population at {setting}")
    if arguments["loss"] == "quantile":
        lines.append(f"Fit of the {arguments['quantile']:g} quantile")
    return "\n".join(lines)
