"""Converts the arguments of `fit` to a batch, and decides which rows and values count."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._common.linalg import EPS, Array, Matrix, is_dense
from .batch import MARKS, Batch
from .correlations import DenseCorrelation
from .finite_values import AllowedGaps, row_number
from .table import Table
from .targets import Targets

_BLOCK = 65_536
_ASYMMETRY = 1e-6


class Intake(NamedTuple):
    """The numbers of missing values of y and of blank rows, and checksums of y and of x_sigma."""

    n_missing: int = 0
    n_blank: int = 0
    checksum: int = 0
    x_checksum: int = 0

    @classmethod
    def merge(cls, parts: list["Intake"]) -> "Intake":
        """Add up those of several parts of the data."""
        return cls(*(sum(field) % 2**64 for field in zip(*parts)))


class Loaded(NamedTuple):
    """All the rows. Those marked `unusable` have NaN in X and no weight, and must be dropped."""

    batch: Batch
    unusable: Array | None
    n_missing: int
    n_blank: int

    @property
    def intake(self) -> Intake:
        """What was left out, with the checksums, which cost a pass over the rows."""
        batch, of_x = self.batch, 0
        if batch.x_sigma is not None:
            of_x = _checksum(replace(batch, y=batch.x_sigma.sum(axis=1), roots=None))
        of_y = _checksum(batch)
        if batch.marks is not None:
            of_y = (of_y + _checksum(replace(batch, y=batch.mark("side")))) % 2**64
        return Intake(self.n_missing, self.n_blank, of_y, of_x)

    def usable(self, keep: Array | None = None) -> Batch:
        """Return the rows that the model can be called on, or those of a mask."""
        if self.unusable is None:
            return self.batch
        kept = self.batch.numbered().take(np.flatnonzero(~self.unusable if keep is None else keep))
        return replace(kept, correlation=self.batch.correlation)


class _Numbers(NamedTuple):
    """The arguments as floats. y has the shape (rows, outputs, parts), and the weights suit it."""

    X: Matrix
    y: Array
    sample_weight: Array | None
    sigma: Array | None
    x_sigma: Array | None
    censored: Array | None
    marks: Array | None


def load_batch(
    read_X: Callable[[AllowedGaps], Matrix], targets: Targets, x_sigma: list[Table | None] | None
) -> Loaded:
    """Convert and check the data.

    A row of weight 0 may hold anything, and a row that is blank in X and y is no reading.
    """
    weightless: Any = False
    if targets.sample_weight is not None:
        weightless = ~_shaped(targets.sample_weight, AllowedGaps(True)).any(axis=(1, 2))
    numbers = _convert(read_X, targets, x_sigma, AllowedGaps(weightless, gaps=True))
    X, y = numbers.X, numbers.y
    complete = all(a is None or not is_dense(a) or math.isfinite(a.sum()) for a in numbers)
    missing, unusable, n_missing, n_blank = np.zeros((1, 1, 1), dtype=bool), None, 0, 0
    if not complete:
        gaps = np.isnan(X) if is_dense(X) else np.zeros((len(y), 1), dtype=bool)
        blank: Any = np.isnan(y).all(axis=(1, 2)) & gaps.all(axis=1)
        if not targets.omits:
            _convert(read_X, targets, x_sigma, AllowedGaps(weightless | blank))
        missing, unusable = _missing(numbers, gaps, targets.has_covariance)
        n_missing = int(missing[~(weightless | blank), :, 0].sum())
        n_blank = int(np.count_nonzero(blank > weightless))
        y = np.where(missing, 0.0, y)
    shape = (len(y), -1) if targets.outputs or y.shape[2] > 1 else (len(y),)
    roots, correlation = _root_weights(numbers, missing, targets)
    roots = None if roots is None else np.broadcast_to(roots, y.shape).reshape(shape)
    numbering = targets.y.numbering
    batch = Batch(
        X,
        y.reshape(shape),
        roots,
        _x_errors(numbers, missing, targets),
        None,
        None if (marks := _marks(numbers, missing, targets)) is None else marks.reshape(shape),
        None if correlation is None else DenseCorrelation(correlation),
    )
    if not isinstance(numbering, int):
        batch = replace(batch, numbers=numbering)
    elif numbering:
        batch = batch.numbered(numbering)
    return Loaded(batch, unusable, n_missing, n_blank)


def _convert(
    read_X: Callable[[AllowedGaps], Matrix],
    targets: Targets,
    x_sigma: list[Table | None] | None,
    allowed: AllowedGaps,
) -> _Numbers:
    X, y = read_X(allowed), _shaped(targets.y, allowed)
    weights, sigma, censored, marks = (
        None if table is None else _shaped(table, allowed)
        for table in (targets.sample_weight, targets.sigma, targets.censored, targets.marks)
    )
    for table, values, most_parts in (
        (targets.sample_weight, weights, 1),
        (targets.censored, censored, 1),
        (targets.sigma, sigma, y.shape[2]),
    ):
        if table and values is not None and values.shape[2] > most_parts:
            raise ValueError(f"{table.argument} is complex. Give it as real numbers.")
    errors = None
    if x_sigma is not None:
        errors = np.zeros((len(x_sigma), len(y)))
        for row, table in zip(errors, x_sigma):
            row[:] = 0.0 if table is None else _shaped(table, allowed)[:, 0, 0]
    return _Numbers(X, y, weights, sigma, None if errors is None else errors.T, censored, marks)


def _shaped(table: Table, allowed: AllowedGaps) -> Array:
    if table.shape[0] < np.size(allowed.rows):  # one value for all rows cannot be allowed
        allowed = AllowedGaps()
    if table.is_complex:
        return table.parts(allowed).reshape(table.shape[0], -1, 2)
    return table.values(allowed).reshape(table.shape[0], -1, 1)


def _missing(numbers: _Numbers, gaps: Array, has_covariance: bool) -> tuple[Array, Array | None]:
    """Return a mask of the values of y that cannot count, and one of the rows that have no X."""
    missing, unusable = np.isnan(numbers.y), np.asarray(gaps.any(axis=1))
    missing[unusable] = True
    if numbers.x_sigma is not None:
        missing[np.isnan(numbers.x_sigma).any(axis=1)] = True
    if numbers.marks is not None:
        missing[np.isnan(numbers.marks).any(axis=(1, 2))] = True
    for each in (numbers.sample_weight, numbers.censored):
        missing |= each is not None and np.isnan(each)
    if (sigma := numbers.sigma) is not None:
        missing |= np.isnan(np.diagonal(sigma).reshape(-1, 1, 1) if has_covariance else sigma)
    return missing, unusable if unusable.any() else None


def _root_weights(
    numbers: _Numbers, missing: Array, targets: Targets
) -> tuple[Array | None, Array | None]:
    """Return √(sample_weight / sigma²), which is 0 where missing, and any correlations' factor."""
    weights, sigma, correlation = numbers.sample_weight, numbers.sigma, None
    if weights is None and sigma is None and not missing.any():
        return None, None
    roots = 1.0 * ~missing
    if weights is not None:
        _refuse(weights, (weights < 0) & ~missing, "sample_weight must not be negative", targets)
        roots = np.where(missing, 0.0, np.sqrt(weights))
    if sigma is not None and targets.has_covariance:
        counts = np.broadcast_to(roots[:, 0, 0] > 0, len(sigma))
        deviations, correlation = split_covariance(sigma[:, :, 0], counts)
        sigma = deviations.reshape(-1, 1, 1)
    if sigma is not None:
        _refuse(sigma, (sigma <= 0) & (roots > 0), "sigma must be above zero", targets)
        roots = roots / sigma if roots.all() else np.where(roots > 0, roots / sigma, 0.0)
    return roots, correlation


def _x_errors(numbers: _Numbers, missing: Array, targets: Targets) -> Array | None:
    """Return the errors of X. A weight counts the whole row so many times, X and all."""
    if (errors := numbers.x_sigma) is None:
        return None
    weights = np.ones((1, 1)) if numbers.sample_weight is None else numbers.sample_weight[:, :1, 0]
    counts = (weights > 0) & ~missing[:, :1, 0]
    _refuse(errors, (errors < 0) & counts, "x_sigma must not be negative", targets)
    return np.where(counts, errors / np.sqrt(weights), 0.0)


def _marks(numbers: _Numbers, missing: Array, targets: Targets) -> Array | None:
    """Return each value's marks. Every output, and each part of a complex one, is a series."""
    if numbers.censored is None and numbers.marks is None and not targets.has_output_strata:
        return None
    marks = np.zeros(numbers.y.shape, MARKS)
    if numbers.marks is not None:
        stratum, series, position = np.nan_to_num(numbers.marks).transpose(1, 0, 2)[..., None]
        parts = np.arange(marks[0].size).reshape(marks.shape[1:])
        marks["stratum"], marks["position"] = stratum, position
        marks["series"] = series * parts.size + parts
    if targets.has_output_strata:
        marks["stratum"] = np.arange(numbers.y.shape[1])[:, None]
    if numbers.censored is not None:
        sides = np.where(missing, 0.0, numbers.censored)
        rule = "censored must be 0 if measured, -1 if the truth is below y, or 1 if it is above"
        _refuse(sides, (sides != 0) & (np.abs(sides) != 1), rule, targets)
        marks["side"] = sides
    return marks


def _refuse(values: Array, wrong: Array, rule: str, targets: Targets) -> None:
    if wrong.any():
        position = np.unravel_index(np.argmax(wrong), wrong.shape)
        value = np.broadcast_to(values, wrong.shape)[position]
        raise ValueError(
            f"{rule}, but is {value:g} in row {row_number(targets.y.numbering, int(position[0]))}. "
            "To leave a row out, give it a sample_weight of 0."
        )


def _checksum(batch: Batch) -> int:
    """Return a number that tells other y apart, whichever way the rows were split into parts."""
    total = 0
    for first in range(0, len(batch), _BLOCK):
        rows = slice(first, first + _BLOCK)
        y = batch.y[rows] * (1.0 if batch.roots is None else batch.roots[rows] > 0) + 0.0
        bits = y.view(np.uint64).reshape(len(y), -1)
        bits ^= bits >> np.uint64(31)
        numbers = np.arange(first, first + len(y)) if batch.numbers is None else batch.numbers[rows]
        total += sum((2 * numbers + 1).astype(np.uint64).dot(bits).tolist())
    return total % 2**64


def split_covariance(matrix: Array, counts: Array) -> tuple[Array, Array]:
    """Return each row's deviation, and the correlations' Cholesky factor on the rows that count."""
    rows, variances = np.flatnonzero(counts), np.diagonal(matrix)
    if len(wrong := rows[~(variances[rows] > 0)]):
        raise ValueError(
            f"sigma, as a covariance matrix, is not positive definite: the variance of row "
            f"{wrong[0]} is {variances[wrong[0]]:g}. Its diagonal must be above zero."
        )
    deviations = np.sqrt(variances)
    correlations = matrix[np.ix_(rows, rows)] / deviations[rows] / deviations[rows, None]
    if len(pairs := np.argwhere(~(np.abs(correlations - correlations.T) <= _ASYMMETRY))):
        i, j = rows[pairs[0]]
        raise ValueError(
            f"sigma, as a covariance matrix, must be finite and symmetric, but row {i}, column {j} "
            f"is {matrix[i, j]:g} and its mirror image is {matrix[j, i]:g}."
        )
    factor, failed = lapack.dpotrf(correlations, lower=True)
    singular = np.flatnonzero(np.square(np.diagonal(factor)) < len(rows) * EPS)
    if failed or len(singular):
        raise ValueError(
            "sigma, as a covariance matrix, is not positive definite: the rows before row "
            f"{rows[failed - 1 if failed else singular[0]]} leave it no variance of its own. Check "
            "the correlations, or add each reading's independent variance to the diagonal."
        )
    return deviations, factor
