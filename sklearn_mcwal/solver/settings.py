"""The solver's options, checked once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeResult

from .._common.checks import check_choice, check_function, check_integer, check_positive
from .._common.linalg import Array
from .curvature.hessians import HESSIANS

# A point that has not converged counts as feasible up to this relative violation.
NEARLY_FEASIBLE = 1e-6
# A high μ keeps a run near the constraints, and with good multipliers makes its steps those of SQP.
HIGH_PENALTY = 1e4


@dataclass(frozen=True)
class Settings:
    """Options of one solve; `solve` documents all but the last six.

    `first_penalty` is μ at the start. `starts_at_minimum` tells that the start is a certified
    minimum of nearly the same cost, such as that of a large sample of the rows. `is_convex` tells
    that the problem has no saddles, and `is_coercive` that its cost rises without limit, wherever
    it changes at all. `has_sharp_bends` tells that what looks like a kink is smooth.
    `is_provisional` tells that the answer is only a start, and so is spared the costly tests.
    """

    hessian: str = "lm"
    tr_solver: str = "auto"
    tol: float = 2e-7
    constraint_tol: float = 1e-9
    max_iter: int = 1000
    verbose: int = 0
    hess: Callable[[Array, Array], Any] | None = None
    callback: Callable[[OptimizeResult], object] | None = None
    first_penalty: float = 1e2
    starts_at_minimum: bool = False
    is_convex: bool = False
    is_coercive: bool = False
    has_sharp_bends: bool = False
    is_provisional: bool = False

    def __post_init__(self) -> None:
        check_choice(self.hessian, HESSIANS, "hessian")
        check_choice(self.tr_solver, ("auto", "exact", "cg"), "tr_solver")
        check_positive(self.tol, "tol")
        check_positive(self.constraint_tol, "constraint_tol")
        check_integer(self.max_iter, 1, "max_iter")
        check_integer(self.verbose, 0, "verbose")
        check_function(self.hess, "hess")
        check_function(self.callback, "callback")
        if self.hess is not None and self.hessian != "exact":
            raise ValueError(f"hess is used only with hessian='exact', not {self.hessian!r}.")
