"""Whether a curve follows the data, judged against their own scatter.

Noise differs from row to row, and a wrong curve leaves errors that neighbouring rows share. So the
differences of neighbours measure the noise whatever the curve, and with no need to know it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from .._common.linalg import Array, irregular_signs, is_dense
from .._common.names import list_names
from .._data.batch import Batch
from .._likelihoods.losses import Loss
from .._notes import Note, note

# With more features than this, rows have no near neighbours.
MOST_FEATURES = 4
# Real data never follow a model exactly. A gap is gross if the residuals' variance is this multiple
# of the noise's and they hold this share of the data's, or if more is missed than caught.
_GROSS_EXCESS, GROSS_SHARE = 4.0, 0.01
# Noise alone gives a gross gap, or a pattern, with these probabilities at most.
_GROSS_CHANCE, _PATTERN_CHANCE = 1e-3, 0.05
# A curve that leaves this share of the variance unexplained is of no use.
_USELESS_SHARE = 0.99


class Misfit(NamedTuple):
    """Numbers for one fit, or arrays for many.

    Attributes
    ----------
    excess : float or ndarray
        The residuals' mean square over the variance of the noise; near 1 for the right curve.
    share : float or ndarray
        Their sum of squares over that of y about its mean.
    n_differences : float or ndarray
        The number of differences that measured the noise.
    held : float or ndarray
        The share of their sum of squares that would go if the constraints were lifted.
    """

    excess: Any = 0.0
    share: Any = 0.0
    n_differences: Any = 0.0
    held: Any = 0.0

    def _by_chance(self, chance: float) -> Array:
        """Return the excess that noise reaches. Differences overlap, so only half of them count."""
        dof = np.maximum(self.n_differences / 2, 1.0)
        return dof / chdtri(dof, 1 - chance)

    @property
    def has_pattern(self) -> Any:
        """Whether the residuals look unlike noise, however slightly."""
        return self.excess > self._by_chance(_PATTERN_CHANCE)

    @property
    def is_gross(self) -> Any:
        """Whether the curve is far from the data, and not mainly because of its constraints."""
        if not np.count_nonzero(self.excess):  # it was too slight to measure
            return self.excess > 0
        excess, share = (1 - self.held) * self.excess, (1 - self.held) * self.share
        missed, caught = share - share / np.maximum(excess, 1.0), 1 - share
        large = ((excess > _GROSS_EXCESS) & (share > GROSS_SHARE)) | (missed > caught)
        return large & (excess > self._by_chance(_GROSS_CHANCE)) & np.less(self.held, 0.5)


def measure_misfit(batch: Batch, residuals: Array, loss: Loss) -> Misfit:
    """Return the misfit of the worst output, for the residuals that a `WeightedModel` gives.

    Outliers count only for their influence under the loss.
    """
    if not is_dense(batch.X) or batch.X.shape[1] > MOST_FEATURES:
        return Misfit()
    y = batch.y.reshape(len(batch), -1)
    roots = np.ones(y.shape) if batch.roots is None else batch.roots.reshape(y.shape)
    rows, outputs = roots.nonzero()
    if loss.is_robust:
        residuals = loss.influence(residuals)[0]
    order = np.argsort(outputs, kind="stable") if y.shape[1] > 1 else slice(None)
    excess, count = excess_over_noise(batch.X[rows[order]], residuals[order], outputs[order])
    worst = np.argmax(excess)
    return Misfit(excess=excess[worst], n_differences=count[worst])


def excess_over_noise(X: Array, residuals: Array, groups: Array) -> tuple[Array, Array]:
    """Return each group's `excess` and `n_differences`. `groups` are numbers from 0, in order."""
    n_groups = int(groups[-1]) + 1
    contrasts = _along_a_line if X.shape[1] == 1 else _to_the_nearest
    squares, owners = contrasts(X, residuals, groups)
    count = np.bincount(owners, minlength=n_groups)
    noise = np.bincount(owners, squares, n_groups) / count
    total = np.bincount(groups, residuals * residuals) / np.bincount(groups)
    return np.where(noise > 0, total / noise, np.where(total * count > 0, np.inf, 0.0)), count


def _along_a_line(X: Array, residuals: Array, groups: Array) -> tuple[Array, Array]:
    """Compare each row with the line through its neighbours (Gasser, Sroka and Jennen, 1986)."""
    x = X[:, 0]
    if ((x[1:] <= x[:-1]) & (groups[1:] == groups[:-1])).any():
        # Replicates are shuffled, as they may come sorted by y. A mere copy of a row is dropped.
        order = np.lexsort([irregular_signs(len(x)), x, groups])
        x, residuals = x[order], residuals[order]
        new = np.append(True, (np.diff(x) != 0) | (np.diff(residuals) != 0))
        x, residuals, groups = x[new], residuals[new], groups[new]
    reach = x[2:] - x[:-2]
    left = np.divide(x[2:] - x[1:-1], reach, out=np.full(len(reach), 0.5), where=reach > 0)
    right = 1 - left
    gaps = left * residuals[:-2] + right * residuals[2:] - residuals[1:-1]
    inside = groups[2:] == groups[:-2]
    return (gaps * gaps / (1 + left * left + right * right))[inside], groups[2:][inside]


def _to_the_nearest(X: Array, residuals: Array, groups: Array) -> tuple[Array, Array]:
    """Compare each row with the nearest other, with every feature scaled to its range."""
    ranges = np.ptp(X, axis=0)
    points = np.column_stack([X / np.where(ranges > 0, ranges, 1.0), groups * X.shape[1]])
    pairs = KDTree(points).query(points, 2)[1].clip(max=len(X) - 1)
    gaps = residuals[pairs[:, 0]] - residuals[pairs[:, 1]]
    useful = (groups[pairs[:, 1]] == groups) & (gaps != 0)
    return gaps[useful] ** 2 / 2, groups[useful]


def doubtful_groups(misfits: Array) -> Array:
    """Return the groups whose misfit is gross, from a row of `Misfit`'s fields for each."""
    suspects = np.flatnonzero(misfits[:, 0] > 1)
    return suspects[Misfit(*misfits[suspects].T).is_gross] if len(suspects) else suspects


def misfit_notes(misfits: Array, label_of: Callable[[int], str]) -> list[Note]:
    """Remark on a gross misfit. Of several groups, the worst gives the figure."""
    if not len(doubtful := doubtful_groups(misfits)):
        return []
    doubtful = doubtful[np.argsort(-misfits[doubtful, 1], kind="stable")]
    misfit, where, worst = Misfit(*misfits[doubtful[0]]), "", ""
    if len(misfits) > 1:
        labels = [label_of(g) for g in doubtful.tolist()]
        where = f" in {len(labels)} of {len(misfits)} groups ({list_names(labels)})"
        worst = f"in {labels[0]} "
    times = f"{np.sqrt(misfit.excess):,.1f}" if misfit.excess < 1e6 else "over 1,000"
    code = "no_better_than_constant" if misfit.share >= _USELESS_SHARE else "misfit"
    return [note(code, where=where, worst=worst, times=times)]


def lag_sums(residuals: Array, firsts: Array, n_outputs: int) -> Array:
    """Return Σ rᵢrᵢ₋₁, Σ r² and the count, for each group and output; `firsts` begin the groups."""
    rows = residuals.reshape(-1, n_outputs)
    if len(firsts) == 1:
        count = np.count_nonzero(rows, axis=0) if n_outputs > 1 else [len(rows)]
        sums = np.vecdot(rows[1:].T, rows[:-1].T), np.vecdot(rows.T, rows.T), count
        return np.array(sums)[:, None]
    products = rows * np.roll(rows, 1, axis=0)
    products[firsts] = 0.0
    return np.array(
        [np.add.reduceat(each, firsts) for each in (products, rows * rows, 1.0 * (rows != 0))]
    )
