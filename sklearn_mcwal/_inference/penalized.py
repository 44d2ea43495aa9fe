"""What the penalties do to a fit: its effective number of parameters, and its priors' tests."""

from typing import TypedDict

import numpy as np

from .._common.linalg import Array, Limits
from .._common.names import list_names
from .._notes import Note, note
from .._penalties.terms import Penalties

# A prior is contradicted at so many standard deviations, and rules above this share.
_CONTRADICTED, _RULING = 2.58, 0.5


class PenaltyReport(TypedDict):
    """For each term: its name, its kind, its weight, and a smooth's effective parameters."""

    names: list[str]
    kinds: list[str]
    weights: Array
    edf: Array


def assess_penalties(
    penalties: Penalties, theta: Array, bounds: Limits, factor: Array, root: Array
) -> tuple[float, PenaltyReport, list[Note]]:
    """Return tr((JᵀJ + P)⁻¹JᵀJ), the report, and remarks on the priors.

    `factor` is that of JᵀJ + P, and `root` that of its inverse.
    """
    rows = penalties.jacobian(theta, bounds)
    terms = penalties.terms
    owners = penalties.owners
    whitened = rows @ root
    leverages = np.square(whitened).sum(axis=1)
    by_parameter = (root * (factor.T @ (factor @ root) - rows.T @ whitened)).sum(axis=1)
    # Under a vanishing weight, rounding may take a share out of its range.
    edf = [np.clip(by_parameter[term.block].sum(), 0, len(term.block)) for term in terms]
    report = PenaltyReport(
        names=[term.name for term in terms], kinds=[term.kind for term in terms],
        weights=penalties.weights, edf=np.array(edf),
    )  # fmt: skip
    contradicted, ruling = [], []
    for j in np.flatnonzero(penalties.are("prior")).tolist():
        # A prior is one more reading, so its leverage gives its deleted residual.
        shares = leverages[owners == j]
        scores = np.abs(terms[j].values(theta)) / np.sqrt(np.maximum(1 - shares, 1e-6))
        contradicted += [terms[j].name] * bool((scores > _CONTRADICTED).any())
        ruling += [terms[j].name] * bool((shares > _RULING).any())
    named = {"prior_contradicted": contradicted, "prior_rules": ruling}
    notes = [note(code, names=list_names(names)) for code, names in named.items() if names]
    return max(root.shape[1] - float(leverages.sum()), 0.0), report, notes
