"""The base class of the ready-made curves."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._common.checks import model_result
from .._common.linalg import Array
from .._formula import rewritten
from ._model import Defaults, Guess, Model, Structure, as_jacobian
from ._plans import Context, Plan, TermPlan
from ._terms import Sum, Term, Written

__all__ = ["Curve", "Sum"]  # pickles of format 1 look for Sum here


class Curve(Term):
    """A curve of one feature, with named parameters. Subclass it to add your own.

    Only `value` is needed: its arguments after `x` name the parameters. `derivatives`, `guess`,
    `bounds` and `linear` make fits quicker and surer.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.

    Attributes
    ----------
    bounds : dict
        Natural limits, as ``{"name": (lower, upper)}``. A finite limit given to the estimator
        replaces the natural one.
    linear : tuple of str
        Parameters that enter linearly, all at once. They need no guess.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mcwal import ConstrainedLeastSquaresRegressor
    >>> from sklearn_mcwal.models import Curve
    >>> class Rise(Curve):
    ...     bounds = {"time": (0, None)}
    ...     def value(self, x, level, time):
    ...         return -level * np.expm1(-x / time)
    >>> x = np.arange(10.0)
    >>> ConstrainedLeastSquaresRegressor(Rise()).fit(x, 5 - 5 * np.exp(-x / 3)).params_.round(4)
    array([5., 3.])
    """

    bounds: Mapping[str, tuple[float | None, float | None]] = {}
    linear: Sequence[str] = ()
    _is_smooth = False

    def __init__(self, feature: int | str = 0) -> None:
        self.feature = feature

    @property
    def parameters(self) -> list[str]:
        """The parameters' names."""
        return list(inspect.signature(self.value).parameters)[1:]

    def value(self, x: Array, *parameters: Any, **named: Any) -> Array:
        """Return the curve at the points `x`, a 1-D array."""
        raise NotImplementedError(f"{type(self).__name__} must define value(self, x, ...).")

    def derivatives(self, x: Array, *parameters: Any, **named: Any) -> Sequence[Any]:
        """Return one derivative for each parameter. If this is not defined, differences serve."""
        raise NotImplementedError

    def guess(self, x: Array, y: Array) -> Iterable[Mapping[str, float]]:
        """Return candidate starts, each a dict with the same names; `x` is sorted.

        The best candidates are used, and parameters that they leave out are searched for.
        """
        return ()

    @property
    def formula(self) -> str | None:
        """The curve as a formula in `x` and its parameters, for `to_formula`."""
        return None

    def _written(self, plan: TermPlan, texts: Written) -> str:
        owners = [
            next(k for k in type(self).__mro__ if name in vars(k)) for name in ("formula", "value")
        ]
        if self.formula is None or not issubclass(*owners):  # a subclass may have changed the value
            return super()._written(plan, texts)
        return rewritten(
            self.formula, dict(zip(["x", *plan["names"]], texts.columns + texts.values))
        )

    def _features(self, context: Context) -> list[int | str]:
        return [self.feature]

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        return {"names": self.parameters}

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        names = plan["names"]
        owner = type(self).__name__
        is_complex = whole["is_complex"]

        def values(X: Array, theta: Array) -> Array:
            result = self.value(X[:, 0].copy(), *theta)
            result = model_result(result, f"The result of {owner}.value", is_complex)
            if result.shape != (len(X),):
                raise ValueError(f"{owner}.value returned shape {result.shape}, not that of x.")
            return result

        def jacobian(X: Array, theta: Array) -> Array:
            return as_jacobian(self.derivatives(X[:, 0].copy(), *theta), len(X), is_complex)

        def guess(X: Array, y: Array) -> list[Guess]:
            order = np.argsort(X[:, 0])
            found = list(self.guess(X[order, 0], y[order]))
            if not found:
                return []
            table = np.array([[candidate[name] for name in found[0]] for candidate in found])
            return [
                Guess(np.array([names.index(name) for name in found[0]]), table, self._is_smooth)
            ]

        bounds = {
            name: (-np.inf if low is None else low, np.inf if high is None else high)
            for name, (low, high) in self.bounds.items()
        }
        exact = type(self).derivatives is not Curve.derivatives
        linear = [names.index(name) for name in self.linear] or None
        # A user's curve may look across its rows, as a convolution does.
        ours = type(self).value.__module__.startswith(__package__)
        structure, defaults = Structure(linear, ours), Defaults(bounds, guess=guess)
        return Model(names, values, jacobian if exact else None, structure, defaults)
