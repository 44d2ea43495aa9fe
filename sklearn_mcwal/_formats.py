"""The formats of a pickled estimator. A change to its state needs a new number and a migration.

Each step turns one format into the next, with the formulas of its own time.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from ._groups.labels import label_text
from ._groups.results import STATUSES

FORMAT = 4
_SINCE_FORMAT_4 = {
    "random": None,
    "noise_by": None,
    "noise_by_output": False,
    "correlation": None,
    "quantile": 0.5,
}

Fields: TypeAlias = dict[str, Any]


def migrated(state: Fields) -> Fields:
    """Return a pickled state as the present format has it."""
    state = dict(state)
    if (found := state.pop("_format", None)) not in range(1, FORMAT + 1):
        raise ValueError(
            f"This pickle has format {found}, and this release of sklearn-mcwal reads formats up "
            f"to {FORMAT}. Upgrade sklearn-mcwal."
        )
    if found < 2:
        state |= {"by": None, "by_output": False, "shared": None}
    if found < 3:
        _add_noise(state)
    if found < 4:
        state |= {"priors": None} | _SINCE_FORMAT_4
    if found < 4 and "_record" in state:
        record = state["_record"] = _one_record(state, state["_record"], state.pop("_groups", None))
        is_likelihood = record["arguments"]["loss"] == "linear"
        state["log_likelihood_"] = record["log_likelihood"] if is_likelihood else math.nan
        state |= {"edf_": int(record["total"]["edf"][0]), "smoothing_": {}}
        sd, learnt = np.sqrt(record["statistics"]["dispersion"]), {}
        if not record["arguments"]["absolute_sigma"]:
            learnt["sd"] = sd if record["is_separate"] else float(sd[0])
        power = {"power": state["noise_power_"]} if "noise_power_" in state else {}
        state["noise_params_"] = learnt | power
    return state


def _add_noise(state: Fields) -> None:
    state |= {"noise": None, "nan_policy": "raise"}
    if "_record" not in state:
        return
    old = dict(state["_record"]["assessment"])
    count, width, squares, known = (old[k] for k in ("count", "width", "squares", "absolute_sigma"))
    if known:
        twice, variance = -squares - count * math.log(math.tau), 1.0
    else:
        twice = -count * (1 + math.log(math.tau * squares / count)) if squares > 0 else math.inf
        variance = squares / (count - width) if count > width else math.inf
    old |= {"log_likelihood": (twice + old["log_weights"]) / 2, "reading_variance": variance}
    old |= {"pearson": squares, "plain_squares": squares, "n_estimated": width + (not known)}
    old |= {"log_precision": 0.0, "weights_vary": False, "learnt": ()}
    old |= {"intake": None, "gains": None, "equalities": None}
    added = {"noise": None, "omits": False, "x_range": None, "assessment": old}
    state["_record"] = state["_record"] | added
    if groups := state.get("_groups"):
        added = {"reading_variance": groups["cost_variance"], "x_ranges": None}
        state["_groups"] = groups | added | {"learnt": np.zeros((len(groups["cost"]), 0))}


def _one_record(state: Fields, old: Fields, groups: Fields | None) -> Fields:
    """Join the record of the whole fit with that of its groups."""
    found, names = old["assessment"], state["constraint_names_"]
    kinds = [n.partition(" [")[0] if groups and n.endswith("]") else n for n in names]
    states, steps = ([], None) if groups else (old["states"], found["steps"])
    groups, total = groups or _as_one_group(state, old), _statistics(old)
    fits, grouping, dispersion = total, groups["grouping"], groups["reading_variance"]
    if groups["is_separate"]:  # only the sums of their squares were kept
        edf = groups["n_rows"] * math.prod(old["plan"]["outputs"]) - groups["dof"]
        fits = dict.fromkeys(total, np.full(len(edf), np.nan))
        fits |= {"n_obs": edf + groups["dof"], "edf": edf, "cost": groups["cost"]}
        fits |= {"dispersion": dispersion, "estimates": groups["learnt"]}
        fits |= dict.fromkeys(["variance", "cost_variance"], groups["cost_variance"])
    with np.errstate(all="ignore"):  # an exact fit has 0 / 0, and one with no dof has inf / inf
        mean_variances = np.nan_to_num(groups["noise_variances"] / dispersion[:, None], nan=1.0)
    arguments = {name: old[name] for name in ("model_fn", "jac", "constraints", "loss", "f_scale")}
    arguments |= {"noise": old["noise"], "nan_policy": "omit" if old["omits"] else "raise"}
    arguments |= {"absolute_sigma": found["absolute_sigma"], "priors": None, "by": state["by"]}
    entries = {"names": names, "kinds": kinds, "states": states, "gains": found["gains"]}
    entries |= {"multipliers": state["multipliers_"], "active": state["active_constraints_"]}
    kept = ("log_likelihood", "n_estimated", "scatter", "weights", "weights_vary", "intake")
    copied = ("shared", "is_separate", "covariance", "measured_noise", "n_rows")
    return {
        **{name: old[name] for name in ("layout", "lower", "upper")},
        **{name: found[name] for name in kept}, **{name: groups[name] for name in copied},
        "grouping": grouping | {"coded": {}, "open": []}, "effects": [], "conditions": None,
        "lag_sums": None, "population": None,
        "responses": None, "x_places": None,
        "row_dependence": None, "penalties": {}, "arguments": arguments | _SINCE_FORMAT_4,
        "needs": ["COMPLEX"] * ("is_complex" in old["plan"]), "strata": [],
        "stratum_variances": None, "n_censored": 0,
        "plan": _with_terms(old["plan"], grouping),
        "plans": {g: _with_terms(plan, grouping) for g, plan in groups.get("plans", {}).items()},
        "statistics": fits, "total": total, "steps": steps, "x_ranges": groups["x_ranges"],
        "entries": entries | {"is_equality": found["equalities"]},
        "bound_multipliers": state["bound_multipliers_"], "converged": state["converged_"],
        "notes": [("verdict", {"text": state["message_"]})], "statuses": groups["status"],
        "costs": groups["cost"], "mean_variances": mean_variances,
    }  # fmt: skip


def _as_one_group(state: Fields, old: Fields) -> Fields:
    found = old["assessment"]
    grouping = {"layout": old["layout"], "columns": [], "levels": [], "default": (), "tests": {}}
    grouping |= {"cells": np.zeros((0, 1), int), "indexed": {}, "kept": [*range(old["layout"][0])]}
    return {
        "grouping": grouping, "shared": [], "is_separate": False, "measured_noise": 0.0,
        "covariance": found["covariance"], "status": np.array([STATUSES.index(state["status_"])]),
        "cost": np.array([old["cost"]]), "n_rows": np.array([found["count"]]),
        "reading_variance": np.array([found["reading_variance"]]),
        "noise_variances": np.reshape(found["noise_variances"], (1, -1)),
        "x_ranges": old["x_range"] and np.array([old["x_range"]]),
    }  # fmt: skip


def _statistics(old: Fields) -> Fields:
    found = old["assessment"] | {"cost": old["cost"]}
    renamed = {"n_obs": "count", "edf": "width", "deviance": "squares", "rss": "plain_squares"}
    renamed |= {"dispersion": "reading_variance", "estimates": "learnt"}
    renamed |= {n: n for n in ("cost", "pearson", "log_precision", "variance", "cost_variance")}
    return {name: np.array([found[was]], dtype=float) for name, was in renamed.items()}


def _with_terms(old: Fields, grouping: Fields) -> Fields:
    """Give a formula or a function the plan of a sum with one term."""
    plan = {name: old[name] for name in ("names", "columns", "by_name", "outputs")}
    term: Fields = {"names": old["names"], "reads": None}
    if "style" in old:
        term["call"] = {k: old[k] for k in ("style", "keywords", "starts", "data", "row_shape")}
    elif "data" in old:
        term["data"] = dict(old["data"])
        for name, (column, place) in grouping["tests"].items():  # these were numbered
            label = label_text(grouping["levels"][column][place])
            named = f"{name.rpartition(' is label ')[0]} is {label!a}".replace("`", "'")
            term["data"][named] = term["data"].pop(name)
    return plan | {"is_complex": "is_complex" in old, "terms": old.get("terms", [term])}
