"""Draws traces on matplotlib's axes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.linalg import Array, Limits
from .series import joined
from .traces import Mark, Stratum, Trace

# Matplotlib's ten colours, and two more for a dozen groups.
_COLORS = [*(f"C{k}" for k in range(10)), "#000080", "#806000"]
# The labels of `noise_by` do without the colour of a lone curve.
_STRATUM_COLORS = [_COLORS[0], *_COLORS[2:]]
_STRATUM_MARKERS = "os^Dv"
_ARROW = np.array([[0, 0], [0, 0.65], [-0.2, 0.65], [0, 1], [0.2, 0.65], [0, 0.65], [0, 0]])
_MARK_COLOR = "0.2"
_MARK_STYLES: dict[str, dict[str, Any]] = {
    "point": {"linestyle": "", "marker": "D", "markersize": 8, "fillstyle": "none", "zorder": 4},
    "slope": {"linewidth": 2.5, "alpha": 0.6, "solid_capstyle": "butt", "zorder": 4},
    "limit": {"linestyle": ":", "linewidth": 1.3},
}
# Where colours tell the groups apart, these tell their terms apart.
_TERM_STYLES = ["--", ":", "-.", (0, (6, 2, 1, 2, 1, 2))]
_RANGE_STYLES = ["-", "--", ":", "-."]
# A longer legend stands beside the plot, as does one whose curves leave it no room.
_MOST_ENTRIES_INSIDE = 7
_MOST_SERIES_INSIDE = 5
_MOST_ENTRIES_IN_COLUMN = 20
# So many dots merge unless they are tiny.
_DENSE = 2000


class Painter:
    """Draws traces one by one, and keeps the last one's artists."""

    def __init__(self, ax: Any, residual_ax: Any, band_label: str, n_traces: int) -> None:
        self._ax, self._residual_ax, self._band_label = ax, residual_ax, band_label
        self._is_alone = n_traces == 1
        self._labels = {""}
        self._ranges = dict[str, int]()
        self.data_labels: set[Any] = set()
        self.scatter: Any = None
        self.line: Any = None
        self.band: Any = None

    def _once(self, label: str) -> str:
        """Return a label for the legend the first time that it comes. No label is hidden."""
        is_new = label not in self._labels
        self._labels.add(label)
        return f"\u200b{label}" if is_new and label.startswith("_") else label * is_new

    def draw(self, trace: Trace, number: int, scatter_kw: Any, line_kw: Any) -> None:
        """Draw a trace in the colour of this number."""
        color = "black" if trace.is_population else _COLORS[number % len(_COLORS)]
        if trace.is_population and trace.grid is not None:
            self._ax.plot(
                trace.grid,
                trace.curve,
                color=color,
                linewidth=2.5,
                linestyle="--",
                zorder=5,
                label=self._once(trace.label),
            )
            if not len(trace.y):
                return
            trace = replace(trace, label="New groups", grid=None)
        dots = {"s": 16, "alpha": 0.8, "color": color, "linewidths": 0, "zorder": 3}
        if not trace.strata:
            style = dots | {"label": self._once(joined(trace.label, trace.note))}
            self._draw_readings(trace, slice(None), _override(style, scatter_kw))
        for stratum in trace.strata:
            style = dots | self._stratum_style(trace, stratum, color)
            self._draw_readings(trace, stratum.own, _override(style, scatter_kw))
        if trace.y_errors is not None or trace.x_errors is not None:
            bars = (None, trace.y_errors) if trace.x is None else (trace.y_errors, trace.x_errors)
            self._ax.errorbar(
                *trace.points,
                *bars,
                fmt="none",
                ecolor=(scatter_kw or {}).get("color", color),
                elinewidth=0.8,
                alpha=0.6,
            )
        if trace.x is None and len(trace.y):
            ends, style = [trace.y.min(), trace.y.max()], {"color": "0.5"}
            style["label"] = self._once("Perfect fit")
            (self.line,) = self._ax.plot(ends, ends, **_override(style, line_kw))
        elif trace.grid is not None:
            self._draw_curve(trace, "C1" if self._is_alone else color, line_kw)

    def _stratum_style(self, trace: Trace, stratum: Stratum, color: str) -> dict[str, Any]:
        """Tell the label by its marker, and by its colour unless colours tell the curves apart."""
        name = "" if self._is_alone else trace.label
        return {
            "label": self._once(joined(name, stratum.label, trace.note)),
            "marker": _STRATUM_MARKERS[stratum.number % len(_STRATUM_MARKERS)],
            "color": self._stratum_color(stratum, color),
        }

    def _stratum_color(self, stratum: Stratum, color: str) -> str:
        return _STRATUM_COLORS[stratum.number % len(_STRATUM_COLORS)] if self._is_alone else color

    def _draw_readings(self, trace: Trace, own: Array | slice, dots: dict[str, Any]) -> None:
        across, up = trace.points
        sides = np.zeros(len(up)) if trace.sides is None else trace.sides
        self.scatter = self._points(
            self._ax, across[own], up[own], sides[own], dots, trace.x is None
        )
        self.data_labels.add(dots["label"])
        if self._residual_ax is not None:
            residuals = _within_reach(trace.residuals, sides)
            self._points(self._residual_ax, across[own], residuals[own], sides[own], dots, False)

    def _points(
        self, ax: Any, x: Array, y: Array, sides: Array, dots: dict[str, Any], sideways: bool
    ) -> Any:
        """Draw the measured readings as dots, and each censored one as an arrow from its limit."""
        found = ax.scatter(x[sides == 0], y[sides == 0], **dots)
        for side, label in ((-1, "Below a limit"), (1, "Above a limit")):
            if (own := sides == side).any():
                arrow = side * (_ARROW[:, ::-1] if sideways else _ARROW)
                style = {"marker": arrow, "s": 500, "linewidths": 0.8, "label": self._once(label)}
                ax.scatter(x[own], y[own], **_override(dots, style))
        return found

    def _draw_curve(self, trace: Trace, color: str, line_kw: Any) -> None:
        ax, alone = self._ax, self._is_alone
        style = {"color": color, "label": self._once("Fit" * alone)}
        (self.line,) = ax.plot(trace.grid, trace.curve, **_override(style, line_kw))
        if trace.band is not None:
            label = self._band_label + " for an average reading" * trace.is_pooled
            self._draw_band(trace, trace.band, self.line.get_color(), label)
        for stratum in trace.strata:
            if stratum.band is not None:
                label = joined(self._band_label, stratum.label if alone else "by label")
                self._draw_band(trace, stratum.band, self._stratum_color(stratum, color), label)
        for k, (name, values) in enumerate(trace.components.items()):
            own = _COLORS[(k + 2) % len(_COLORS)] if alone else color
            dashes = "--" if alone else _TERM_STYLES[k % len(_TERM_STYLES)]
            ax.plot(
                trace.grid, values, linestyle=dashes, color=own, linewidth=1, label=self._once(name)
            )
        for mark in trace.marks:
            self._draw_mark(mark, _MARK_COLOR if alone else color)

    def _draw_band(self, trace: Trace, band: Limits, color: str, label: str) -> None:
        """Let the band widen the view only among the readings, as beyond them it may be huge."""
        assert trace.x is not None and trace.grid is not None
        if not np.isfinite(band).any():
            return
        view = self._ax.dataLim.frozen()
        self.band = self._ax.fill_between(
            trace.grid, *band, color=color, alpha=0.2, linewidth=0, label=self._once(label)
        )
        among = (trace.x.min() <= trace.grid) & (trace.grid <= trace.x.max())
        self._ax.dataLim.set(view)
        for end in band:
            self._ax.update_datalim(np.column_stack([trace.grid, end])[among])

    def _draw_mark(self, mark: Mark, color: str) -> None:
        ax, label = self._ax, self._once(mark.label)
        if mark.kind == "area":
            ax.fill_between(
                mark.x, mark.y, facecolor="none", edgecolor=color, hatch="///", alpha=0.25,
                linewidth=0, label=label, zorder=0,
            )  # fmt: skip
        elif mark.kind == "range":  # a bar along the foot of the panel
            k = self._ranges.setdefault(mark.label, len(self._ranges))
            ax.plot(
                mark.x, [0.018 + 0.025 * k] * 2, color=_MARK_COLOR, linewidth=1, marker="|",
                linestyle=_RANGE_STYLES[k % 4], transform=ax.get_xaxis_transform(), label=label,
            )  # fmt: skip
            ax.set_ymargin(0.08 + 0.03 * k)
        else:
            ax.plot(mark.x, mark.y, color=_MARK_COLOR, label=label, **_MARK_STYLES[mark.kind])


def _within_reach(residuals: Array, sides: Array) -> Array:
    """Bring in the limits that the curve meets with room to spare, as they are no misfit."""
    reach = np.nanmax(np.abs(residuals[sides == 0]), initial=0.0)
    return np.where(sides * residuals < -reach, -sides * reach, residuals)


def add_legend(axes: list[Any], first: set[Any], title: str | None, above: bool = False) -> None:
    """Add one legend for the axes, or `above` the figure, led by the labels in `first`."""
    handles: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels()):
            handles.setdefault(label, handle)
    labels = sorted(handles, key=lambda label: label not in first)
    owner = axes[0]
    options: dict[str, Any] = {}
    if above:
        owner = owner.figure
        # The width of an average entry, with its handle, decides how many fit in a row.
        inches = 0.7 + len("".join(labels)) / max(len(labels), 1) / 14
        n_columns = int(np.clip(owner.get_figwidth() / inches, 1, 4))
        options = {"loc": "outside upper center", "ncols": n_columns}
    elif len(labels) > _MOST_ENTRIES_INSIDE or len(first) > _MOST_SERIES_INSIDE:
        n_columns = -(-len(labels) // _MOST_ENTRIES_IN_COLUMN)
        options = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": n_columns}
        options |= {"fontsize": "small", "title_fontsize": "small"}
    entries = [handles[label] for label in labels]
    legend = owner.legend(entries, labels, frameon=False, title=title, **options)
    for text in [legend.get_title(), *legend.get_texts()]:
        text.set(**literal(text.get_text()))
    for label, handle in zip(labels, legend.legend_handles):
        if label in first and hasattr(handle, "get_sizes"):  # a dot of a crowd is too faint to see
            handle.set(alpha=0.8, sizes=np.maximum(handle.get_sizes(), 16))


def crowd_style(count: int, most: int) -> dict[str, Any]:
    """Return the style of so many dots. More than `most` are small, faint and behind the curve."""
    if count <= most:
        return {}
    is_dense = count > _DENSE
    return {"s": 4 if is_dense else 8, "alpha": 0.25 if is_dense else 0.4, "zorder": 1}


def _override(defaults: dict[str, Any], given: dict[str, Any] | None) -> dict[str, Any]:
    """Merge options, without a default that one of matplotlib's short names would clash with."""
    given = given or {}
    clashes = {"color": {"c"}, "linewidths": {"lw", "linewidth"}}
    return {k: v for k, v in defaults.items() if clashes.get(k, set()).isdisjoint(given)} | given


def stacked_axes(ax: Any, heights: Sequence[float]) -> list[Any]:
    """Return one axes for each height, sharing x: new ones, those given, or cut from a lone one."""
    plt = _pyplot()
    if ax is None:
        size = 6.4, 3.6 + 0.8 * len(heights)
        _, axes = plt.subplots(
            len(heights), sharex=True, height_ratios=heights, layout="constrained", figsize=size
        )
        return list(np.ravel(axes))
    axes = list(np.ravel(ax))
    if len(axes) == 1 and len(heights) > 1:  # the given axes keep the first panel
        top, cell = axes[0], axes[0].get_subplotspec()
        if cell is not None:
            grid = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.08)
            top.set_subplotspec(grid[0])
            axes += [top.figure.add_subplot(grid[i], sharex=top) for i in range(1, len(heights))]
            for upper in axes[:-1]:
                upper.tick_params(labelbottom=False)
    if len(axes) != len(heights):
        raise ValueError(f"ax must be one subplot, or {len(heights)} axes; got {len(axes)}.")
    return axes


def literal(text: str) -> dict[str, Any]:
    """Return a label's arguments, such that dollar signs stay text."""
    return {"text": text, "parse_math": False, "usetex": False}


def grid_of_axes(ax: Any, count: int) -> list[Any]:
    """Return so many axes: those given, or new ones in rows of up to three."""
    if ax is not None:
        if len(axes := list(np.ravel(ax))) != count:
            raise ValueError(f"For these panels, ax must be {count} axes; got {len(axes)}.")
        return axes
    width = 2 if count == 4 else min(count, 3)
    height = -(-count // width)
    figure = _pyplot().figure(figsize=(3.2 * width, 2.6 * height), layout="constrained")
    axes = [figure.add_subplot(height, width, k + 1) for k in range(count)]
    for each in axes:  # long numbers would run together on such narrow axes
        each.ticklabel_format(axis="x", scilimits=(-3, 4))
    return axes


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, from the extra sklearn-mcwal[plot]. Run: pip install matplotlib"
        ) from error
    return plt
