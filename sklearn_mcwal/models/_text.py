"""A formula as a model: its values and derivatives, with any smooths as their coefficients."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import special

from .._common.linalg import Array
from .._formula import Node, compile_expression, parse_formula
from .._notes import Note, note
from ._model import (
    Defaults,
    Derivatives,
    Link,
    Model,
    Structure,
    WrongShapeError,
    as_jacobian,
)
from ._plans import BasisPlan, TermPlan
from ._smooths import Basis, check_penalized_size

# The rising functions that a sum with smooths may stand inside, and their inverses.
LINKS: dict[str, Any] = {
    "exp": (np.log, np.exp, np.exp),
    "expit": (special.logit, special.expit, lambda t: special.expit(t) * special.expit(-t)),
    "pnorm": (special.ndtri, special.ndtr, lambda t: np.exp(-t * t / 2) / np.sqrt(2 * np.pi)),
}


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
            _compiled(tree.arguments[0], text, plan, False), tree.operation, *LINKS[tree.operation]
        )
        model = replace(model, structure=model.structure._replace(link=link))
    # A search cannot place many coefficients that enter nonlinearly, so those start level.
    searched = {j for each in penalties for j in each.block} - set(model.structure.linear or ())
    starts = {} if model.is_generalized_linear else {model.names[j]: 0.0 for j in searched}
    return replace(model, penalties=penalties, defaults=Defaults(starts=starts))


def _compiled(tree: Node, text: str, plan: TermPlan, is_complex: bool) -> Model:
    variables = plan.get("variables", plan["names"])
    positions = list(plan["data"].values())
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
