"""Plots in the manner of scikit-learn's displays. matplotlib is imported only to draw."""

from .convergence import ConvergenceDisplay
from .fit import FitDisplay
from .residuals import ResidualDisplay

__all__ = ["ConvergenceDisplay", "FitDisplay", "ResidualDisplay"]
