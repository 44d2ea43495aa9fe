"""Explains why no start gave a fit."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, dense, irregular_signs
from .._common.verbosity import warnings_silenced
from .._data.batch import Batch
from .._fitting.local_fit import ImpossibleCurveError
from .._fitting.single_problem import SingleProblem
from ..models._model import Model
from ..solver import UndefinedStartError

# A row is to blame if the model is undefined there at the start, scaled in each of these ways.
_SCALES, _MOST_SHOWN = (0.7, 1e-3, 1e3), 6


def undefined_everywhere(
    problem: SingleProblem, start: Array, error: Exception | None, searched: bool
) -> UndefinedStartError:
    """Return the error to raise. `error` is that of the first start, which is NaN where unknown."""
    if isinstance(error, ImpossibleCurveError):
        return UndefinedStartError(
            f"{error}, and no parameters were found that mend this. Add a background term, check "
            "the bounds and constraints, or give that row a sample_weight of 0."
        )
    known = np.where(np.isnan(start), np.abs(irregular_signs(len(start))), start)
    points = [np.clip(known * scale, *problem.bounds) for scale in (1, *_SCALES * searched)]
    row = None
    with suppress(*DOMAIN_ERRORS), warnings_silenced():
        row = problem.data.first(
            partial(_undefined_row, problem.model, problem.column_names, points)
        )
    cause = row or error
    if not searched:
        return UndefinedStartError(
            f"{cause}. Give a p0 where all is defined, or use n_starts='auto'."
        )
    if row:
        return UndefinedStartError(
            f"{row}, and no other start did better. Correct that row or give it a sample_weight of "
            "0, or give p0 or bounds where the model is defined."
        )
    return UndefinedStartError(
        f"{cause}, and no other start did better. Give p0 or bounds where the model and the "
        "constraints are defined. If a constraint needs the curve where it never is, narrow that "
        "constraint's over, or move its point."
    )


def _undefined_row(
    model: Model, columns: Sequence[str], points: list[Array], batch: Batch
) -> str | None:
    wrong = np.all([~np.isfinite(model.values(batch.X, theta)) for theta in points], axis=0)
    if (found := batch.first_where(wrong)) is None:
        return None
    row = dense(batch.X[[found[1][0]]])[0, :_MOST_SHOWN]
    values = ", ".join(f"{name} = {value:g}" for name, value in zip(columns, row))
    count = np.count_nonzero(wrong.reshape(len(batch), -1).any(axis=1))
    others = f", and in {count - 1} more," if count > 1 else ""
    return f"The model is not finite (NaN or inf) in row {found[0]} ({values}){others} at the start"
