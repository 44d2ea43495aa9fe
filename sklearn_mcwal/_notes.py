"""Remarks on a fit. A note is a code with its values, and only this module has the words."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from sklearn.exceptions import ConvergenceWarning

# The values are plain numbers and text, as pickles hold them.
Note: TypeAlias = tuple[str, Mapping[str, Any]]


def note(code: str, **values: Any) -> Note:
    """Return the note of this code."""
    return code, values


_MISFIT = (
    "But the curve does not follow the data{where}: {worst}it misses them by {times} times their "
    "own scatter%s. Plot the fit. Check that the model can take the data's shape and size, that "
    "bounds and fixed values allow it, and try a p0 read from the plot."
)
# These make up `message_`.
_IN_MESSAGE = {
    "verdict": "{text}",
    "joint_converged": (
        "Converged: the point is a feasible local minimum (optimality {optimality:.1e}, constraint "
        "violation {violation:.1e})."
    ),
    "all_converged": "Converged: each of the {total} fits is a feasible local minimum.",
    "some_unconverged": (
        "{count} of {total} groups did not converge: {names}. See group_table(). For {first}: "
        "{text}"
    ),
    "empty_groups": (
        "{count} of {total} groups failed, as none of their rows has any weight: {names}. For the "
        "others:"
    ),
    "separated": (
        "Stalled: the curve separates the shares of 0 from those of 1, so any steeper one fits as "
        "well, and the best fit lies at infinity. Bound its slope, or give that a prior."
    ),
    "too_few_measured": (
        "Stalled: the curve meets all {count} measured readings exactly and keeps every limit, so "
        "nothing tells of the scatter. Give sigma with absolute_sigma=True, or fix some parameters."
    ),
    "extreme_quantile": (
        "Only {expected:.2g} readings are expected beyond this quantile, so its errors are too "
        "small. Use a quantile nearer 0.5, or a noise model with predict_interval."
    ),
    "modes_missed": (
        "Stalled: in some group the random parameters did not settle. Check that the model is "
        "smooth in them, or add bounds that keep it so."
    ),
    "modes_impossible": (
        "Stalled: in some group the curve leaves the range of noise={noise!r}. Put the random "
        "parameters inside exp or plogis, or make them log-normal."
    ),
    "collinear_effects": (
        "Stalled: {names} change the curve so nearly alike that rounding hides their correlation. "
        "Centre the column that they go with, as by counting dates from the first."
    ),
    "zero_variance": (
        "The variance of {names} is 0: the groups differ in it no more than the noise explains."
    ),
    "full_correlation": "The correlation of {names} is ±1: the groups vary along one line in them.",
    "small_groups": "Groups of one or two readings ({count} here) rest largely on the population.",
    "no_noise_left": (
        "The groups' own curves meet nearly every reading, so the noise cannot be told from their "
        "spread."
    ),
    "held_groups": "A bound or a constraint holds {count} of {total} groups.",
    "no_rows": "No row has any weight, or all are missing.",
    "in_groups": "In {count} of {total} groups ({names}), as in {first}: {text}",
    "misfit": _MISFIT % "",
    "no_better_than_constant": _MISFIT % ", and it fits no better than a constant",
    "center": "The polynomial is in powers of (x {sign} {shift:.15g}).",
    "euler": (
        "{name!r} is fitted as a parameter, and the data cannot identify it. For Euler's number, "
        "write exp(...) in place of {name}^(...)."
    ),
    "small_f_scale": (
        "Nearly every residual counts as an outlier: their median is {median:.2g}, and f_scale is "
        "{f_scale:g}. Set f_scale near the noise's standard deviation."
    ),
    "varying_condition": (
        "Nearly every row has its own {name!r}, and so its own integration, in which that is "
        "constant. If it changes during one run, give it in the ODE's inputs."
    ),
    "first_column": "The curve reads {name!r}, the first column of X; feature= picks another.",
    "first_as_time": "The ODE's time is {name!r}, the first column of X; feature= picks another.",
}
# These are warnings of their own.
_AS_WARNING = {
    "row_by_row": (
        "model_fn takes one number at a time, so it was called row by row. NumPy would be faster: "
        "write np.exp for math.exp, and np.where(x < a, ..., ...) for an if."
    ),
}
# These follow the tables of the summary.
_IN_SUMMARY = {
    "separate_fits": "{total} separate fits. group_table() has a row for each.",
    "joint_fit": "{total} groups in one fit. group_table() has a row for each.",
    "own_noise": "Each has its own variance and {names}, and the table has the median {names}.",
    "own_variance": "Each has its own variance, but AIC and BIC take one for all.",
    "own_structure": "Each has its own noise, and the table has the medians.",
    "censored": (
        "{count} of {total} readings are censored. R² and RMSE count those only where the curve is "
        "on the wrong side of the limit."
    ),
    "missing": "Left out for missing values: {count} reading{s}.",
    "blank": "Skipped: {count} blank row{s}.",
    "overdispersed": (
        "The data scatter more than stated, by a factor of {factor:.3g}. The model misses "
        "something, or the noise is larger; either way, these errors are too small."
    ),
    "remedy_for_counts": (
        "To allow for that, use noise='quasipoisson' or 'negative_binomial' for counts, and "
        "'quasibinomial' for shares."
    ),
    "remedy_with_random": "To allow for that in counts, use noise='negative_binomial'.",
    "serial": (
        "Neighbouring residuals correlate, at {rho:.2f}, so these errors are too small. If the "
        "curve follows the data, use correlation=AR1(); see check_residuals()."
    ),
    "serial_without_ar1": (
        "Neighbouring residuals correlate, at {rho:.2f}, so these errors are too small. Add what "
        "the model misses, as with a smooth s(time); see check_residuals()."
    ),
    "unequal_outputs": (
        "The outputs scatter very unequally, by a factor of {ratio:.3g}, yet have one variance. "
        "Give sigma if you know it."
    ),
    "unequal_outputs_remedy": "To learn one for each, use noise_by_output=True.",
    "unequal_groups": (
        "The groups scatter very unequally, by a factor of {ratio:.3g}, yet have one variance. "
        "Give sigma if you know it."
    ),
    "unequal_groups_remedy": (
        "To learn one for each, name their column in noise_by, or with by_output use "
        "noise_by_output=True."
    ),
    "small_counts": "With counts this small, the deviance's p-value is not reliable.",
    "rejected": (
        "The data reject {names} at the {level:.0%} level. The fit obeys all the same, so check "
        "the constraint, the model and the data."
    ),
    "unconverged": "The fit did not converge, so do not rely on these values or their errors.",
    "no_covariance": "Errors are not computed for more than {most} parameters.",
    "unidentified": (
        "The data cannot identify {names}: other values fit as well. Fix or constrain them, or "
        "simplify the model."
    ),
    "prior_contradicted": (
        "The data contradict the prior on {names}. The fit is a compromise, so check the prior, "
        "its units and the model."
    ),
    "prior_rules": "What is known of {names} comes more from the prior than from the data.",
    "no_dof": "The residuals are too few to estimate the noise, so errors are infinite.",
}
# These overrule the solver's verdict.
STALLING = {"separated", "too_few_measured"}
# A fit that has converged gives a ConvergenceWarning all the same if it has one of these.
_ALARMING = {"no_better_than_constant"}


def _texts(notes: Iterable[Note], words: Mapping[str, str]) -> list[str]:
    return [words[code].format_map(values) for code, values in notes if code in words]


def message_of(notes: Iterable[Note]) -> str:
    """Return `message_`."""
    return " ".join(_texts(notes, _IN_MESSAGE))


def summary_texts(notes: Iterable[Note]) -> list[str]:
    """Return the paragraphs that end the summary."""
    return _texts(notes, _IN_SUMMARY)


def give_warnings(notes: list[Note], converged: bool) -> None:
    """Warn the caller of `fit`."""
    for text in _texts(notes, _AS_WARNING):
        warnings.warn(text, stacklevel=3)
    if not converged or any(code in _ALARMING for code, _ in notes):
        warnings.warn(message_of(notes), ConvergenceWarning, stacklevel=3)
