"""The normal likelihood with known relative variances, and the interface of every other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import stdtrit

from .._common.linalg import Array, Limits
from .._data.batch import Batch
from .._data.dataset import Dataset
from .._data.targets import Observations
from .._notes import Note
from ..models._model import Model
from .compatibility import ON_ALL_ROWS, Feature, find_clash
from .losses import Loss

# Takes a function of a batch and its curve that gives terms for each value of y, and returns the
# sums of those terms over each fit's data. Outside the lockstep, it may give sums of its own.
Summation: TypeAlias = Callable[[Callable[[Batch, Array], Array]], Array]
_NO_DEVIANCE = 1e-6


class WorkingRows(NamedTuple):
    """A cost at θ, and the weighted least-squares problem that stands for it there.

    `terms()` returns the cost of each value of y, before any robust loss. `batch()` returns the
    working responses and weights, whose sum of squares has the cost's gradient, and `curve` is the
    model on those rows.
    """

    terms: Callable[[], Array]
    curve: Array
    batch: Callable[[], Batch]


@dataclass(frozen=True)
class Likelihood:
    """A reading of weight w has the standard deviation s · relative_sd(curve) / √w.

    A subclass sets the class attributes that differ, and overrides the methods that they call for.

    Attributes
    ----------
    fixes_variance : bool
        Whether s is 1 by the nature of the noise.
    has_density : bool
        Whether there is a likelihood in the strict sense.
    is_quasi : bool
        Whether s² is Pearson's χ² over the degrees of freedom.
    is_least_squares : bool
        Whether the cost is a weighted sum of squares. If not, it is that of `working_rows`.
    follows_curve : bool
        Whether the fit is repeated with weights or `estimates` from its own curve, until they
        settle.
    is_learnt_in_profiles : bool
        Whether a profile must learn the `estimates` anew, and compare by `profile_cost`.
    curve_range : (float, float) or None
        The values that the curve may take.
    canonical_link : str or None
        The function of a linear model under which its cost is convex.
    parameter_names : tuple of str
        The noise's own parameters, which come first among the `estimates`.
    deviance_name : str
        What twice the cost is called, where s is known.
    loss : Loss
        What is applied to the standardised residuals.
    needs : frozenset of Feature
        All that the arguments and the data ask for.
    estimates : tuple
        What was estimated of the noise: numbers, or arrays for many fits.
    """

    fixes_variance: ClassVar[bool] = False
    has_density: ClassVar[bool] = True
    is_quasi: ClassVar[bool] = False
    is_learnt_in_profiles: ClassVar[bool] = False
    is_least_squares: ClassVar[bool] = True
    follows_curve: ClassVar[bool] = False
    curve_range: ClassVar[tuple[float, float] | None] = None
    canonical_link: ClassVar[str | None] = None
    parameter_names: ClassVar[tuple[str, ...]] = ()
    deviance_name: ClassVar[str] = "χ²"

    loss: Loss = Loss()  # noqa: RUF009 - it is frozen
    needs: frozenset[Feature] = frozenset()
    estimates: tuple[Any, ...] = ()

    @property
    def name(self) -> str | None:
        """The value of `noise` that asks for it."""
        return None

    @property
    def clashes(self) -> Mapping[Feature, str]:
        """The features that it cannot go with, and what to do instead."""
        return {}

    @property
    def n_estimates(self) -> int:
        """The length of `estimates`, once they are known."""
        return 0

    @property
    def cost_variance(self) -> Any:
        """The rise in twice the cost at one standard error, if that is among the `estimates`."""
        return None

    @property
    def has_corners(self) -> bool:
        """Whether the cost must be approached through `smoothed` ones."""
        return False

    @property
    def needs_all_rows(self) -> bool:
        """Whether the rows must be taken in one piece."""
        return not ON_ALL_ROWS.isdisjoint(self.needs)

    @property
    def has_given_weights(self) -> bool:
        """Whether the user's weights are the only ones."""
        return self.is_least_squares and not self.follows_curve

    @property
    def known_variance(self) -> bool:
        """Whether s is 1."""
        return self.fixes_variance or Feature.ABSOLUTE_SIGMA in self.needs

    @property
    def is_complex(self) -> bool:
        """Whether the values are real and imaginary parts, side by side."""
        return Feature.COMPLEX in self.needs

    @property
    def moves_x(self) -> bool:
        """Whether the model is called at other X than the given."""
        return Feature.X_SIGMA in self.needs

    def refusal(self, *features: Feature) -> Exception | None:
        """Return why this cannot be fitted with those features, or None if it can."""
        asked = self.needs.union(features)
        return find_clash(asked, self.clashes, noise=self.name, loss=self.loss.name)

    def require(self, *features: Feature) -> None:
        """Raise the refusal, if there is one."""
        if (error := self.refusal(*features)) is not None:
            raise error

    def with_weights_held(self) -> "Likelihood":
        """Return least squares under the same loss, for rows that carry their own weights."""
        return Likelihood(self.loss, self.needs - {Feature.X_SIGMA} - ON_ALL_ROWS)

    def held(self) -> "Likelihood":
        """Return the likelihood of one round, for the `held_rows`; or this, if none is held."""
        return self.with_weights_held() if self.is_least_squares else self

    def held_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Return the rows with the weights that they get from the curve at θ."""
        return self.fisher_rows(model, theta, batch)

    def smoothed(self, share: float = 0.3) -> Self:
        """Return the cost with any corners rounded, over this share of the residuals' spread."""
        return self

    def without_loss(self) -> Self:
        """Return the same noise under no robust loss."""
        return replace(self, loss=Loss(), needs=self.needs - {Feature.ROBUST_LOSS})

    def nests(self, other: "Likelihood") -> bool:
        """Tell whether the other is this, perhaps with the noise's parameters held fixed."""
        is_special_case = bool(self.parameter_names) and other.is_least_squares
        is_special_case &= not other.needs_all_rows
        same_loss = (self.loss.name, self.loss.quantile) == (other.loss.name, other.loss.quantile)
        same_loss &= not self.loss.is_robust or (self.loss == other.loss and not self.follows_curve)
        same_variance = self.known_variance == other.known_variance
        same_kind = self.name == other.name and self.needs_all_rows == other.needs_all_rows
        return (same_kind or is_special_case) and same_loss and same_variance

    def simpler(self) -> "Likelihood | None":
        """Return the likelihood of a first fit, if that is not least squares."""
        return None

    def parameters(self, dispersion: Any, estimates: Any) -> dict[str, Any]:
        """Return what was learnt of the noise, by name, from s² and the `estimates`."""
        scale = {"dispersion": dispersion} if self.is_quasi else {"sd": np.sqrt(dispersion)}
        return ({} if self.known_variance else scale) | dict(zip(self.parameter_names, estimates))

    def effective_dof(self, dof: Array, estimates: Array) -> Array:
        """Return the degrees of freedom of each fit's errors, given those of its residuals."""
        return dof

    def count_learnt(self, estimates: Array) -> int:
        """Return the number of parameters that one fit has learnt of the noise."""
        return len(self.parameter_names) + (not self.known_variance)

    def question(self, data: Observations) -> None:
        """Warn of data that can be fitted, but were probably not meant so."""

    def check(self, data: Dataset) -> None:
        """Refuse readings that cannot be of this kind."""

    def invalid_curve(self, batch: Batch, curve: Array) -> str | None:
        """Return why the curve cannot have given these readings."""
        return None

    def beyond_range(self, batch: Batch, curve: Array) -> Array:
        """Return how far each value is outside `curve_range`, or 0 if only by rounding."""
        return np.zeros(curve.shape)

    def is_separated(self, data: Dataset, deviance: float) -> bool:
        """Tell whether the curve has run to both ends of `curve_range`, with a reading at each."""
        if self.curve_range is None or deviance > _NO_DEVIANCE * data.n_rows:
            return False
        return np.array_equal(np.unique(data.training().y), self.curve_range)

    def notes(self, batch: Batch, curve: Array, edf: float) -> list[Note]:
        """Remark on a finished fit, for a likelihood that `needs_all_rows`."""
        return []

    def softened(self) -> list[Self]:
        """Return costs that are defined everywhere, and lead ever more firmly to where this is."""
        return []

    def relative_sd(self, curve: Array) -> Array:
        """Return how the standard deviation varies with the curve."""
        return np.ones(curve.shape)

    def shape(self, curve: Array) -> tuple[float, float, float] | None:
        """Return the variable that shapes `relative_sd`, and its limits, if there is one."""
        return None

    def with_shape(self, shape: float) -> Self:
        """Return the same with another value of that variable."""
        return self

    def shape_slopes(self, curve: Array) -> Array:
        """Return the derivatives of log `relative_sd` in it."""
        return np.zeros(curve.shape)

    def variables(self, curve: Array) -> list[tuple[float, float, float]]:
        """Return all that is learnt of the noise as smooth variables, each with its limits.

        s is not among them if the cost is proportional to s².
        """
        return [] if (shape := self.shape(curve)) is None else [shape]

    def with_variables(self, values: Array) -> Self:
        """Return the same with other values of those."""
        return self.with_shape(values[0]) if len(values) else self

    def with_scale(self, s: float) -> Self:
        """Return the same with this s, where that is among the `estimates`."""
        return self

    def tells_of_variance(self, batch: Batch, curve: Array) -> Array:
        """Return a mask of the values from which the noise's parameters are learnt."""
        return batch.has_weight()

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Return the rows with weights from y alone, for a start; `typical` is a usual |y|."""
        return batch

    def estimated(self, total: Summation, repeat: Callable[[Array], Array]) -> Self:
        """Return the `estimates` that suit a curve. `repeat` gives each y its own fit's number."""
        return self

    def working_rows(self, model: Model, batch: Batch, theta: Array) -> WorkingRows:
        """Return the cost at θ, with its working rows."""
        return self.working_rows_at(batch, np.array(model.values(batch.X, theta)))

    def working_rows_at(self, batch: Batch, curve: Array) -> WorkingRows:
        """As `working_rows`, from the curve's values."""
        return WorkingRows(lambda: _weighted_squares(batch, curve) / 2, curve, lambda: batch)

    def judged_rows(self, model: Model, batch: Batch, theta: Array) -> WorkingRows:
        """Return working rows whose residuals show whether the curve follows the data."""
        return self.working_rows(model, batch, theta)

    def exact_terms(self, batch: Batch, curve: Array) -> Array | None:
        """Return the cost of each value, if `working_rows` has only a smoothed form of it."""
        return None

    def profile_cost(self, batch: Batch, curve: Array, variance: float) -> float:
        """Return a cost that compares across `estimates`, given the fit's `cost_variance`."""
        raise NotImplementedError

    def sandwich(self, batch: Batch, curve: Array, whitened: Array) -> Array | None:
        """Return M, if the covariance is s² R M Rᵀ and not s² R Rᵀ.

        `whitened` is J R, for the `fisher_rows` that have weight.
        """
        return None

    def fisher_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Return rows whose JᵀJ is the Fisher information at θ."""
        return self.fisher_rows_at(batch, model.values(batch.X, theta))

    def fisher_rows_at(self, batch: Batch, curve: Array) -> Batch:
        """As `fisher_rows`, from the curve's values."""
        return batch.reweighed(self.relative_sd(curve))

    def pearson_rows(self, model: Model, theta: Array, batch: Batch) -> Batch:
        """Return rows whose weighted residuals are independent, with the standard deviation s."""
        return self.fisher_rows(model, theta, batch)

    def normal_scores(self, batch: Batch, curve: Array, rng: np.random.Generator) -> Array | None:
        """Return residuals that are standard normal, if those of `pearson_rows` would not be."""
        return None

    def can_simulate(self, batch: Batch) -> bool:
        """Tell whether enough is known of the noise to draw from it."""
        return self.has_density

    def simulated(
        self, model: Model, theta: Array, batch: Batch, s: float, rng: np.random.Generator
    ) -> Batch:
        """Return the rows with new readings."""
        weighed = self.fisher_rows(model, theta, batch)
        errors = weighed.errors_from(rng.normal(0, s, batch.has_weight().sum()))
        return replace(batch, y=model.values(batch.X, theta) + errors)

    def departs_from_fisher(self, batch: Batch, curve: Array) -> Array:
        """Return where the working weights are not those of the Fisher information."""
        return np.zeros(curve.shape, dtype=bool)

    def log_precision(self, batch: Batch, curve: Array) -> Array:
        """Return what the noise adds to log w in the normal likelihood, for each value."""
        return -2 * np.log(self.relative_sd(curve))

    def terms_of_sums(self, batch: Batch, curve: Array) -> Array:
        """Return, for each value: w r², Pearson's r², `log_precision`, `departs_from_fisher`."""
        squares = _weighted_squares(batch, curve)
        pearson = squares / np.square(self.relative_sd(curve))
        log_precision = self.log_precision(batch, curve)
        if self.follows_curve and not (tells := self.tells_of_variance(batch, curve)).all():
            # The others would reward a variance of 0, so they count as the most precise of these.
            most = log_precision.max(where=tells, initial=-np.inf) if tells.any() else 0.0
            log_precision = np.where(tells, log_precision, np.minimum(log_precision, most))
        found = np.array([squares, pearson, log_precision, self.departs_from_fisher(batch, curve)])
        return found if batch.roots is None else np.where(batch.roots > 0, found, 0.0)

    def sums(self, model: Model, theta: Array, batch: Batch) -> Array:
        """Return the four sums of `terms_of_sums` at θ."""
        return self.terms_of_sums(batch, model.values(batch.X, theta)).reshape(4, -1).sum(axis=1)

    def curve_limits(self, curve: Array, error: Array, dof: Any, level: float) -> Limits:
        """Return the confidence interval for a curve with this standard error."""
        half = quantile(dof, level) * error
        return curve - half, curve + half

    def reading_limits(
        self, curve: Array, error: Array, variance: Any, dof: Any, level: float
    ) -> Limits:
        """Return the interval for a new reading; `variance` is its s²/w."""
        total = np.hypot(error, np.sqrt(variance) * self.relative_sd(curve))
        return self.curve_limits(curve, total, dof, level)


def _weighted_squares(batch: Batch, curve: Array) -> Array:
    if batch.roots is None:
        return np.square(curve - batch.y)
    return np.where(batch.roots > 0, np.square(batch.roots * (curve - batch.y)), 0.0)


def quantile(dof: Any, level: float) -> Any:
    """Return Student's t for a central interval. With inf or no degrees of freedom it is normal."""
    dofs, places = np.unique(dof, return_inverse=True)
    return stdtrit(np.where(dofs > 0, dofs, np.inf), (1 + level) / 2)[places.reshape(np.shape(dof))]
