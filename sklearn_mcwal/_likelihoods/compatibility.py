"""What cannot be combined in one fit, and what to do instead."""

from collections.abc import Collection, Mapping
from enum import Enum


class Feature(Enum):
    """Something that a fit needs, or a way in which it is run. The value is the user's term."""

    NOISE = "noise={noise!r}"
    SIGMA = "sigma"
    MATRIX = "sigma as a covariance matrix"
    X_SIGMA = "x_sigma"
    COMPLEX = "a complex y"
    OUTPUTS = "several outputs"
    ROBUST_LOSS = "loss={loss!r}"
    QUANTILE = "loss='quantile'"
    NOISE_BY = "noise_by"
    NOISE_BY_OUTPUT = "noise_by_output=True"
    CORRELATION = "correlation=AR1(...)"
    ALONG = "AR1(along=...)"
    CENSORED = "censored"
    ABSOLUTE_SIGMA = "absolute_sigma=True"
    GROUPS = "by, or with a[column]"
    RANDOM = "random"
    SHARED = "shared"
    BRACKETS = "a[column]"
    ACROSS_GROUPS = "a constraint across groups"
    PRIOR_ACROSS_GROUPS = "a prior across groups"
    LABEL_TEST = "a comparison with a label"
    SPARSE = "a sparse X"
    DASK = "Dask"
    DASK_GROUPS = "groups under Dask"
    LOCKSTEP = "many groups at once"


class IncompatibleError(ValueError, TypeError):
    """Two features cannot be combined. Those about the type of the data have been TypeErrors."""


_JOINT = (
    Feature.RANDOM,
    Feature.SHARED,
    Feature.BRACKETS,
    Feature.ACROSS_GROUPS,
    Feature.PRIOR_ACROSS_GROUPS,
    Feature.LABEL_TEST,
)
_TO_DENSE = "Pass dense data, from X.toarray()."
# These are normal errors with more to learn. They and the quantile loss take the rows in one piece.
STRUCTURES = (Feature.NOISE_BY, Feature.NOISE_BY_OUTPUT, Feature.CORRELATION, Feature.CENSORED)
ON_ALL_ROWS = frozenset([*STRUCTURES, Feature.QUANTILE])
_OF_ALL_ROWS = {
    Feature.MATRIX: "Give sigma as a standard deviation for each row.",
    Feature.X_SIGMA: "Leave out one of them.",
    Feature.DASK: "Call .compute() on the data.",
    Feature.LOCKSTEP: "Fit them one by one.",
}
_OF_STRUCTURES = _OF_ALL_ROWS | dict.fromkeys(
    [Feature.ROBUST_LOSS, Feature.QUANTILE], "This fit is by likelihood. Use loss='linear'."
)
_OF_STRATA = _OF_STRUCTURES | {
    Feature.ABSOLUTE_SIGMA: "Each label's variance is fitted. Use absolute_sigma=False."
}

# For each feature, those that it cannot go with, and what to do. A likelihood lists its own.
_CLASHES = {
    Feature.RANDOM: {
        **dict.fromkeys(
            [Feature.ROBUST_LOSS, Feature.QUANTILE], "This fit is by likelihood. Use loss='linear'."
        ),
        **dict.fromkeys(
            [Feature.ACROSS_GROUPS, Feature.PRIOR_ACROSS_GROUPS],
            "Speak of the population, with the parameter's plain name.",
        ),
    },
    Feature.NOISE_BY: _OF_STRATA | {Feature.NOISE_BY_OUTPUT: "Stack the outputs as rows of one y."},
    Feature.NOISE_BY_OUTPUT: _OF_STRATA,
    Feature.CORRELATION: _OF_STRUCTURES | {Feature.CENSORED: "Leave out one of them."},
    Feature.CENSORED: _OF_STRUCTURES | {Feature.COMPLEX: "Complex numbers have no order."},
    Feature.QUANTILE: _OF_ALL_ROWS
    | {
        Feature.COMPLEX: "Complex numbers have no order.",
        Feature.ABSOLUTE_SIGMA: "Its errors come from the residuals. Use absolute_sigma=False.",
    },
    Feature.MATRIX: {
        Feature.X_SIGMA: "Give sigma as a standard deviation for each row.",
        Feature.COMPLEX: "Stack the real and imaginary parts as rows of a real y.",
        Feature.GROUPS: (
            "Fit each group by itself, or give each group's parameters names of their own."
        ),
        Feature.DASK: "Call .compute().",
    },
    Feature.X_SIGMA: {
        Feature.COMPLEX: "Errors in X are for one real output.",
        Feature.OUTPUTS: (
            "Errors in X are for one real output. Fit each column, or use by_output=True."
        ),
        **dict.fromkeys(_JOINT, "Use by alone, for separate fits."),
        Feature.LABEL_TEST: "Add the comparison to X, as a column of 0s and 1s.",
        Feature.SPARSE: _TO_DENSE,
        Feature.DASK_GROUPS: "Call .compute() on the data.",
        Feature.LOCKSTEP: "Fit them one by one.",
    },
    Feature.ROBUST_LOSS: {Feature.LOCKSTEP: "Fit them one by one."},
    Feature.SPARSE: {
        Feature.GROUPS: f"A fit by group needs a dense X. {_TO_DENSE}",
        **dict.fromkeys([Feature.NOISE_BY, Feature.CORRELATION], _TO_DENSE),
    },
    Feature.DASK: dict.fromkeys(
        _JOINT,
        "Only separate fits run on Dask's workers. For one fit of all groups, call .compute() on "
        "the data.",
    ),
}


def find_clash(
    features: Collection[Feature], of_noise: Mapping[Feature, str], **names: object
) -> IncompatibleError | None:
    """Return the refusal of the first pair that cannot be combined, if there is one.

    `of_noise` are the likelihood's own clashes, and `names` fill in the features' terms.
    """
    for one, others in ((Feature.NOISE, of_noise), *_CLASHES.items()):
        for other, mend in others.items() if one in features else ():
            if other in features:
                first, second = (each.value.format(**names) for each in (one, other))
                return IncompatibleError(f"{first} cannot go with {second}. {mend}")
    return None
