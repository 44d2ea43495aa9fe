"""A formula as a model: which of its names are data, which are parameters, and its values."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._common.linalg import Array
from .._common.names import is_misspelling, loose_key, quoted, suggestion
from .._data.layout import KEEP_NAMES, Layout
from .._formula import NOT_FINITE, Node, compile_expression, free_names, parse_formula
from .._notes import Note, note
from ._model import (
    Defaults,
    Derivatives,
    Hints,
    Link,
    Model,
    Structure,
    WrongShapeError,
    as_jacobian,
)
from ._plans import BasisPlan, Context, TermPlan
from ._smooths import Basis, check_penalized_size

# The rising functions that a sum with smooths may stand inside, and their inverses.
LINKS: dict[str, Any] = {"exp": np.log, "expit": special.logit, "pnorm": special.ndtri}


class Names(NamedTuple):
    """A formula's parameters, the columns of X that it reads, and each one's place among those."""

    parameters: list[str]
    columns: list[int]
    data: dict[str, int]
    by_name: bool


def with_bases(variables: list[str], data: dict[str, int], bases: dict[str, BasisPlan]) -> TermPlan:
    """Return the plan of a formula, in which some variables have coefficients."""
    names: list[str] = []
    for variable in variables:
        if (basis := bases.get(variable)) is None:
            names.append(variable)
            continue
        basis["first"], name = len(names), basis["name"]
        if basis["kind"] == "smooth":
            names += [f"{name}.{k + 1}" for k in range(basis["size"])]
        else:
            names += [f"{name}[{label}]" for label in basis.get("labels", ())] or [name]
    check_penalized_size(len(names))
    return {"names": names, "data": data, "variables": variables, "bases": bases}


def formula_model(text: str, plan: TermPlan, is_complex: bool) -> Model:
    """Compile the formula."""
    tree = parse_formula(text, "model_fn").tree
    model = _compiled(tree, text, plan, is_complex)
    if "bases" not in plan:
        return model
    n, bases = len(model.names), plan["bases"].values()
    penalties = [each for own in bases for each in Basis(own).penalties(own["first"], n)]
    if tree.operation in LINKS and not is_complex:
        link = Link(
            _compiled(tree.arguments[0], text, plan, False), tree.operation, LINKS[tree.operation]
        )
        model = replace(model, structure=model.structure._replace(link=link))
    # A search cannot place many coefficients that enter nonlinearly, so those start level.
    searched = {j for each in penalties for j in each.block} - set(model.structure.linear or ())
    starts = {} if model.is_generalized_linear else {model.names[j]: 0.0 for j in searched}
    return replace(model, penalties=penalties, defaults=Defaults(starts=starts))


def _compiled(tree: Node, text: str, plan: TermPlan, is_complex: bool) -> Model:
    variables, positions = plan.get("variables", plan["names"]), list(plan["data"].values())
    expression = compile_expression(tree, tuple(variables), tuple(plan["data"]))
    bases = {name: Basis(own) for name, own in plan.get("bases", {}).items()}
    sizes = [bases[name].plan["size"] if name in bases else 1 for name in variables]
    places = {
        name: slice(*ends) for name, ends in zip(variables, pairwise(accumulate([0, *sizes])))
    }
    reads = {name: {j} for name, j in plan["data"].items()}
    reads |= {name: set(basis.plan["places"]) for name, basis in bases.items()}
    reads_x = not reads.keys().isdisjoint(tree.names)

    def inputs(X: Array, theta: Array) -> Any:
        return [
            bases[name].values(X, theta[own])
            if name in bases and name in tree.names
            else theta[own.start]
            for name, own in places.items()
        ]

    def values(X: Array, theta: Array) -> Array:
        result = expression.value(
            inputs(X, theta) if bases else theta, [X[:, j] for j in positions]
        )
        if tree.is_complex and not is_complex and np.iscomplexobj(result):
            raise WrongShapeError(
                f"model_fn={text!r:.60} gives complex values, but y is real. Pass a complex y, or "
                "take abs(...), real(...) or imag(...) of the formula."
            )
        return result if reads_x else np.full(len(X), result)

    def jacobian(X: Array, theta: Array) -> Array:
        given = (
            inputs(X, theta)
            if bases and len(expression.linear) < len(sizes)
            else theta[: len(sizes)]
        )
        slopes = expression.gradient(given, [X[:, j] for j in positions])
        if not bases:
            return as_jacobian(slopes, len(X), is_complex)
        found = np.empty((len(X), len(theta)), complex if is_complex else float)
        for (name, own), slope in zip(places.items(), slopes):
            design = bases[name].design(X) if name in bases else 1.0
            np.multiply(design, np.reshape(slope, (-1, 1)), out=found[:, own])
        return found

    def remarks(is_unidentified: Callable[[int], bool]) -> list[Note]:
        return [
            note("euler", name=name)
            for j, name in enumerate(plan["names"])
            if name in ("e", "E")
            and re.search(rf"(?<![\w.]){name}\s*(\^|\*\*)", text)
            and is_unidentified(j)
        ]

    linear = [j for i in expression.linear for j in range(len(plan["names"]))[places[variables[i]]]]
    knots = {
        b.plan["places"][0]: b.plan["knots"][0]
        for b in bases.values()
        if len(b.plan.get("knots", ())) == 1
    }
    additive = _additive_columns(tree, reads, bases, places, len(plan["names"]))
    structure = Structure(linear if expression.exact else None, True, not reads, knots, additive)
    return Model(
        plan["names"], values, jacobian if expression.exact else None, structure, remarks=remarks
    )


def _additive_columns(
    tree: Node,
    reads: dict[str, set[int]],
    bases: dict[str, Basis],
    places: dict[str, slice],
    n: int,
) -> dict[int, Derivatives | None]:
    """Find the columns that enter only through terms of their own, in the formula's outer sum."""
    readers = defaultdict(list)
    for term in tree.arguments if tree.operation == "+" else (tree,):
        sign, term = (-1.0, term.arguments[0]) if term.operation == "negative" else (1.0, term)
        columns = set().union(*(reads.get(name, ()) for name in term.names))
        own = bases[term.value].derivatives() if term.value in bases else None
        for j in columns:
            readers[j].append((places.get(term.value), sign, own) if len(columns) == 1 else None)
    return {j: Derivatives.added(own, n) for j, own in readers.items() if all(own)}


def sort_names(text: str, context: Context) -> Names:
    """Decide what each name is. Unless the formula is alone, it may have no parameter."""
    layout, hints = context.layout, context.hints
    formula = parse_formula(text, "model_fn")
    tree, free = formula.tree, free_names(formula.tree)
    named = {n: j for n in tree.names if (j := layout.find(n)) is not None}
    others = [n for n in tree.names if n not in named and (n in free or n in hints.declared)]
    by_position = _unnamed_data(others, layout, hints)
    if not (named or by_position):
        named = _loosely_named([n for n in others if n not in hints.declared], layout, hints)
    _check_dotted([name for name in formula.dotted if name not in named], layout)
    data = named | by_position
    names = [name for name in others if name not in data]
    undeclared = [name for name in names if name not in hints.declared]
    for name in undeclared:
        layout.refuse_near_miss(name, [*data.values(), *layout.positions_of(hints.responses)])
    if not data and undeclared and tree.operation != "name":
        raise ValueError(
            f"model_fn={text!r:.80} uses no column of X, so {quoted(names)} would all be "
            f"parameters. {_how_to_name_data(layout, names)}"
        )
    if context.is_alone and not names:
        raise ValueError(f"model_fn={text!r:.80} has no parameters to fit: all its names are data.")
    _refuse_declared(named, hints)
    columns = sorted(set(data.values()))
    return Names(names, columns, {name: columns.index(j) for name, j in data.items()}, bool(named))


def sort_free_names(
    names: list[str], own: Collection[str], context: Context
) -> tuple[list[str], dict[str, int]]:
    """Return those of an equation's names that are parameters, and the columns of the others."""
    layout, hints = context.layout, context.hints
    data = {n: j for n in names if (j := layout.find(n)) is not None}
    _refuse_declared(data, hints)
    data |= _unnamed_data([name for name in names if name not in data], layout, hints)
    parameters = [name for name in names if name not in data]
    for name in set(parameters) - hints.declared:
        layout.refuse_near_miss(
            name, [*data.values(), *layout.positions_of([*own, *hints.responses])]
        )
    return parameters, data


def _refuse_declared(columns: Collection[str], hints: Hints) -> None:
    for name in hints.declared.intersection(columns):
        raise ValueError(
            f"{name!r} has a start, bound or fixed value, but it is a column of X, so model_fn "
            "reads it as data. Rename the parameter, or drop the column."
        )


def _check_dotted(strays: list[str], layout: Layout) -> None:
    if strays:
        raise ValueError(
            f"model_fn: {strays[0]!r} is not a column, and a formula has no attribute access."
            f"{suggestion(strays[0], layout.names or ())} Put a parameter with a dot in backticks."
        )


def _loosely_named(names: list[str], layout: Layout, hints: Hints) -> dict[str, int]:
    """Match names to columns in another case, or with a transformer's prefix.

    This is for a formula that would otherwise read no data. A short name might be a parameter that
    happens to resemble a column, so it is taken only if there is no other column to mean.
    """
    responses = layout.positions_of(hints.responses)
    found = {n: layout.find_loosely(n, responses) for n in names}
    matches = {name: j for name, j in found.items() if j is not None}
    columns = layout.names or []
    is_sure = layout.n_columns - len(responses) == 1 or all(
        len(name) > 2 or columns[j].endswith(f"__{name}") for name, j in matches.items()
    )
    return matches if is_sure and len(set(matches.values())) == len(matches) else {}


def question_names(names: Names, context: Context) -> None:
    """Warn of each parameter that was more likely meant as a column or as a number."""
    layout, hints = context.layout, context.hints
    used = [*names.columns, *layout.positions_of(hints.responses)]
    for name in names.parameters:
        if name not in hints.mentioned and (doubt := _doubt(name, layout, used)):
            warnings.warn(
                f"model_fn fits {name!r} as a parameter{doubt} If it is a parameter, give it a "
                "start in p0, which silences this.",
                stacklevel=2,
            )


def question_response(text: str) -> None:
    """Warn of a formula that has its response on both sides."""
    formula = parse_formula(text, "model_fn")
    if formula.response in formula.tree.names:
        warnings.warn(
            f"model_fn has {formula.response!r} on both sides. The equation is not solved for it: "
            "on the right it is a column of X, or else one more parameter. To solve for it, use "
            "models.Implicit.",
            stacklevel=2,
        )


def _doubt(name: str, layout: Layout, used: Collection[int]) -> str:
    for j, column in enumerate(layout.names or ()):
        is_renamed = loose_key(column.partition("__")[2]) == loose_key(name) != ""
        if j not in used and (is_renamed or is_misspelling(name, column)):
            return f", but X has the unused column {column!r}. If you meant that, spell it so."
    if name in NOT_FINITE and name != "inf":
        return ". It stands for a number only in a comparison, or in min, max, clip or where."
    return ""


def _unnamed_data(names: list[str], layout: Layout, hints: Hints) -> dict[str, int]:
    """Return the names that stand for columns by position: x, or x0, x1 and so on."""
    if layout.n_columns == 1:
        return {"x": 0} if "x" in names and "x" not in hints.declared else {}
    if layout.names:
        return {}
    data = {}
    for name in names:
        if re.fullmatch("x(0|[1-9][0-9]{0,8})?", name):
            if name != "x" and int(name[1:]) < layout.n_columns:
                data[name] = int(name[1:])
            elif name not in hints.declared:
                raise ValueError(
                    f"model_fn says {name!r}, which is no column. {_how_to_name_data(layout, [])}"
                )
    return data


def _how_to_name_data(layout: Layout, names: list[str]) -> str:
    if advice := layout.reading_advice():
        return advice
    if layout.names:
        hint = next(
            filter(None, (suggestion(name, layout.names) for name in names if name[1:])), ""
        )
        return f"The columns are {quoted(layout.names)}.{hint} {KEEP_NAMES}"
    if layout.n_columns == 1:
        return f"X has one unnamed column: call it x. {KEEP_NAMES}"
    return f"X has unnamed columns: call them x0 to x{layout.n_columns - 1}. {KEEP_NAMES}"
