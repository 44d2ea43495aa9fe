"""MCWAL on arrays and functions, with no knowledge of models or data.

`solve` and `InfeasibleConstraintsError` are public. The other names here are all that the layers
above may use: they pose a `Problem` from an `Objective` and `Rows`, and `minimize` returns a
read-only `Solution`. To read the method, start with `augmented_lagrangian` and `trust_region`.
"""

from .api import solve
from .derivatives.differences import Differences, central_jacobian
from .history import Iteration
from .polyhedron.feasible_start import InfeasibleConstraintsError
from .problem.blocked_residuals import BlockedResiduals
from .problem.bounds import count_bounded, read_bounds
from .problem.moving_residuals import MovingResiduals
from .problem.objective import Evaluation, Linearization, Objective, linearize_at
from .problem.problem import Problem, UndefinedStartError
from .problem.residuals import Residuals
from .problem.rows import Rows, labelled, read_rows, warn_of_ignored_options
from .restarts import minimize
from .results.solution import Solution
from .settings import NEARLY_FEASIBLE, Settings

__all__ = [
    "NEARLY_FEASIBLE",
    "BlockedResiduals",
    "Differences",
    "Evaluation",
    "InfeasibleConstraintsError",
    "Iteration",
    "Linearization",
    "MovingResiduals",
    "Objective",
    "Problem",
    "Residuals",
    "Rows",
    "Settings",
    "Solution",
    "UndefinedStartError",
    "central_jacobian",
    "count_bounded",
    "labelled",
    "linearize_at",
    "minimize",
    "read_bounds",
    "read_rows",
    "solve",
    "warn_of_ignored_options",
]
