"""Curve fitting under constraints, as a scikit-learn estimator."""

from .solver import InfeasibleConstraintsError, solve

__version__ = "0.1.0"

__all__ = ["InfeasibleConstraintsError", "solve"]
