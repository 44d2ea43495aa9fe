"""R² of predictions, without the rows that `fit` would leave out."""

from collections.abc import Callable

import numpy as np

from .._common.linalg import Array, Matrix
from .._data.dataset import Totals
from .._data.finite_values import AllowedGaps
from .._data.intake import load_batch
from .._data.loading import no_rows_error
from .._data.targets import Targets


def r_squared(predicted: Array, read_X: Callable[[AllowedGaps], Matrix], targets: Targets) -> float:
    """Return the mean R² of the outputs. A complex one uses the moduli of its differences."""
    loaded = load_batch(read_X, targets, None)
    batch = loaded.batch
    if batch.y.size != predicted.size:
        raise ValueError(f"y has shape {targets.y.shape}, which is not that of the predictions.")
    predicted, n_parts = predicted.reshape(batch.y.shape), 1 + targets.y.is_complex
    weights = np.ones(batch.y.shape) if batch.roots is None else np.square(batch.roots)
    if (
        weights.all()
        and n_parts == 1
        and (weights.reshape(len(batch), -1)[:, 0] == weights.T).all()
    ):
        from sklearn.metrics import r2_score

        return float(
            r2_score(batch.y, predicted, sample_weight=weights.reshape(len(batch), -1)[:, 0])
        )
    if not weights.any():
        raise no_rows_error(loaded.intake)
    squares = np.where(weights > 0, weights * np.square(predicted - batch.y), 0.0).sum(axis=0)
    totals = Totals.of(batch)
    left, whole, counts = (
        np.reshape(each, (-1, n_parts)).sum(axis=1)
        for each in (squares, totals.scatter, totals.counts)
    )
    with np.errstate(all="ignore"):
        return float(np.where(whole > 0, 1 - left / whole, left == 0)[counts > 0].mean())
