"""Centres each smooth whose constant something else in the model supplies.

That is decided by the model's form alone, on made-up data, so that it does not depend on units.
"""

import copy
from collections.abc import Callable

import numpy as np

from .._common.linalg import Array, irregular_signs, norm
from ..solver import central_jacobian
from ._model import Model
from ._plans import BasisPlan, Plan

# The made-up columns span this range, which no few nonlinear terms can hold constant.
_LOW, _HIGH = 0.1, 30.0
_SPANNED = 1e-7


def _open_smooths(plan: Plan) -> list[tuple[BasisPlan, Array]]:
    """Return those that are not centred, each with its positions in θ."""
    found, first = [], 0
    for term in plan["terms"]:
        for basis in term.get("bases", {}).values():
            if basis["kind"] == "smooth" and not basis.get("is_centered"):
                found.append((basis, first + basis["first"] + np.arange(basis["size"])))
        first += len(term["names"])
    return found


def center_smooths(plan: Plan, build: Callable[[Plan], Model]) -> None:
    """Mark them in the plans of the terms."""
    n = sum(len(term["names"]) for term in plan["terms"])
    if not (smooths := _open_smooths(plan)) or len(smooths[0][1]) == n:
        return
    trial: Plan = {**copy.deepcopy(plan), "outputs": (), "n_auxiliary": 0}
    trial["names"] = [name for term in plan["terms"] for name in term["names"]]
    for basis, _ in _open_smooths(trial):
        basis["knots"] = [np.linspace(_LOW, _HIGH, len(own)) for own in basis["knots"]]
    others = np.setdiff1d(np.arange(n), np.concatenate([own for _, own in smooths]))
    moves = np.eye(n)[[*others, *(own[0] for _, own in smooths)]]
    for move, (_, own) in zip(moves[len(others) :], smooths):
        move[own] = 1.0
    rng = np.random.default_rng(0)
    model = build(trial)
    theta = 1 + irregular_signs(n) / 2
    X = _LOW * (_HIGH / _LOW) ** rng.random((3 * len(moves) + 60, len(plan["columns"])))
    ones = np.ones(len(moves))
    slopes = central_jacobian(
        lambda u: model.values(X, theta + u @ moves).ravel(), 0 * ones, 1e-5 * ones,
        (-np.inf * ones, np.inf * ones),
    )  # fmt: skip
    slopes = slopes[np.isfinite(slopes).all(axis=1)]
    slopes = _unit_rows(_unit_rows(slopes).T).T  # under a link, some rows would swamp the others
    for k, (basis, _) in enumerate(smooths, len(others)):
        earlier, own = slopes[:, :k], slopes[:, k]
        left = own - earlier @ np.linalg.lstsq(earlier, own, _SPANNED)[0]
        basis["is_centered"] = bool(norm(left) < _SPANNED * norm(own))


def _unit_rows(matrix: Array) -> Array:
    sizes = np.abs(matrix).max(axis=1, initial=0.0, keepdims=True)
    return matrix / np.where(sizes > 0, sizes, 1.0)
