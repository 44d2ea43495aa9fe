"""Sets what drawn axes show: their scales, their limits and their ticks."""

from typing import Any

import numpy as np

from .._common.linalg import Array
from .._groups.labels import label_text
from .traces import Trace

# On a logarithmic axis, the curve is followed down to this share of the least reading.
_DEPTH = 0.1
# The room that an upright label needs, over its font's size.
_LINE = 1.15
_SMALL_FONT = 7.5
_LONGEST_TICK = 16


def set_logarithmic_x(ax: Any, readings: Array, drawn: Array) -> None:
    """Make the x axis logarithmic. If 0 is drawn, a short linear stretch keeps it in view."""
    sizes = np.abs(readings[readings != 0])
    if drawn.min(initial=1.0) > 0 or not len(sizes):
        ax.set_xscale("log")
        return
    threshold = 10 ** np.floor(np.log10(sizes.min()))
    decades = np.log10(sizes.max() / threshold)
    ax.set_xscale("symlog", linthresh=threshold, linscale=max(decades / 8, 0.2), subs=range(2, 10))
    if drawn.min() == 0:
        ax.set_xlim(-0.3 * threshold, drawn.max() * 10 ** (0.04 * decades))


def set_logarithmic_y(ax: Any, traces: list[Trace], earlier: float) -> None:
    """Make the y axis logarithmic, down to the data, the curves and the least `earlier` value."""
    # Clipped, a band that reaches 0 runs to the foot of the axes. Masked, it would lose corners.
    ax.set_yscale("log", nonpositive="clip")
    heights = np.concatenate([trace.points[1] for trace in traces])
    if not (heights > 0).any():
        return
    least = heights[heights > 0].min()
    curves = np.concatenate([[least], *(t.curve for t in traces if t.curve is not None)])
    lowest = curves[curves >= _DEPTH * least].min()
    ax.dataLim.y0 = min(lowest, earlier) if earlier > 0 else lowest
    ax.autoscale_view(scalex=False)
    _mark_hidden(ax, traces)


def leave_out_outliers(ax: Any, traces: list[Trace]) -> None:
    """Fit the view to the curves and the bulk of the readings, which an outlier would flatten."""
    residuals = np.concatenate([trace.residuals for trace in traces])
    low, high = np.nanquantile(residuals, [0.05, 0.95])
    is_far = np.abs(residuals - (low + high) / 2) > 1.5 * (high - low)
    if not is_far.any():
        return
    heights = np.concatenate([trace.points[1] for trace in traces])
    curves = [trace.curve for trace in traces if trace.curve is not None]
    bands = [end for trace in traces for end in trace.band or ()]
    shown = np.concatenate([heights[~is_far], *curves, *bands])
    shown = shown[np.isfinite(shown)]
    ax.dataLim.intervaly = shown.min(), shown.max()
    ax.autoscale_view(scalex=False)
    _mark_hidden(ax, traces)


def _mark_hidden(ax: Any, traces: list[Trace]) -> None:
    """Put a triangle on the edge for each reading that lies beyond it."""
    x, y = np.concatenate([trace.points for trace in traces], axis=1)
    low, high = sorted(ax.get_ylim())
    for hidden, edge, marker in ((y < low, 0, "v"), (y > high, 1, "^")):
        if hidden.any():
            ax.plot(
                x[hidden], np.full(hidden.sum(), edge), linestyle="", marker=marker, markersize=4,
                color="0.4", clip_on=False, transform=ax.get_xaxis_transform(),
                label="Off the scale",
            )  # fmt: skip


def set_label_ticks(ax: Any, labels: list[Any]) -> None:
    """Name the labels along x: level if they fit, else upright, and only as many as have room."""
    texts = [_shortened(label_text(label)) for label in labels]
    room = ax.bbox.width / len(texts)  # in pixels
    line = _LINE * _SMALL_FONT * ax.figure.dpi / 72
    step = int(np.ceil(line / room))
    ax.set_xticks(range(0, len(texts), step), texts[::step], parse_math=False, usetex=False)
    if any(text.get_window_extent().width > step * room for text in ax.get_xticklabels()):
        ax.tick_params(axis="x", labelrotation=90, labelsize=_SMALL_FONT)


def _shortened(text: str) -> str:
    """Cut out the middle of a long text, as labels often differ only at one end."""
    half = _LONGEST_TICK // 2
    return text if len(text) <= _LONGEST_TICK else f"{text[:half]}…{text[1 - half :]}"
