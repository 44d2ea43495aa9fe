"""The residuals against the curve, their normal plot, and their autocorrelation."""

from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._after.checks import autocorrelations
from .._common.linalg import Array
from .._data.batch import even_sample
from .._regressor import unwrap
from .drawing import grid_of_axes
from .gathering import MOST_POINTS

_MOST_LAGS, _BINS, _LEAST_IN_BIN = 20, 8, 8
# The axis has room for so many lags, so that a lone bar does not fill it.
_LEAST_LAGS_SHOWN = 3


class ResidualDisplay:
    """Three views of a fit's residuals. Make one with `from_estimator`.

    Parameters
    ----------
    fitted, standardized : ndarray of shape (n,)
        The curve, and residuals that are standard normal if the model is right.
    autocorrelation : ndarray
        Their correlations at the lags from 1.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_, axes_ : matplotlib Axes, and an ndarray of three
        The first panel, and all of them.
    """

    def __init__(self, *, fitted: Array, standardized: Array, autocorrelation: Array) -> None:
        self.fitted = fitted
        self.standardized = standardized
        self.autocorrelation = autocorrelation

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, ax: Any = None, **as_for_fit: Any
    ) -> Self:
        """Plot a fit's residuals.

        Counts and censored readings are shown by their randomised quantile residuals (Dunn and
        Smyth, 1996), so that these too look normal where the model is right.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor, or a Pipeline or a search that ends in one.
        X, y : array-like
            The data.
        ax : matplotlib Axes or three of them, optional
            Where to draw. One subplot is split in three.
        **as_for_fit : dict
            `sample_weight`, `sigma`, `x_sigma` and `censored`.

        Returns
        -------
        ResidualDisplay
            The display.
        """
        regressor, steps = unwrap(estimator)
        for step in steps:
            X = step.transform(X)
        values = regressor._residual_values(X, y, as_for_fit, "ResidualDisplay")
        if not len(values := values[np.isfinite(values["score"])]):
            raise ValueError("The fit meets every reading, so it has no residuals to draw.")
        longest = int(values.groupby(["part", "series"]).size().max())
        n_lags = min(longest // 2, _MOST_LAGS)
        correlations = autocorrelations(values, n_lags) if n_lags else np.empty(0)
        fitted, scores = (values[name].to_numpy() for name in ("fitted", "score"))
        return cls(fitted=fitted, standardized=scores, autocorrelation=correlations).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or three of them, optional
            Where to draw.

        Returns
        -------
        ResidualDisplay
            The display.
        """
        if ax is not None and np.size(ax) == 1 and (first := np.ravel(ax)[0]).get_subplotspec():
            cells = first.get_subplotspec().subgridspec(1, 3, wspace=0.4)
            first.set_subplotspec(cells[0])
            ax = [first, *(first.figure.add_subplot(cells[k]) for k in (1, 2))]
        along, normal, lags = axes = grid_of_axes(ax, 3)
        self.axes_, self.ax_, self.figure_ = np.array(axes), along, along.figure
        z, n = self.standardized, len(self.standardized)
        shown = even_sample(n, min(n, MOST_POINTS))
        dots = {"s": 16 if n < 500 else 4, "alpha": 0.7, "linewidths": 0}
        along.scatter(self.fitted[shown], z[shown], **dots)
        along.axhline(0, color="0.5", linewidth=0.8)
        along.axhspan(-1.96, 1.96, color="0.93", zorder=0)
        if n >= 3 * _LEAST_IN_BIN:
            bins = np.array_split(np.argsort(self.fitted), min(_BINS, n // _LEAST_IN_BIN))
            along.plot(
                *np.transpose([(self.fitted[own].mean(), z[own].mean()) for own in bins]),
                color="C1",
                label="Local mean",
            )
            along.legend(frameon=False, fontsize="small")
        along.set(xlabel="Fitted value", ylabel="Standardised residual", title="Level and even?")
        ranks = np.union1d(shown, [0, n - 1])
        normal.scatter(ndtri((ranks + 0.625) / (n + 0.25)), np.sort(z)[ranks], **dots)
        normal.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
        normal.set(xlabel="Normal quantile", ylabel="Standardised residual", title="On the line?")
        lags.bar(np.arange(len(self.autocorrelation)) + 1, self.autocorrelation, 0.5)
        lags.axhline(0, color="0.5", linewidth=0.8)
        lags.axhspan(-1.96 / np.sqrt(n), 1.96 / np.sqrt(n), color="0.93", zorder=0)
        lags.set_xlim(0.3, max(len(self.autocorrelation), _LEAST_LAGS_SHOWN) + 0.7)
        lags.locator_params(axis="x", integer=True)
        if not len(self.autocorrelation):
            lags.text(0.5, 0.7, "No group has two rows", ha="center", transform=lags.transAxes)
        lags.set(xlabel="Lag, in rows", ylabel="Autocorrelation", title="Within the band?")
        return self
