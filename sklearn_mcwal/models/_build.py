"""Every `model_fn` becomes a term. At `fit` the term makes a plan, and from that a Model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._common.checks import read_jac
from .._common.linalg import Array, dense
from .._common.names import number_repeats
from .._data.dask_arrays import is_lazy
from .._data.table import Table
from ._bases import Linear
from ._centering import center_smooths
from ._combined import columns_read, joined_model
from ._function import Function
from ._model import Model
from ._plans import Context, Plan
from ._terms import Formula, Negated, Term


class _Default(Linear):
    """The model for `model_fn=None`, which like scikit-learn's own needs a matrix."""

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return repr(Linear())

    def _name(self) -> str:
        return "linear"

    def _check_input(self, X: Table) -> None:
        if len(X.shape) != 2:
            raise ValueError(
                f"X has shape {X.shape}, but the default model needs a 2D array. Reshape your data "
                "with X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for one sample."
            )


def as_term(model_fn: Any, jac: Any = None) -> Term:
    """Return the term for any form of `model_fn`."""
    jac = read_jac(jac)
    if isinstance(model_fn, type) and issubclass(model_fn, Term):
        raise TypeError(f"model_fn must be a curve, not its class: write {model_fn.__name__}().")
    if not isinstance(model_fn, Term | str | None):
        if callable(model_fn):
            return Function(model_fn, jac)
        raise TypeError(
            "model_fn must be a function, a formula, a curve from sklearn_mcwal.models, or None; "
            f"got {model_fn!r:.60}."
        )
    if jac is not None:
        raise ValueError(
            "jac is for a model_fn that is a function. Formulas and ready-made curves have their "
            "own derivatives, so leave it out."
        )
    return Formula(model_fn) if isinstance(model_fn, str) else model_fn or _Default()


def positions_read(term: Term, context: Context) -> tuple[list[Any], list[list[int]]]:
    """Return the features of each leaf as it gives them, and as positions in X."""
    leaves, layout = term._leaves(), context.layout
    if leaves[0] is not term:
        context = context._replace(is_alone=False, outputs=())
    features = [leaf._features(context) for leaf in leaves]
    return features, [
        list(range(layout.n_columns))
        if wanted is None
        else [layout.position(each, f"model_fn={type(leaf).__name__}(...)") for each in wanted]
        for leaf, wanted in zip(leaves, features)
    ]


def plan_model(
    term: Term, context: Context, training: Callable[[list[int]], Array], is_complex: bool
) -> Plan:
    """Decide what the model reads and fits; `training(columns)` returns those columns of X."""
    leaves, outputs = term._leaves(), context.outputs
    features, positions = positions_read(term, context)
    context = context._replace(is_alone=leaves[0] is term)
    if not context.is_alone and outputs:  # each output has its own copy of every leaf
        context = context._replace(outputs=())
    columns = sorted({j for own in positions for j in own}) or [0]
    place, plans = {j: i for i, j in enumerate(columns)}, []
    for leaf, own in zip(leaves, positions):
        reads = None if own == columns else [place[j] for j in own]
        plans.append(leaf._plan(context, lambda: columns_read(training(columns), reads)))  # noqa: B023
        plans[-1]["reads"] = reads
    if is_complex and term._is_always_real():
        raise ValueError(
            f"Complex data not supported by model_fn={term!r:.60}, whose values are real. For a "
            "complex y, write a formula with 1j or a function with complex values."
        )
    names = [name for plan in plans for name in plan["names"]]
    names = number_repeats(names) if len(plans) > 1 else names
    if outputs and outputs[0] > 1 and term._is_copied_by_output:
        names = [f"{name}_{output}" for output in range(outputs[0]) for name in names]
    by_name = any(features) and all(
        wanted is not None and all(isinstance(each, str) for each in wanted) for wanted in features
    )
    auxiliary = [name for name in context.hints.auxiliary if name not in names]
    plan = Plan(
        names=names + auxiliary, columns=columns, by_name=by_name, outputs=outputs,
        is_complex=is_complex, terms=plans, n_auxiliary=len(auxiliary),
    )  # fmt: skip
    center_smooths(plan, partial(build_model, term))
    return plan


def build_model(term: Term, plan: Plan, only: int | None = None) -> Model:
    """Build the planned model, or with `only`, that term of its outer sum."""
    # Where each output has its own copy of the leaves, each of those gives one column.
    each: Plan = {**plan, "outputs": ()} if term._is_copied_by_output else plan
    leaves = [leaf._model(own, each) for leaf, own in zip(term._leaves(), plan["terms"])]
    model = joined_model(term, leaves, plan, only) if term._is_copied_by_output else leaves[0]
    if extra := plan.get("n_auxiliary"):
        model = with_auxiliary(model, plan["names"], extra)
    if (link := model.structure.link) is not None:
        link = link._replace(inner=replace(link.inner, columns=plan["columns"]))
        model = replace(model, structure=model.structure._replace(link=link))
    model = replace(model, columns=plan["columns"], outputs=tuple(plan["outputs"]))
    return _in_parts(model) if plan["is_complex"] else model


def component_builders(term: Term, plan: Plan) -> dict[str, Callable[[Plan], Model]]:
    """Return, for each term of the outer sum by name, what builds it from the whole plan."""
    if (summands := term._summands(plan)) is not None:
        return builders_of(summands)
    names = number_repeats([_component_name(each) for each in term._terms()])
    return {name: partial(build_model, term, only=k) for k, name in enumerate(names)}


def builders_of(parts: Mapping[str, Term]) -> dict[str, Callable[[Plan], Model]]:
    """Return what builds each of some terms, from the plan of the whole that they belong to."""
    return {name: partial(build_model, each) for name, each in parts.items()}


def _component_name(term: Term) -> str:
    if isinstance(term, Negated):
        return f"-{_component_name(term.terms[0])}".removeprefix("--")
    names = [leaf.text if isinstance(leaf, Formula) else leaf._name() for leaf in term._leaves()]
    return names[0] if len(names) == 1 else term._name()


def with_auxiliary(model: Model, names: list[str], extra: int) -> Model:
    """Return the model with so many more parameters, which do not enter its values."""

    def jacobian(X: Array, theta: Array) -> Array:
        assert model.jacobian is not None
        return np.pad(dense(model.jacobian(X, theta[:-extra])), ((0, 0), (0, extra)))

    return replace(
        model, names=names, values=lambda X, theta: model.values(X, theta[:-extra]),
        jacobian=model.jacobian and jacobian,
        structure=model.structure._replace(additive={}, link=None),
        defaults=model.defaults._replace(sizes=None),
        penalties=[each.placed(0, len(names)) for each in model.penalties],
    )  # fmt: skip


def _in_parts(model: Model) -> Model:
    """Return the model with each value's real and imaginary parts side by side."""

    def values(X: Array, theta: Array) -> Array:
        whole = np.ascontiguousarray(model.values(X, theta), dtype=complex)
        return whole.reshape(len(X), -1).view(float)

    def jacobian(X: Array, theta: Array) -> Array:
        assert model.jacobian is not None
        whole = dense(model.jacobian(X, theta))
        return np.stack([whole.real, whole.imag], axis=1).reshape(-1, len(theta))

    defaults, guess = model.defaults, model.defaults.guess
    if guess is not None:
        defaults = defaults._replace(guess=lambda X, y: guess(X, as_complex(y, model.outputs)))
    return replace(
        model, values=values, jacobian=model.jacobian and jacobian, defaults=defaults,
        structure=model.structure._replace(additive={}, link=None), outputs=(2 * model.n_outputs,),
        is_complex=True,
    )  # fmt: skip


def as_complex(parts: Any, outputs: tuple[int, ...]) -> Any:
    """Join real and imaginary parts that stand side by side, into rows of this shape."""
    if is_lazy(parts):
        return (parts[:, ::2] + 1j * parts[:, 1::2]).reshape(len(parts), *outputs)
    return np.ascontiguousarray(parts).view(complex).reshape(len(parts), *outputs)
