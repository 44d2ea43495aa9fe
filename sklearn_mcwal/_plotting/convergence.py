"""The course of a fit."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._common.linalg import EPS, Array
from .._regressor import unwrap
from .drawing import stacked_axes

_PANELS = {"cost": "Cost", "constraint_violation": "Violation", "optimality": "Optimality"}


class ConvergenceDisplay:
    """Cost, constraint violation and optimality by iteration. Make one with `from_estimator`.

    Parameters
    ----------
    history : dict of ndarray
        A fit's `history_`, or the `history` that `solve` returns.
    status : str, optional
        How the fit ended, for the title.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        The three panels.
    ax_ : matplotlib Axes
        The first of them.
    lines_ : list of matplotlib Line2D
        The line in each.
    """

    def __init__(self, history: Mapping[str, Array], *, status: str | None = None) -> None:
        self.history = history
        self.status = status

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **line_kw: Any) -> Self:
        """Plot the history of a fit.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor, or a Pipeline or a search that ends in one.
        ax : matplotlib Axes or three of them, optional
            Where to draw. One subplot is split in three.
        **line_kw : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        ConvergenceDisplay
            The display.
        """
        fit: Any = unwrap(estimator)[0]
        return cls(fit.history_, status=fit.status_).plot(ax, **line_kw)

    def plot(self, ax: Any = None, **line_kw: Any) -> Self:
        """Draw the panels; the arguments are those of `from_estimator`.

        Returns
        -------
        ConvergenceDisplay
            The display.
        """
        axes, self.lines_ = stacked_axes(ax, [1, 1, 1]), []
        for panel, (key, label) in zip(axes, _PANELS.items()):
            values = np.asarray(self.history[key])
            iterations = np.arange(1, len(values) + 1)
            self.lines_ += panel.plot(iterations, values, **{"marker": "."} | line_kw)
            if key != "cost":  # these reach exactly 0, which a plain log scale cannot show
                panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(_least(values))))
                panel.yaxis.get_major_locator().set_params(numticks=5)
                panel.set_ylim(0, 3 * max(values.max(), EPS))
            elif values.max() > 10 * values.min() > 0:
                panel.set_yscale("log")
            panel.set_ylabel(label)
            panel.grid(alpha=0.3)
        axes[-1].set_xlabel("Iteration")
        axes[-1].xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        if self.status:
            axes[0].set_title(f"Status: {self.status}")
        self.axes_, self.ax_, self.figure_ = np.array(axes), axes[0], axes[0].figure
        return self


def _least(values: Array) -> float:
    return max(float(values[values > 0].min(initial=1.0)), EPS) if values.any() else EPS
