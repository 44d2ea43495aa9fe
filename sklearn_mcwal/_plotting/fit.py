"""The data, the fitted curve with its band, and the residuals."""

from typing import Any, Self, cast

import numpy as np
import pandas as pd

from .._common.checks import check_choice
from .._common.linalg import Array, dense
from .._data.dask_arrays import is_lazy
from .._data.layout import Layout
from .._data.sampling import spread
from .._data.table import Table
from .._inference.fitted import Fitted
from .._regressor import ConstrainedLeastSquaresRegressor
from .axes import literal, stacked_axes, unwrap

_CURVE_POINTS = 400
# Beyond so many, groups that are columns of y share one colour.
_MOST_OUTPUTS = 10
_MOST_POINTS = 20_000
# The curve on the grid must match the predictions to this share of their size.
_AGREEMENT = 1e-3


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
        Texts for "x", "y" and "band", and for the outputs "0", "1" and so on.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_, residual_ax_ : matplotlib Axes
        The main panel, and that of the residuals or None.
    axes_ : ndarray of matplotlib Axes
        All the panels.
    scatter_, line_, band_ : matplotlib artists
        The data, the curve and the band or None; for several outputs, those of the last.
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

        Returns
        -------
        FitDisplay
            The display.
        """
        if kind is not None:
            check_choice(kind, ("confidence", "prediction"), "kind")
        if is_lazy(X) or is_lazy(y):
            raise TypeError("FitDisplay needs X and y in memory. Pass a computed sample of rows.")
        fit, steps = unwrap(estimator)
        target, predicted = Table(y, "y"), estimator.predict(X)
        if (observed := target.values()).size != predicted.size:
            raise ValueError(f"y has shape {observed.shape}, but X predicts {predicted.shape}.")
        names = target.layout.names or ["y"]
        if hasattr(fit, "groups_") and predicted[0].size > _MOST_OUTPUTS:
            names, predicted = ["y"], predicted.ravel()
        display = cls(y=observed.reshape(predicted.shape), y_pred=predicted)
        display.labels = (
            {"y": names[0]} if len(names) == 1 else {str(k): n for k, n in enumerate(names)}
        )
        if not hasattr(fit, "groups_") and (feature := _lone_feature(fit, steps, X)) is not None:
            display.labels["x"], display.x = feature
            fitted, (grid, columns) = (
                cast(Fitted, fit._fitted()),
                _curve_points(fit, steps, X, display.x, predicted),
            )
            order = np.argsort(grid)
            display.curve = grid[order], fitted.predict(columns)[order]
            if kind is not None and fitted.assessment["covariance"] is not None:
                lower, upper = fitted.band(columns, level, kind)
                display.band = lower[order], upper[order]
                display.labels["band"] = f"{100 * level:g}% {kind} band"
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
        axes = stacked_axes(ax, [3, 1] if residuals else [1])
        self.axes_, self.ax_, self.figure_ = np.array(axes), axes[0], axes[0].figure
        self.residual_ax_, self.band_ = axes[1] if residuals else None, None
        labels = {"x": "x", "y": "y", "band": "Band"} | (self.labels or {})
        n_outputs = self.y[0].size
        for output in range(n_outputs):
            name = "Data" if n_outputs == 1 else labels.get(str(output), f"Output {output}")
            dots = {"s": 16, "alpha": 0.8, "color": f"C{output}", "label": name, "linewidths": 0}
            self._draw(output, labels["band"], _override(dots, scatter_kw), line_kw)
        if self.x is None:
            labels |= {"x": f"Observed {labels['y']}", "y": f"Predicted {labels['y']}"}
        self.ax_.yaxis.label.set(**literal(labels["y"]))
        axes[-1].xaxis.label.set(**literal(labels["x"]))
        for text in self.ax_.legend(frameon=False).get_texts():
            text.set(**literal(text.get_text()))
        if self.residual_ax_ is not None:
            self.residual_ax_.axhline(0, color="0.5", linewidth=0.8)
            self.residual_ax_.set_ylabel("Residual")
        return self

    def _draw(self, output: int, band: str, dots: dict[str, Any], line_kw: Any) -> None:
        def own(values: Array) -> Array:
            return values.reshape(len(values), -1)[:, output]

        shown = spread(len(self.y), min(len(self.y), _MOST_POINTS))
        observed, predicted = own(self.y)[shown], own(self.y_pred)[shown]
        across, up = (observed, predicted) if self.x is None else (self.x[shown], observed)
        self.scatter_ = self.ax_.scatter(across, up, **dots)
        color, first = f"C{output if self.y[0].size > 1 else 1}", output == 0
        if self.curve is None:
            ends = [observed.min(), observed.max()]
            x, values, style = ends, ends, {"color": "0.5", "label": "Perfect fit" * first}
        else:
            x, values = list(self.curve[0]), list(own(self.curve[1]))
            style = {"color": color, "label": "Fit" * first}
        (self.line_,) = self.ax_.plot(x, values, **_override(style, line_kw))
        if self.band is not None and np.isfinite(ends := [*map(own, self.band)]).any():
            self.band_ = self.ax_.fill_between(
                x, *ends, color=self.line_.get_color(), alpha=0.2, linewidth=0, label=band * first
            )
        if self.residual_ax_ is not None:
            self.residual_ax_.scatter(across, observed - predicted, **dots)


def _override(defaults: dict[str, Any], given: dict[str, Any] | None) -> dict[str, Any]:
    """Merge options, without a default that one of matplotlib's short names would clash with."""
    given = given or {}
    clashes = {"color": {"c"}, "linewidths": {"lw", "linewidth"}}
    return {k: v for k, v in defaults.items() if clashes.get(k, set()).isdisjoint(given)} | given


def _lone_feature(
    fit: ConstrainedLeastSquaresRegressor, steps: list[Any], X: Any
) -> tuple[str, Array] | None:
    """Return the name and the values of the one feature that the predictions depend on."""
    table, columns = Table(X, "X"), fit._record["plan"]["columns"]
    if steps and table.layout.n_columns == 1:
        x, layout, position = table.columns([0]), table.layout, 0
    elif not steps and len(columns) == 1:
        x, layout, position = fit._columns(X), Layout(*fit._record["layout"]), columns[0]
    else:
        return None
    return layout.label(position) if layout.names or layout.n_columns > 1 else "x", dense(x)[:, 0]


def _curve_points(
    fit: ConstrainedLeastSquaresRegressor, steps: list[Any], X: Any, x: Array, predicted: Array
) -> tuple[Array, Array]:
    """Return values of the feature for the curve, and the model's columns there.

    The grid is even in x and in rank. A model whose rows interact, such as a running sum, gives
    other values on a grid, so it is drawn through its own rows.
    """
    names = Table(X, "X").layout.names

    def columns_at(points: Array) -> Array:
        if not steps:
            return points[:, None]
        data = pd.DataFrame({names[0]: points}) if names else points[:, None]
        for step in steps:
            data = step.transform(data)
        return fit._columns(data)

    rows = np.argsort(x)[np.linspace(0, len(x) - 1, min(len(x), _CURVE_POINTS)).astype(int)]
    between = np.interp(np.linspace(0, len(rows) - 1, _CURVE_POINTS), range(len(rows)), x[rows])
    grid = np.unique(
        np.concatenate([np.linspace(x.min(), x.max(), _CURVE_POINTS), between, x[rows]])
    )
    try:
        values = cast(Fitted, fit._fitted()).predict(columns_at(grid))[grid.searchsorted(x[rows])]
        agrees = np.abs(values - predicted[rows]).max() <= _AGREEMENT * np.abs(predicted).max()
    except (ValueError, IndexError):
        agrees = False
    return (grid, columns_at(grid)) if agrees else (x, columns_at(x))
