"""`solve`: the method on arrays and functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._common.blas_threads import one_blas_thread
from .._common.checks import finite_vector, read_jac, real_array, real_matrix
from .._common.linalg import Array, Matrix
from .problem.bounds import read_bounds
from .problem.problem import Problem, UndefinedStartError
from .problem.residuals import Residuals
from .problem.rows import labelled, read_rows, warn_of_ignored_options
from .restarts import minimize
from .settings import Settings


def solve(
    fun: Callable[[Array], ArrayLike],
    x0: ArrayLike,
    *,
    jac: Callable[[Array], Any] | None = None,
    constraints: Any = None,
    bounds: Any = None,
    hessian: str = "lm",
    hess: Callable[[Array, Array], Any] | None = None,
    tr_solver: str = "auto",
    multipliers0: ArrayLike | None = None,
    tol: float = Settings.tol,
    constraint_tol: float = Settings.constraint_tol,
    max_iter: int = Settings.max_iter,
    callback: Callable[[OptimizeResult], Any] | None = None,
    verbose: int = 0,
) -> OptimizeResult:
    """Minimise ½‖fun(x)‖² under bounds, linear constraints and nonlinear constraints.

    The method is Pierre Borie's MCWAL: an augmented Lagrangian for the nonlinear constraints,
    minimised by a trust-region method that keeps the bounds and linear constraints exactly.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns the residuals. It is never called outside the bounds.
    x0 : array-like of shape (n,)
        The start. It need not be feasible.
    jac : callable, optional
        ``jac(x)`` returns the residuals' Jacobian, dense or sparse. By default, differences.
    constraints : constraint or list of constraints, optional
        ``LinearConstraint``, ``NonlinearConstraint`` or dict, as for ``scipy.optimize.minimize``,
        or a function ``h`` with ``h(x) = 0``.
    bounds : Bounds, (lower, upper) or list of pairs, optional
        Limits on `x`. Equal bounds fix a variable.
    hessian : {"lm", "gn", "qn", "adaptive", "exact"}, default="lm"
        The model of Σ rᵢ∇²rᵢ: a multiple of the identity, zero, a secant estimate, the better of
        those last two, or the matrix itself. "lm" adds a secant estimate once its steps are slow.
    hess : callable, optional
        ``hess(x, r)`` returns Σ rᵢ∇²rᵢ, for ``hessian="exact"``. By default, differences.
    tr_solver : {"auto", "exact", "cg"}, default="auto"
        The step: by factorisation, or by projected conjugate gradients from the Cauchy point.
        "auto" factorises up to 500 variables.
    multipliers0 : array-like, optional
        First multipliers, one for each constraint row, as an earlier result gives them.
    tol : float, default=2e-7
        Relative accuracy sought in `x`.
    constraint_tol : float, default=1e-9
        Violation allowed in a nonlinear constraint, relative to the size of its terms.
    max_iter : int, default=1000
        Most trust-region iterations in all.
    callback : callable, optional
        ``callback(intermediate_result)`` is called after each iteration with `x`, `nit` and that
        row of the history. It may raise ``StopIteration``.
    verbose : int, default=0
        1 prints the final message, and 2 also a table of the iterations.

    Returns
    -------
    OptimizeResult
        With `x`, `cost`, `fun`, `success`, `status`, `message`, `multipliers`,
        `bound_multipliers`, `optimality`, `constraint_violation`, `nit`, `nfev`, `njev` and
        `history`. `status` is "converged", "max_iter", "infeasible", "stalled" or "stopped".
        Multipliers are positive at an upper limit and negative at a lower one.

    Raises
    ------
    InfeasibleConstraintsError
        If no point meets the bounds and linear constraints.

    Examples
    --------
    The point of the unit circle that is nearest to (3, 4):

    >>> from sklearn_mcwal import solve
    >>> result = solve(lambda x: x - [3, 4], [1, 0], constraints=lambda x: x @ x - 1)
    >>> result.status, result.x.round(4), result.multipliers.round(4)
    ('converged', array([0.6, 0.8]), array([2.]))
    """
    settings = Settings(hessian, tr_solver, tol, constraint_tol, max_iter, verbose, hess, callback)
    start = finite_vector(x0, "x0")
    if not len(start):
        raise ValueError("x0 is empty. Give a starting value for each variable.")
    names = [f"x[{j}]" for j in range(len(start))]
    limits = read_bounds(bounds, names)
    warn_of_ignored_options(constraints)
    blocks = [read_rows(given, label, len(start)) for label, given in labelled(constraints)]
    checked = _CheckedFunctions(fun, jac := read_jac(jac))
    objective = Residuals(checked.fun, None if jac is None else checked.jac, limits)
    with np.errstate(all="ignore"), one_blas_thread(len(start), len(start)):
        problem = Problem(objective, blocks, limits, start, names)
        try:
            solution = minimize(problem, settings, _read_multipliers(multipliers0, problem))
        except UndefinedStartError as error:
            raise ValueError(f"{error}. Choose an x0 where all are defined.") from None
    if verbose:
        print(solution.message)
    return OptimizeResult(
        x=solution.x.copy(),
        cost=solution.cost,
        fun=np.array(solution.residuals),
        success=solution.converged,
        status=solution.status,
        message=solution.message,
        multipliers=solution.multipliers.copy(),
        bound_multipliers=solution.bound_multipliers.copy(),
        optimality=solution.optimality,
        constraint_violation=solution.violation,
        nit=len(solution.history),
        nfev=objective.n_values,
        njev=objective.n_jacobians,
        history=solution.history_columns(),
    )


class _CheckedFunctions:
    """The user's `fun` and `jac`, with the type and shape of each result checked."""

    def __init__(self, fun: Any, jac: Any) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function that returns residuals; got {fun!r:.60}.")
        self._fun, self._jac = fun, jac
        self._count = 0

    def fun(self, x: Array) -> Array:
        residuals = np.atleast_1d(real_array(self._fun(x), "The result of fun"))
        self._count = self._count or len(residuals)
        if residuals.shape != (self._count,) or not self._count:
            raise ValueError(
                f"fun returned shape {residuals.shape}. It must return a one-dimensional array "
                "of residuals, not empty and always of the same length."
            )
        return residuals

    def jac(self, x: Array) -> Matrix:
        return real_matrix(self._jac(x), (self._count, len(x)), "The result of jac")


def _read_multipliers(given: ArrayLike | None, problem: Problem) -> Array | None:
    if given is None:
        return None
    multipliers = finite_vector(given, "multipliers0")
    if len(multipliers) != problem.n_rows:
        raise ValueError(
            f"multipliers0 has {len(multipliers)} entries. Give one for each of the "
            f"{problem.n_rows} constraint rows."
        )
    return multipliers
