"""Every form of `model_fn` becomes a plan at `fit`, and the plan becomes a Model."""

from collections.abc import Callable
from typing import Any

from ..solver.checks import check_function
from ..solver.linalg import Array
from ._bases import Linear
from ._curve import Term
from ._function import function_model
from ._model import Hints, Layout, Model, Plan
from ._signature import plan_function
from ._sums import curves_model, plan_curves
from ._text import formula_model, plan_formula


def is_linear_regression(model_fn: Any) -> bool:
    """Tell whether the model is the default one, which has `coef_` and takes sparse X."""
    return model_fn is None or isinstance(model_fn, Linear)


def is_curve(model_fn: Any) -> bool:
    """Tell whether the model is made of ready-made curves, and so fits any number of outputs."""
    return model_fn is None or isinstance(model_fn, Term)


def plan_model(
    model_fn: Any,
    layout: Layout,
    hints: Hints,
    outputs: tuple[int, ...],
    training: Callable[[list[int]], Array],
) -> Plan:
    """Decide what the model reads and fits; `training(columns)` returns those columns of X."""
    n_outputs = outputs[0] if outputs else 1
    if is_curve(model_fn):
        plan = plan_curves(model_fn or Linear(), layout, hints, n_outputs, training)
    elif isinstance(model_fn, str):
        if n_outputs > 1:
            raise ValueError(
                f"y has {n_outputs} columns, but a formula gives one. Fit each column, or write "
                "model_fn as a function that returns them all."
            )
        plan = plan_formula(model_fn, layout, hints)
    elif isinstance(model_fn, type) and issubclass(model_fn, Term):
        raise TypeError(f"model_fn must be a curve, not its class: write {model_fn.__name__}().")
    elif callable(model_fn):
        plan = plan_function(model_fn, layout, hints)
    else:
        raise TypeError(
            "model_fn must be a function, a formula, a curve from sklearn_mcwal.models, or None; "
            f"got {model_fn!r:.60}."
        )
    return plan | {"outputs": outputs}


def build_model(model_fn: Any, jac: Any, plan: Plan) -> Model:
    """Build the planned model."""
    check_function(jac, "jac")
    if not is_curve(model_fn) and not isinstance(model_fn, str):
        return function_model(model_fn, jac, plan)
    if jac is not None:
        raise ValueError(
            "jac is for a model_fn that is a function. Formulas and ready-made curves have their "
            "own derivatives, so leave it out."
        )
    if isinstance(model_fn, str):
        return formula_model(model_fn, plan)
    return curves_model(model_fn or Linear(), plan)
