"""The problem of a finished fit, on data that are given again."""

from typing import Any

import numpy as np

from .._core.posing import load, read_observations, specify
from .._core.problem import Arguments, Problem
from .._data.dask_arrays import in_memory
from .._data.dataset import Dataset
from .._data.table import Table
from .._data.targets import Observations
from ..constraints.parameters import Parameters
from .fit import Fit


def observations(X: Any, y: Any, as_for_fit: dict[str, Any]) -> Observations:
    """Return the arguments of `fit`, in memory."""
    for name in set(as_for_fit).difference(Observations._fields[2:]):
        raise TypeError(
            f"{name} is no argument of fit. Those are {', '.join(Observations._fields[2:])}."
        )
    return Observations(*map(in_memory, Observations(X, y, **as_for_fit)))


def _with_censoring(fit: Fit, data: Observations, asker: str) -> Observations:
    """Return the data with `censored` if the fit had it. Zeros may be given or left out."""
    if (data.censored is not None) == ("CENSORED" in fit.record["needs"]):
        return data
    if data.censored is None and not fit.record["n_censored"]:
        return data._replace(censored=np.zeros(np.shape(data.y)))
    if data.censored is None:
        raise ValueError(f"fit was given censored, so {asker} needs it too.")
    if np.nan_to_num(np.asarray(data.censored, dtype=float)).any():
        raise ValueError(f"fit was not given censored, so {asker} cannot take it. Refit with it.")
    return data._replace(censored=None)


def posed_again(
    fit: Fit, arguments: Arguments, data: Observations, asker: str
) -> tuple[Problem, Dataset]:
    """Return the problem, with the fit as its start, and the rows."""
    grouping, arguments = fit.space.grouping, arguments.resolved(fit.plan["names"])
    arguments = arguments._replace(by_output=fit.output_labels is not None)
    data = Observations(*map(in_memory, data)) if grouping["columns"] else data
    data = _with_censoring(fit, data, asker)
    table = Table(data.X, "X")
    columns = fit.columns_in(table)
    arguments, targets = read_observations(arguments, table, data)
    rows = load(arguments, grouping, columns, table, targets)
    is_whole = np.array_equal(getattr(rows, "cells", grouping["cells"]), grouping["cells"])
    if not is_whole or list(getattr(arguments.likelihood, "labels", ())) != fit.record["strata"]:
        raise ValueError(
            f"{asker} needs the X and y that fit was given, with every group and label."
        )
    spec = specify(arguments, fit.plan, fit.layout, grouping)
    parameters = Parameters(*fit.bounds, fit.theta)
    is_separate = fit.record["is_separate"]
    problem = Problem(
        spec, fit.space, parameters, arguments.constraints, is_separate, None, arguments.priors
    )
    return problem, rows
