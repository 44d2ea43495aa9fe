"""Other weights for a fit with a variance by label, whose likelihood may have several peaks.

A precise instrument that the curve misses passes for a rough one, and so goes on being missed. Its
residuals then show a pattern, and the differences of neighbours give its true noise.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._common.linalg import is_dense
from .._data.batch import Batch
from .._fitting.misfit import MOST_FEATURES, Misfit, excess_over_noise
from .._fitting.reweighting import Settled
from .._fitting.single_problem import SingleProblem
from .._likelihoods.strata import Stratified

# So many labels are trusted in turn, at most.
_MOST_TRIED = 3
# A label is tried if its residuals' variance is this multiple of its noise's.
_MISSED = 2.0
# It is never taken to be more precise than by this factor in the variance.
_MOST_EXCESS = 1e8


def trusting_missed_labels(settled: Settled) -> Iterator[SingleProblem]:
    """Yield plain problems, in each of which one missed label has the weight of its true noise."""
    posed = settled.posed
    likelihood = posed.likelihood
    if not isinstance(likelihood, Stratified) or len(likelihood.labels) < 2:
        return
    batch = posed.data.in_memory()
    if not is_dense(batch.X) or batch.X.shape[1] > MOST_FEATURES:
        return
    curve = np.array(posed.model.values(batch.X, settled.fit.theta))
    spreads = likelihood.spreads(batch, curve)
    is_measured = batch.has_weight() & (batch.mark("side") == 0)
    strata = batch.mark("stratum")[is_measured]
    order = np.argsort(strata, kind="stable")
    rows = is_measured.nonzero()[0][order]
    residuals = (batch.reweighed(spreads).roots * (curve - batch.y))[is_measured][order]
    excess, counts = excess_over_noise(batch.X[rows], residuals, strata[order])
    is_missed = Misfit(excess, n_differences=counts).has_pattern & (excess > _MISSED)
    excess = np.minimum(excess, _MOST_EXCESS)
    gains = np.where(is_missed, counts * np.log(excess), 0.0)
    for label in np.argsort(-gains)[: min(is_missed.sum(), _MOST_TRIED)]:
        factors = np.where(batch.mark("stratum") == label, excess[label] ** -0.5, 1.0)
        yield posed.reweighed(partial(Batch.reweighed, spread=spreads * factors))
