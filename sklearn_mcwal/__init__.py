"""Curve fitting under constraints, as a scikit-learn estimator."""

from . import models
from ._compare import compare
from ._correlation import AR1
from ._plotting import ConvergenceDisplay, FitDisplay, ResidualDisplay
from ._regressor import ConstrainedLeastSquaresRegressor
from .constraints.shapes import (
    Between,
    Concave,
    Convex,
    Decreasing,
    Increasing,
    Integral,
    PassesThrough,
    SlopeAt,
)
from .solver import InfeasibleConstraintsError, solve

__version__ = "0.2.0"

__all__ = [
    "AR1",
    "Between",
    "Concave",
    "ConstrainedLeastSquaresRegressor",
    "ConvergenceDisplay",
    "Convex",
    "Decreasing",
    "FitDisplay",
    "Increasing",
    "InfeasibleConstraintsError",
    "Integral",
    "PassesThrough",
    "ResidualDisplay",
    "SlopeAt",
    "compare",
    "models",
    "solve",
]
