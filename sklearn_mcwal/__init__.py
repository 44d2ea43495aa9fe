"""Curve fitting under constraints, as a scikit-learn estimator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import models
from ._correlation import AR1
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

if TYPE_CHECKING:
    from ._compare import compare
    from ._plotting import ConvergenceDisplay, FitDisplay, ResidualDisplay

__version__ = "0.3.0"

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

# These are loaded when they are first asked for.
_DEFERRED = {
    "compare": "._compare",
    **dict.fromkeys(("ConvergenceDisplay", "FitDisplay", "ResidualDisplay"), "._plotting"),
}


def __getattr__(name: str) -> Any:
    if name not in _DEFERRED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_DEFERRED[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_DEFERRED})
