"""What the solver needs of the cost ½‖r(x)‖²: its value, and J compressed to a triangle."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

from ..._common.linalg import EPS, Array, Matrix
from ..derivatives.differences import Differences

# Exact derivatives still carry a few roundings.
EXACT_ERROR = 10 * EPS
# Rounding is never taken to exceed this share of the data's size. Otherwise huge parameters that
# cancel would make any residual look like rounding, and so like an exact fit.
_MOST_ROUNDING = 1e-6
# Values that have shrunk below this share no longer have the noise and the scales that they had.
SAME_SIZE = 1e-2
# Past this many entries, fresh memory for each J costs a good share of an iteration.
_BULKY_ENTRIES = 20_000

# Maps residuals to those whose squares are summed, and gives the slopes of that map.
Transform: TypeAlias = Callable[[Array], tuple[Array, Array]]


class Block(Protocol):
    """Some rows, whose residuals are values − target."""

    @property
    def target(self) -> Array:
        """The values that are aimed at."""

    def values(self, x: Array, /) -> Array:
        """Return the values, perhaps in a buffer that the next call reuses."""

    def jacobian(self, x: Array, /) -> Matrix:
        """Return their Jacobian, if it is known."""


@dataclass(slots=True)
class Evaluation:
    """The cost at x, and the vectors or the block behind it where they are held."""

    x: Array
    cost: float
    values: Array | None = None
    residuals: Array | None = None
    block: "Block | None" = None


class Linearization(NamedTuple):
    """All that the solver needs of J and r.

    `factor` is any R with RᵀR = JᵀJ, and `gradient` is Jᵀr. `norms` and `errors` are the norms of
    J's columns and of their errors. `size` and `noise` are the norms of the fitted values and of
    their noise. `jacobian` is J itself, where it is held.
    """

    factor: Matrix
    gradient: Array
    norms: Array
    errors: Array
    size: float
    noise: float
    jacobian: Matrix | None = None

    def level(self, residual_norm: float) -> float:
        """Return a change in r that matters: ‖r‖, or where that is all noise, the values' size."""
        return residual_norm if residual_norm > 100 * self.noise else self.size or 1.0

    @property
    def is_bulky(self) -> bool:
        """Whether J is held beside its factor, and takes enough memory to matter."""
        held = self.jacobian
        return held is not None and held is not self.factor and held.size > _BULKY_ENTRIES


class Objective(Protocol):
    """A sum of squares, however its rows are stored."""

    n_values: int
    n_jacobians: int
    linear: bool
    differenced: bool
    differences: Differences

    def evaluate(self, x: Array) -> Evaluation:
        """Return the cost at x."""

    def linearize(
        self, evaluation: Evaluation, nearby: Linearization | None = None
    ) -> Linearization:
        """Return the first derivatives. The steps, size and noise of a `nearby` point may serve."""

    def observed_error(self, evaluation: Evaluation, linearization: Linearization) -> float:
        """Return the observed relative error of the last Jacobian."""

    def sharpen(
        self, evaluation: Evaluation, linearization: Linearization, with_noise: bool
    ) -> bool:
        """Sharpen J, perhaps after measuring the noise. Return whether anything changed."""


def value_noise(size: float, target_size: float, term_size: float, measured: float) -> float:
    """Return the norm of the residuals' noise; `term_size` is Σ‖Jⱼ‖|xⱼ|."""
    rounding = EPS * (size + target_size + term_size)
    if target_size:
        rounding = min(rounding, _MOST_ROUNDING * target_size)
    return max(rounding, measured * size)


def linearize_at(objective: Objective, x: Array, noise: float | None = None) -> Linearization:
    """Return the derivatives at x. Given the function's relative noise, differences are central."""
    if noise is not None:
        objective.differences.noise = noise
        objective.differences.use_central()
    return objective.linearize(objective.evaluate(x))
