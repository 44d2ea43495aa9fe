"""The likelihood that the user's arguments and data ask for."""

from dataclasses import replace
from typing import Any

from .._common.checks import check_choice
from .._data.targets import Targets
from .base import Likelihood
from .combined import Combined
from .compatibility import Feature
from .counts import Binomial, Poisson
from .errors_in_x import ErrorsInX
from .losses import Loss
from .overdispersed import NegativeBinomial, QuasiBinomial, QuasiPoisson
from .proportional import Power, Relative

LIKELIHOODS: list[type[Likelihood]] = [
    Likelihood,
    Poisson,
    Binomial,
    Relative,
    Power,
    Combined,
    NegativeBinomial,
    QuasiPoisson,
    QuasiBinomial,
]


def likelihood_named(name: Any, loss: Loss, absolute_sigma: bool) -> Likelihood:
    """Return the likelihood for `noise=name`, before the data are known."""
    if name is not None:
        check_choice(name, [kind.name for kind in LIKELIHOODS if kind.name], "noise, if not None,")
    kind = next(kind for kind in LIKELIHOODS if kind.name == name)
    asked = {Feature.ROBUST_LOSS: loss.is_robust, Feature.ABSOLUTE_SIGMA: absolute_sigma}
    return kind(loss, frozenset([Feature.NOISE, *filter(asked.get, asked)]))


def for_data(named: Likelihood, targets: Targets, by_output: bool, *others: Feature) -> Likelihood:
    """Return the likelihood with what these data need, unless that cannot go with the `others`."""
    given = {
        Feature.SIGMA: targets.sigma is not None and not targets.has_covariance,
        Feature.MATRIX: targets.has_covariance,
        Feature.X_SIGMA: targets.x_sigma is not None,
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
    return found if targets.x_sigma is None else ErrorsInX(found.loss, found.needs)
