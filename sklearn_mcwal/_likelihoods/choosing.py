"""The likelihood that the user's arguments and data ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._common.checks import check_choice
from .._data.targets import Targets
from .base import Likelihood
from .censored import Censored
from .combined import Combined
from .compatibility import ON_ALL_ROWS, Feature
from .counts import Binomial, Poisson
from .errors_in_x import ErrorsInX
from .losses import Loss
from .overdispersed import NegativeBinomial, QuasiBinomial, QuasiPoisson
from .pinball import Pinball
from .proportional import Power, Relative
from .serial import Serial
from .strata import Stratified

LIKELIHOODS: dict[str | None, type[Likelihood]] = {
    kind().name: kind
    for kind in (
        Likelihood,
        Poisson,
        Binomial,
        Relative,
        Power,
        Combined,
        NegativeBinomial,
        QuasiPoisson,
        QuasiBinomial,
    )
}


def likelihood_named(given: Mapping[str, Any], *features: Feature) -> Likelihood:
    """Return the likelihood for the estimator's arguments, before the data are known."""
    name = given["noise"]
    loss = Loss(given["loss"], given["f_scale"], given["quantile"])
    if name is not None:
        check_choice(name, list(filter(None, LIKELIHOODS)), "noise, if not None,")
    asked = {
        Feature.ROBUST_LOSS: loss.is_robust,
        Feature.QUANTILE: loss.name == "quantile",
        Feature.ABSOLUTE_SIGMA: given["absolute_sigma"],
    }
    if name is not None and asked[Feature.QUANTILE]:
        raise ValueError(
            f"noise={name!r} cannot go with loss='quantile', which supposes nothing of the noise. "
            "Leave out one of them."
        )
    return LIKELIHOODS[name](loss, frozenset([Feature.NOISE, *features, *filter(asked.get, asked)]))


def completed(named: Likelihood, labels: Sequence[str] = ()) -> Likelihood:
    """Return the kind of likelihood that its `needs` call for; `labels` are those of its strata."""
    loss, needs = named.loss, named.needs
    if Feature.X_SIGMA in needs:
        return ErrorsInX(loss, needs)
    if not named.needs_all_rows:
        return named
    if Feature.QUANTILE in needs:
        return Pinball(loss, needs)
    kinds = {Feature.CENSORED: Censored, Feature.CORRELATION: Serial}
    kind = next((kind for feature, kind in kinds.items() if feature in needs), Stratified)
    return kind(loss, needs, (), replace(named, needs=needs - ON_ALL_ROWS), tuple(labels))


def for_data(named: Likelihood, targets: Targets, by_output: bool, *others: Feature) -> Likelihood:
    """Return the likelihood with what these data need, unless that cannot go with the `others`."""
    given = {
        Feature.SIGMA: targets.sigma is not None and not targets.has_covariance,
        Feature.MATRIX: targets.has_covariance,
        Feature.X_SIGMA: targets.x_sigma is not None,
        Feature.CENSORED: targets.censored is not None,
        Feature.COMPLEX: targets.y.is_complex,
        Feature.OUTPUTS: targets.outputs not in ((), (1,)) and not by_output,
    }
    found = replace(named, needs=named.needs.union(filter(given.get, given)))
    found.require(*others)
    is_weighted = targets.sigma is not None or targets.sample_weight is not None
    if Feature.ABSOLUTE_SIGMA in found.needs and not (is_weighted or found.fixes_variance):
        raise ValueError(
            "absolute_sigma=True needs the errors of y. Pass sigma or sample_weight to fit."
        )
    return completed(found)
