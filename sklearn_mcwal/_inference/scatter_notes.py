"""Remarks on residuals that plainly break what the noise model supposes."""

import numpy as np
from scipy.special import chdtrc, ndtr

from .._common.linalg import Array
from .._likelihoods.compatibility import STRUCTURES, Feature
from .._notes import Note, note
from .fit import Fit

# Noise alone gives either remark with this probability at most.
_CHANCE = 1e-3
# A correlation is gross from this size. Variances are if, pooled, they cost so much of twice the
# log likelihood for each value: about as much as two halves whose sds are as 1 to 2.
_GROSS_CORRELATION, _GROSS_LOSS = 0.3, 0.22


def scatter_notes(fit: Fit) -> list[Note]:
    """Return the remarks, from the `lag_sums` of the weighted residuals."""
    sums = fit.record["lag_sums"]
    likelihood = fit.likelihood
    edf = float(fit.total.edf)
    if sums is None or not (known := sums[1] > 0).any():
        return []
    (products, squares, counts), notes = sums[:, known], []
    n = counts.sum()
    rho = (products / squares * counts).sum() / n
    is_modelled = not likelihood.needs.isdisjoint([Feature.CORRELATION, Feature.MATRIX])
    if rho > _GROSS_CORRELATION and ndtr(-rho * np.sqrt(n)) < _CHANCE and not is_modelled:
        code = "serial" if fit.allows(Feature.CORRELATION) else "serial_without_ar1"
        notes.append(note(code, rho=rho))
    if (
        likelihood.curve_range is not None
        or not likelihood.needs.isdisjoint(STRUCTURES)
        or n <= edf
    ):
        return notes
    totals = {"unequal_outputs": np.nansum(sums[1:], axis=1)}
    if not fit.record["is_separate"]:
        totals["unequal_groups"] = np.nansum(sums[1:], axis=2)
    for code, (own, sizes) in totals.items():
        if ratio := _unequal(own, sizes * (1 - edf / n)):
            notes.append(note(code, ratio=ratio))
            notes += [note(f"{code}_remedy")] * fit.allows(Feature.NOISE_BY)
    return notes


def _unequal(squares: Array, dof: Array) -> float:
    """Return the ratio of the extreme sds, if Bartlett's test finds it gross; else 0."""
    squares, dof = (each[(squares > 0) & (dof >= 2)] for each in (squares, dof))
    if (k := len(dof)) < 2:
        return 0.0
    variances, total = squares / dof, dof.sum()
    statistic = total * np.log(squares.sum() / total) - dof @ np.log(variances)
    statistic /= 1 + ((1 / dof).sum() - 1 / total) / (3 * (k - 1))
    is_gross = statistic - (k - 1) > _GROSS_LOSS * total and chdtrc(k - 1, statistic) < _CHANCE
    return float(np.sqrt(variances.max() / variances.min())) if is_gross else 0.0
