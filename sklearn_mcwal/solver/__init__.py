"""MCWAL on arrays and functions, with NumPy and SciPy alone.

Only `solve` and `InfeasibleConstraintsError` are public; the modules here are internal.
"""

from .api import solve
from .feasible_start import InfeasibleConstraintsError

__all__ = ["InfeasibleConstraintsError", "solve"]
