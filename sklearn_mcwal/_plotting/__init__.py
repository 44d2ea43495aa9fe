"""Plots in the manner of scikit-learn's displays. matplotlib is imported only to draw."""

from .convergence import ConvergenceDisplay
from .fit import FitDisplay

__all__ = ["ConvergenceDisplay", "FitDisplay"]
