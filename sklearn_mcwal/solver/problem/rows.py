"""SciPy's forms of constraint become blocks of rows, lower <= c(x) <= upper."""

import difflib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ..._common.checks import check_order, read_limits, real_array, real_matrix
from ..._common.linalg import Array, Matrix, is_dense

_KEYS = ("type", "fun", "jac", "args")


@dataclass(slots=True)
class Rows:
    """A block of constraints: linear, with a matrix, or nonlinear, with a function.

    `names` is None until the number of rows is known. `rounding` is the absolute rounding error
    of each row, for rows that are small differences of large numbers.
    """

    label: str
    lower: Array
    upper: Array
    matrix: Matrix | None = None
    fun: Callable[[Array], Any] | None = None
    jac: Callable[[Array], Any] | None = None
    names: list[str] | None = None
    rounding: Array | float = 0.0

    def values(self, x: Array) -> Array:
        """Evaluate c(x)."""
        if self.fun is None:
            return self.matrix @ x
        result = self.fun(x.copy())
        if type(result) is np.ndarray and result.dtype.char == "d" and result.ndim == 1:
            result = result.copy()
        else:
            result = self._as_vector(result)
        if self.names is not None and result.size != len(self.names):
            raise ValueError(
                f"{self.label} returned {result.size} values, and {len(self.names)} before. "
                "It must always return the same number."
            )
        return result

    def _as_vector(self, result: Any) -> Array:
        is_masked = isinstance(result, np.ma.MaskedArray)
        result = np.array(real_array(result, self.label) if is_masked else result, ndmin=1)
        if result.dtype.char == "d":
            return result.ravel()
        if result.dtype == bool:
            raise TypeError(
                f"{self.label} returned True or False. Return a number that is zero where the "
                "constraint holds; for an inequality use NonlinearConstraint or a string."
            )
        return real_array(result, f"The result of {self.label}").ravel()

    def sized(self, n_rows: int) -> "Rows":
        """Return the block with a name and two limits for each of its rows."""
        if self.names is not None:
            return self
        for limits in (self.lower, self.upper):
            if limits.shape not in ((), (1,), (n_rows,)):
                raise ValueError(
                    f"{self.label} has {n_rows} rows but limits of shape {limits.shape}. Give "
                    "one limit, or one for each row."
                )
        names = [self.label] if n_rows == 1 else [f"{self.label}[{i}]" for i in range(n_rows)]
        lower, upper = np.full(n_rows, self.lower), np.full(n_rows, self.upper)
        check_order(lower, upper, names, "constraints")
        return replace(self, lower=lower, upper=upper, names=names)


def labelled(constraints: Any) -> list[tuple[str, Any]]:
    """Return each constraint, from none, one or a list, with the label that messages use."""
    if constraints is None:
        return []
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return [(f"constraints[{i}]", constraint) for i, constraint in enumerate(listed)]


def warn_of_ignored_options(constraints: Any) -> None:
    """Warn of settings in SciPy's constraints that will have no effect."""
    for label, each in labelled(constraints):
        if isinstance(each, NonlinearConstraint) and np.count_nonzero(each.keep_feasible):
            warnings.warn(
                f"{label} has keep_feasible=True, but a nonlinear constraint holds only at the "
                "solution. To keep the model from some values, use bounds or a linear constraint.",
                stacklevel=3,
            )
        for key in map(str, each) if isinstance(each, dict) else ():
            if key not in _KEYS and (nearest := difflib.get_close_matches(key, _KEYS, 1, 0.54)):
                message = (
                    f"{label} has the key {key!r}, which is not read. Did you mean {nearest[0]!r}?"
                )
                warnings.warn(message, stacklevel=3)


def read_rows(constraint: Any, label: str, n: int) -> Rows:
    """Normalise one constraint on `n` variables."""
    if isinstance(constraint, LinearConstraint):
        return _linear(constraint, label, n)
    if isinstance(constraint, NonlinearConstraint):
        jac = constraint.jac if callable(constraint.jac) else None
        return Rows(
            label, *_limits(constraint, label), fun=_function(constraint.fun, label), jac=jac
        )
    if isinstance(constraint, dict):
        return _from_dict(constraint, label)
    if callable(constraint) and not isinstance(constraint, type):
        return Rows(label, np.zeros(()), np.zeros(()), fun=constraint)
    raise TypeError(
        f"{label} must be a LinearConstraint, a NonlinearConstraint, a dict with 'type' and "
        "'fun', or a function that is zero where it holds (the estimator also takes strings and "
        f"constraints such as Increasing()); got {constraint!r:.60}."
    )


def _limits(constraint: Any, label: str) -> tuple[Array, Array]:
    return read_limits(constraint.lb, -np.inf, label), read_limits(constraint.ub, np.inf, label)


def _function(fun: Any, label: str) -> Callable[..., Any]:
    if not callable(fun):
        raise TypeError(f"{label} needs a function as its 'fun'; got {fun!r:.60}.")
    return fun


def _linear(constraint: LinearConstraint, label: str, n: int) -> Rows:
    given = constraint.A if sparse.issparse(constraint.A) else np.atleast_2d(constraint.A)
    matrix = real_matrix(given, (given.shape[0], n), f"The matrix of {label}")
    if not np.isfinite(matrix if is_dense(matrix) else matrix.data).all():
        raise ValueError(f"The matrix of {label} holds NaN or inf. Its entries must be finite.")
    return Rows(label, *_limits(constraint, label), matrix=matrix).sized(matrix.shape[0])


def _from_dict(constraint: dict[str, Any], label: str) -> Rows:
    kind = str(constraint.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(
            f"{label} must have 'type' ('eq' or 'ineq') and 'fun', and may have 'jac' and 'args'; "
            f"got {constraint!r:.80}. Limits by name go in bounds."
        )
    fun = _function(constraint.get("fun"), label)
    jac, args = constraint.get("jac"), constraint.get("args", ())
    args = args if isinstance(args, tuple | list) or np.ndim(args) else (args,)
    return Rows(
        label,
        np.zeros(()),
        np.array(0.0 if kind == "eq" else np.inf),
        fun=lambda x: fun(x, *args),
        jac=(lambda x: jac(x, *args)) if callable(jac) else None,
    )
