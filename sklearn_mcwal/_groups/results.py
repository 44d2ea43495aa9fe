"""The results for each group, as arrays with the groups first."""

from typing import Any

import numpy as np

from .._common.linalg import TINY, Array
from .._fitting.misfit import GROSS_SHARE, MOST_FEATURES, Misfit, excess_over_noise
from .._likelihoods.base import Likelihood
from .._likelihoods.statistics import Statistics
from .._notes import Note
from ..constraints.collection import Entries
from ..models._plans import Plan
from .rows import GroupedRows

STATUSES = ("failed", "converged", "max_iter", "infeasible", "stalled")
FAILED, CONVERGED = 0, 1


class GroupResults:
    """What each group's fit gave. A group has failed until its results are put here.

    Attributes
    ----------
    root, unknown, tolerances : ndarray
        The fields of each group's `Covariance`, filled up with columns of zeros. The last
        `n_shared` columns of each root are for the parameters that all groups share.
    misfits, lag_sums : ndarray
        The fields of each group's `Misfit`, and its `lag_sums` over all outputs.
    entries : Entries or None
        The constraints of one group, with a row of figures for each group.
    verdicts, remarks : dict
        The notes of the groups that were given to the full solver.
    plans : dict
        For the groups whose curves have a centre or knots of their own.
    penalties : dict
        Each group's `PenaltyReport`, if there are any.
    error : Exception or None
        Why some group failed.
    """

    _BY_GROUP = (
        "theta", "bound_multipliers", "tolerances", "root", "unknown", "status", "n_iter",
        "optimality", "violation", "misfits", "lag_sums",
    )  # fmt: skip

    def __init__(self, n_groups: int, p: int, likelihood: Likelihood) -> None:
        self.theta, self.bound_multipliers = np.full((2, n_groups, p), np.nan)
        self.tolerances = np.zeros((n_groups, p))
        self.root, self.unknown = np.zeros((2, n_groups, p, p))
        self.status, self.n_iter = np.zeros((2, n_groups), dtype=int)
        self.optimality, self.violation = np.full((2, n_groups), np.nan)
        self.misfits = np.zeros((n_groups, len(Misfit._fields)))
        self.lag_sums = np.zeros((n_groups, 3))
        self.statistics = Statistics.failed(likelihood, n_groups)
        self.entries: Entries | None = None
        self.verdicts: dict[int, list[Note]] = {}
        self.remarks: dict[int, list[Note]] = {}
        self.plans: dict[int, Plan] = {}
        self.penalties: dict[int, Any] = {}
        self.n_calls, self.n_shared, self.measured_noise = 0, 0, 0.0
        self.error: Exception | None = None

    def put(
        self, groups: Array, other: "GroupResults", chosen: Array | slice = slice(None)
    ) -> None:
        """Take over the chosen results of another, which are for these groups."""
        pairs = [(getattr(self, name), getattr(other, name)) for name in self._BY_GROUP]
        pairs += zip(self.statistics, other.statistics)
        if (new := other.entries) is not None:
            shape = len(self.status), len(new.names)
            self.entries = own = self.entries or new._replace(
                multipliers=np.full(shape, np.nan),
                active=np.zeros(shape, dtype=bool),
                gains=np.full(shape, np.nan),
            )
            pairs += [(own.multipliers, new.multipliers), (own.active, new.active)]
            pairs.append((own.gains, new.gains))
        for mine, theirs in pairs:
            mine[groups[chosen]] = theirs[chosen]
        for name in ("verdicts", "remarks", "plans", "penalties"):
            getattr(self, name).update({int(groups[g]): v for g, v in getattr(other, name).items()})
        self.n_calls += other.n_calls
        self.error = self.error or other.error
        self.measured_noise = max(self.measured_noise, other.measured_noise)


def measure_misfits(
    rows: GroupedRows,
    residuals: Array,
    held: Array | float,
    likelihood: Likelihood,
    least_share: float = GROSS_SHARE,
) -> Array:
    """Return a row of `Misfit`'s fields for each group, from its weighted residuals.

    The noise is not measured where less than `least_share` is unexplained.
    """
    table, batch = np.zeros((len(rows), len(Misfit._fields))), rows.batch
    if rows.n_outputs > 1:
        return table
    squares = rows.squares(residuals)
    shares = squares / (rows.scatter() + TINY)
    wanted = (shares > least_share) & (squares > 1e-20 * rows.squares(rows.weigh(batch.y.ravel())))
    if likelihood.fixes_variance:  # a group of zeros shows no scatter, but its variance is known
        wanted &= squares >= rows.sizes
    table[:, 1], table[:, 3] = shares, held
    if wanted.any() and batch.X.shape[1] <= MOST_FEATURES:
        groups, kept = rows.repeat(np.cumsum(wanted) - 1), rows.repeat(wanted)
        kept = kept if batch.roots is None else kept & (batch.roots.ravel() > 0)
        some = slice(None) if kept.all() else kept
        table[wanted, 0], table[wanted, 2] = excess_over_noise(
            batch.X[some], residuals[some], groups[some]
        )
    return table
