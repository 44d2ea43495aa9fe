"""A Python function as a model. It gets copies of its arguments, and its results are checked."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common.checks import DOMAIN_ERRORS, model_result, real_matrix
from .._common.linalg import Array, Matrix
from .._common.names import quoted
from .._data.layout import KEEP_NAMES, Layout
from .._notes import Note, note
from ._model import Defaults, Model, Structure, WrongShapeError
from ._plans import Context, Plan, TermPlan
from ._signature import argument_names, data_columns, plan_function
from ._terms import LabelTest, Term

# So many rows are tried, to see whether a function takes one number at a time.
_TRIED_ROWS = 3
# A function that fails on a vector X is tried on so many columns, to explain the failure.
_MOST_COLUMNS = 16


class Function(Term):
    """A Python function as the whole model, with its Jacobian if that is given."""

    _is_copied_by_output = _keeps_one_column = False

    def __init__(self, function: Callable[..., Any], jac: Callable[..., Any] | None) -> None:
        self.function, self.jac = function, jac

    def _title(self) -> str:
        plain = getattr(self.function, "func", self.function)
        return getattr(plain, "__name__", type(self.function).__name__)

    def _is_always_real(self) -> bool:
        return False

    def _summands(self, plan: Plan) -> None:
        raise ValueError(
            "A model_fn that is a function has no components that can be told apart. Write it as a "
            "formula or a sum of curves, or call its parts yourself with named_params_."
        )

    def _label_columns(self, layout: Layout, holds_labels: LabelTest) -> list[int]:
        named = layout.positions_of(argument_names(self.function)) if layout.names else ()
        return [j for j in named if holds_labels(j, False)]

    def _features(self, context: Context) -> list[str] | None:
        names = context.layout.names or ()
        return [names[j] for j in sorted(data_columns(self.function, context))] or None

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        plan = plan_function(self.function, context)
        columns = data_columns(self.function, context)
        if levels := {
            i: context.levels[j] for i, j in enumerate(sorted(columns)) if j in context.levels
        }:
            plan["levels"] = levels
        return plan

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        caller = _Caller(self.function, self.jac, plan, whole)
        return Model(
            plan["names"], caller.values, self.jac and caller.jacobian, Structure(row_wise=False),
            Defaults(starts=plan["call"]["starts"]), caller.remarks,
        )  # fmt: skip


class _One(float):
    """A lone parameter, for a function that may take it as a number or as theta[0]."""

    def __getitem__(self, index: int) -> float:
        return [float(self)][index]


def _error_of(call: Callable[[], Any]) -> Exception | None:
    try:
        call()
    except Exception as error:
        return error
    return None


class _Caller:
    def __init__(self, function: Callable[..., Any], jac: Any, plan: TermPlan, whole: Plan) -> None:
        call, self._names = plan["call"], plan["names"]
        self._function, self._jac = function, jac
        self._data, self._outputs = call["data"], tuple(whole["outputs"])
        self._shape = (-1, *call["row_shape"])
        self._scalar_functions: list[Callable[..., Any]] = []
        self._levels = {j: np.array(own, dtype=object) for j, own in plan.get("levels", {}).items()}
        self._n_rows_that_worked = -1
        self._type = np.dtype(complex if whole["is_complex"] else float)
        self._is_complex = whole["is_complex"]
        self._plain = call["style"] == "vector"
        self._takes_x_and_theta = self._plain and self._data is None and len(self._shape) == 2
        self._keywords = self._names[len(self._names) - call["keywords"] :]

    def remarks(self, is_unidentified: Callable[[int], bool]) -> list[Note]:
        return [note("row_by_row")] * (self._function in self._scalar_functions)

    def values(self, X: Array, theta: Array) -> Array:
        """Return the values, or NaN where a function that has worked on these rows gives up."""
        shape = (n_rows := len(X), *self._outputs)
        has_worked = self._n_rows_that_worked == n_rows
        try:
            found = self._result(self._function, X, theta)
        except (ArithmeticError, IndexError):  # an ODE solver that fails at once returns nothing
            if has_worked:
                return np.full(shape, np.nan)
            raise
        if type(found) is np.ndarray and found.shape == shape and found.dtype is self._type:
            self._n_rows_that_worked = shape[0]
            return found
        result = model_result(found, "The result of model_fn", self._is_complex)
        if result.shape in (shape, (*shape, 1)) or (*result.shape, 1) == shape:
            self._n_rows_that_worked = len(X)
            return result.reshape(shape)
        if has_worked and result.ndim == len(shape) and len(result) < len(X):
            return np.full(shape, np.nan)  # as from an ODE solver that stopped short
        self._refuse_other_layouts(X, theta)
        raise WrongShapeError(
            f"model_fn returned shape {result.shape} for {len(X)} rows; it must return {shape}, "
            f"one prediction for each value of y.{self._shape_advice(X, result)}"
        )

    def jacobian(self, X: Array, theta: Array) -> Matrix:
        result = self._result(self._jac, X, theta)
        if isinstance(result, list | tuple | np.ndarray):
            result = model_result(result, "The result of jac", self._is_complex)
            if result.ndim == 3 and result.shape[::2] == (len(X), len(theta)):
                result = result.reshape(-1, len(theta))
        n_values = len(X) * (self._outputs[0] if self._outputs else 1)
        read = partial(real_matrix, shape=(n_values, len(theta)), name="The result of jac")
        return read(result.real) + 1j * read(result.imag) if self._is_complex else read(result)

    def _result(self, function: Callable[..., Any], X: Array, theta: Array) -> Any:
        if self._scalar_functions and function in self._scalar_functions and theta.ndim == 1:
            return self._by_rows(function, X, theta)
        try:
            if self._takes_x_and_theta:
                return function(X.copy("K"), theta.copy())
            return self._call(function, X, theta, self._shape)
        except Exception as error:
            return self._after_failure(function, X, theta, error)

    def _by_rows(self, function: Callable[..., Any], X: Array, theta: Array) -> Array:
        """Call a function that is written for one row. A row outside its domain gives NaN."""
        results: list[Any] = []
        for i in range(len(X)):
            try:
                results.append(self._on_row(function, X[i], theta))
            except DOMAIN_ERRORS:
                results.append(None)
        shape = next((np.shape(r) for r in results if r is not None), self._outputs)
        return np.array([np.full(shape, np.nan) if r is None else r for r in results])

    def _on_row(self, function: Callable[..., Any], row: Array, theta: Array) -> Any:
        if self._data is not None:
            data = [self._column(row[None], j)[0] for j in self._data]
        else:
            data = [row.reshape(self._shape[1:]).copy() if row.size > 1 else row[0]]
        lone = self._plain and len(theta) == 1
        return self._with_data(function, data, _One(theta[0]) if lone else theta)

    def _takes_one_row(self, function: Callable[..., Any], X: Array, theta: Array) -> bool:
        """Tell whether the function fails on two copies of a row, and not so on the row itself."""
        for row in X[np.linspace(0, len(X) - 1, _TRIED_ROWS).astype(int)]:
            twice = _error_of(
                partial(self._call, function, np.array([row, row]), theta, self._shape)
            )
            once = _error_of(partial(self._on_row, function, row, theta))
            # Outside its domain, math.log gives a ValueError for a number, and a TypeError for two.
            in_domain = isinstance(once, DOMAIN_ERRORS) and isinstance(twice, TypeError)
            if isinstance(twice, TypeError | ValueError) and (once is None or in_domain):
                return True
        return False

    def _call(
        self, function: Callable[..., Any], X: Array, theta: Any, shape: tuple[int, ...]
    ) -> Any:
        if self._data is not None:
            data = [self._column(X, j) for j in self._data]
        else:
            data = [(X if len(shape) == 2 else X.reshape(shape)).copy("K")]
        return self._with_data(function, data, theta)

    def _column(self, X: Array, j: int) -> Array:
        if (levels := self._levels.get(j)) is None:
            return X[:, j].copy()
        if not (X[:, j] >= 0).all():
            raise WrongShapeError(
                f"X has a label that is not in the data given to fit. Those are {quoted(levels)}."
            )
        return levels[X[:, j].astype(int)]

    def _with_data(self, function: Callable[..., Any], data: Any, theta: Any) -> Any:
        if self._plain:
            return function(*data, theta if isinstance(theta, _One) else theta.copy())
        if not self._keywords:
            return function(*data, *theta)
        split = len(theta) - len(self._keywords)
        return function(*data, *theta[:split], **dict(zip(self._keywords, theta[split:])))

    def _after_failure(
        self, function: Callable[..., Any], X: Array, theta: Array, error: Exception
    ) -> Any:
        """Try a lone parameter as a number. Else explain the error if we can, and raise it."""
        lone = self._plain and len(theta) == 1
        if lone and isinstance(error, TypeError | ValueError | DeprecationWarning):
            try:
                return self._call(function, X, theta[0], self._shape)
            except Exception:
                pass  # the first error is the one to report
        may_want_numbers = isinstance(error, TypeError | ValueError | DeprecationWarning)
        if may_want_numbers and theta.ndim == 1 and self._takes_one_row(function, X, theta):
            self._scalar_functions.append(function)
            return self._by_rows(function, X, theta)
        self._refuse_other_layouts(X, theta, error)
        if self._plain and (isinstance(error, IndexError) or (lone and self._needs_more(X, theta))):
            error.add_note(
                f"model_fn was given {len(theta)} parameter(s). If it needs more, give p0 with a "
                "value for each."
            )
        raise error

    def _needs_more(self, X: Array, theta: Array) -> bool:
        calls = (
            partial(self._call, self._function, X, theta.repeat(count), self._shape)
            for count in range(2, _MOST_COLUMNS)
        )
        return any(self._works(call, X) for call in calls)

    def _refuse_other_layouts(self, X: Array, theta: Array, cause: Exception | None = None) -> None:
        """Say so if the model works with its data last, transposed, or as a column."""
        if self._data is not None:
            return
        given = X.reshape(self._shape)
        names = "theta" if self._plain else ", ".join(self._names)
        if self._plain and self._works(lambda: self._function(theta.copy(), given.copy()), X):
            raise WrongShapeError(
                "model_fn takes its parameters first. Put the data first, as in f(x, theta)."
            ) from cause
        if len(self._shape) == 2 and self._works(
            lambda: self._with_data(self._function, [X.T.copy()], theta), X
        ):
            raise WrongShapeError(
                "model_fn takes a row for each predictor, as in curve_fit, but X has a column for "
                f"each. Pass lambda X, {names}: f(X.T, {names}) as "
                "model_fn, or take the columns inside it as X[:, 0] and X[:, 1]."
            ) from cause
        if len(self._shape) > 1:
            return
        try:
            result = self._call(self._function, X, theta, (-1, 1))
            works = np.shape(result) in ((len(X), *self._outputs), (len(X), 1))
        except Exception:  # it may need more columns than one
            wide = np.repeat(X, _MOST_COLUMNS, axis=1)
            works = isinstance(cause, IndexError) and not _error_of(
                partial(self._call, self._function, wide, theta, wide.shape)
            )
        if works:
            raise WrongShapeError(
                "X is one-dimensional, but model_fn needs a two-dimensional X. Reshape your data "
                "with X.reshape(-1, 1), or select the column as df[['name']]."
            ) from cause

    def _works(self, call: Callable[[], Any], X: Array) -> bool:
        try:
            return np.shape(call()) == (len(X), *self._outputs)
        except Exception:
            return False

    def _shape_advice(self, X: Array, result: Array) -> str:
        if self._data is not None or len(self._shape) == 1:
            return ""
        if result.shape == (len(X), len(X)):
            return " X has shape (n, 1), which broadcasts against (n,): use X[:, 0], or a 1-D X."
        if result.shape == X.shape and X.shape[1] > 1:
            return (
                f" It got all {X.shape[1]} columns as its first argument: take them as X[:, j], "
                f"or name its first arguments after a DataFrame's columns. {KEEP_NAMES}"
            )
        return ""
