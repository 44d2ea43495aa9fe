"""Joins checked columns and targets into the training rows."""

import numpy as np
from joblib import effective_n_jobs

from .._common.linalg import Matrix
from .batch import Batch
from .dask_arrays import is_lazy
from .dataset import Dataset
from .targets import Targets, root_weights

# Beyond this norm, or below its inverse, squares of y and their products leave the floats.
_MOST_SIZE = 1e130


def make_dataset(X: Matrix, targets: Targets, n_jobs: int | None) -> Dataset:
    """Join the model's columns with the targets, in memory unless one of them is a Dask array."""
    if any(map(is_lazy, (X, targets.y, targets.sample_weight, targets.sigma))):
        from .dask_dataset import DaskDataset

        data: Dataset = DaskDataset(X, targets)
    else:
        n_threads = 1 if n_jobs is None else effective_n_jobs(n_jobs)
        data = Dataset(Batch(X, targets.y, root_weights(targets)), n_threads)
    if not np.count_nonzero(data.totals.counts):
        raise ValueError("sample_weight is zero in every row. Some weights must be above zero.")
    size = data.totals.size
    if not 1 / _MOST_SIZE < size < _MOST_SIZE and (size or data.training().y.any()):
        raise ValueError(
            "y, with its weights, is too large or too small to square. Give it in other units, "
            f"between {1 / _MOST_SIZE:g} and {_MOST_SIZE:g}."
        )
    return data
