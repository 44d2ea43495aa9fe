"""The columns of X that tell of the noise: each row's stratum, its series and its place in that."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.checks import check_switch
from .._correlation import AR1
from .._data.finite_values import AllowedGaps
from .._data.layout import Layout
from .._data.table import Table
from .._formula import LabelledFormula
from .._likelihoods.compatibility import Feature
from .grouping import by_positions
from .labels import combinations_in, distinct_labels, encode, label_column, label_text


class NoiseColumns(NamedTuple):
    """The arguments `noise_by`, `noise_by_output` and `correlation`."""

    by: Any = None
    by_output: bool = False
    correlation: AR1 | None = None

    def features(self) -> list[Feature]:
        """Check the arguments, and return what they ask for."""
        check_switch(self.by_output, "noise_by_output")
        if not isinstance(self.by, str | int | np.integer | None):
            raise TypeError(
                f"noise_by must be one column of X, by name or position; got {self.by!r:.60}. Add "
                "the labels to X as a column."
            )
        if not isinstance(self.correlation, AR1 | None):
            raise TypeError(
                f"correlation must be AR1(...) or None; got {self.correlation!r:.60}. For known "
                "correlations, pass the covariance matrix to fit as sigma."
            )
        asked = {
            Feature.NOISE_BY: self.by is not None,
            Feature.NOISE_BY_OUTPUT: self.by_output,
            Feature.CORRELATION: self.correlation is not None,
            Feature.ALONG: self.correlation is not None and self.correlation.along is not None,
        }
        return [feature for feature, holds in asked.items() if holds]

    def _within(self, layout: Layout) -> list[int]:
        within = self.correlation and self.correlation.within
        return by_positions(within, layout, "AR1's within")

    def of_labels(self, layout: Layout) -> list[int]:
        """Return the positions of those that hold labels, and so are not for the model."""
        return self._within(layout) + by_positions(self.by, layout, "noise_by")

    def strata(self, table: Table, y: Table) -> list[str]:
        """Return the labels that each get a variance."""
        if self.by_output:
            if len(y.shape) < 2:
                raise ValueError(
                    "noise_by_output=True gives a variance to each column of y, but y has shape "
                    f"{y.shape}. For one long column, name the column of its labels in noise_by."
                )
            return list(y.layout.names or map(str, range(y.shape[1])))
        if self.by is None:
            return []
        return list(map(label_text, _coded(table, table.layout.position(self.by, "noise_by"))[1]))

    def read(self, table: Table, by: Any, formula: LabelledFormula) -> Table | None:
        """Return the three columns of `Targets.marks`, with NaN where X lacks a value."""
        if self.by is None and self.correlation is None:
            return None
        layout, n_rows = table.layout, table.shape[0]
        found, names = np.zeros((3, n_rows)), [""] * 3
        if self.by is not None:
            j = layout.position(self.by, "noise_by")
            codes = _coded(table, j)[0]
            found[0], names[0] = np.where(codes < 0, np.nan, codes), layout.label(j)
        if self.correlation is not None:
            indexed = [
                layout.position(name, "model_fn") for name in chain(*formula.indexed.values())
            ]
            if keys := (self._within(layout) or indexed) + by_positions(by, layout):
                codes = np.array([_coded(table, j)[0] for j in keys])
                found[1] = np.where(codes.min(axis=0) < 0, np.nan, combinations_in(codes + 1)[1])
                names[1] = layout.label(keys[np.argmin(codes.min(axis=1))])
            if self.correlation.along is None:
                found[2] = _places_in(found[1]) if keys else np.arange(n_rows)
            else:
                j = layout.position(self.correlation.along, "AR1's along")
                found[2] = table.columns([j], AllowedGaps(gaps=True))[:, 0]
                names[2] = layout.label(j)
        return Table(pd.DataFrame(found.T, columns=names, copy=False), "X", table.numbering)


def _coded(table: Table, j: int) -> tuple[np.ndarray, list[Any]]:
    column, name = label_column(table, j), table.layout.label(j)
    return encode(column, name, labels := distinct_labels(column, name)), labels


def _places_in(series: np.ndarray) -> np.ndarray:
    return pd.Series(series).groupby(series, dropna=False).cumcount().to_numpy()
