"""The data's cost with the penalties added, as one objective for the solver."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.linalg import EPS, Array, Limits, dense, norm, safe_row_norms, triangle
from ..solver import Evaluation, Linearization, Objective
from .terms import Penalties

# A cost below this share of its value at the origin has lost too many digits.
_CANCELLED = 1e-6


@dataclass(slots=True)
class _Sum(Evaluation):
    of_data: Evaluation | None = None


class _Wrapper:
    """An objective that leaves the differences to the data's own."""

    def __init__(self, data: Objective) -> None:
        self._data, self.n_values, self.n_jacobians = data, 0, 0
        self.linear, self.differenced = data.linear, data.differenced

    @property
    def differences(self) -> Any:
        return self._data.differences

    @differences.setter
    def differences(self, value: Any) -> None:
        self._data.differences = value


class Penalized(_Wrapper):
    """The data's objective, with the penalties' rows below its factor."""

    def __init__(self, data: Objective, penalties: Penalties, bounds: Limits) -> None:
        super().__init__(data)
        self._penalties, self._bounds = penalties, bounds
        self.linear &= penalties.is_linear
        self._factor: Array | None = None
        self._last: tuple[Array, Linearization] | None = None

    def evaluate(self, x: Array) -> Evaluation:
        """Return the cost at x."""
        self.n_values += 1
        own = self._data.evaluate(x)
        return _Sum(x, own.cost + self._penalties.cost(x), of_data=own)

    def _own(self, evaluation: Evaluation) -> Evaluation:
        return getattr(evaluation, "of_data", None) or self._data.evaluate(evaluation.x)

    def linearize(
        self, evaluation: Evaluation, nearby: Linearization | None = None
    ) -> Linearization:
        """Return the first derivatives."""
        self.n_jacobians += 1
        x, own = evaluation.x, self._data.linearize(self._own(evaluation), nearby)
        rows, self._last = self._penalties.jacobian(x, self._bounds), (x, own)
        if (factor := self._factor) is None:
            factor = triangle(np.concatenate([dense(own.factor), rows]))
            self._factor = factor if self.linear else None
        terms = 0.0 if nearby else EPS * norm(np.abs(rows) @ np.abs(x))
        return Linearization(
            factor, own.gradient + self._penalties.residuals(x) @ rows, safe_row_norms(factor.T),
            own.errors + 10 * EPS * safe_row_norms(rows.T), own.size, math.hypot(own.noise, terms),
        )  # fmt: skip

    def _of_data(self, evaluation: Evaluation) -> tuple[Evaluation, Linearization]:
        own = self._own(evaluation)
        if self._last is not None and np.array_equal(self._last[0], own.x):
            return own, self._last[1]
        return own, self._data.linearize(own)

    def observed_error(self, evaluation: Evaluation, linearization: Linearization) -> float:
        """Return the observed relative error of the data's last Jacobian."""
        return self._data.observed_error(*self._of_data(evaluation)) if self.differenced else 0.0

    def sharpen(
        self, evaluation: Evaluation, linearization: Linearization, with_noise: bool
    ) -> bool:
        """Sharpen the data's J."""
        return self._data.sharpen(*self._of_data(evaluation), with_noise)


class Reduced(_Wrapper):
    """A linear model's cost as the quadratic that it is, from one pass over the rows."""

    def __init__(self, data: Objective, x: Array) -> None:
        super().__init__(data)
        self._expand_about(x)
        units = 1 / np.where(self._local.norms > 0, self._local.norms, 1.0)
        factor = dense(self._local.factor) * units
        best = x - units * np.linalg.lstsq(factor.T @ factor, self._local.gradient * units)[0]
        if self.evaluate(best).cost < _CANCELLED * self._origin.cost:
            self._expand_about(best)

    def _expand_about(self, x: Array) -> None:
        self._origin = self._data.evaluate(x)
        self._local = self._data.linearize(self._origin)._replace(jacobian=None)

    def evaluate(self, x: Array) -> Evaluation:
        """Return the cost at x."""
        move, local = x - self._origin.x, self._local
        rise = local.gradient @ move + norm(local.factor @ move) ** 2 / 2
        return Evaluation(x, max(self._origin.cost + rise, 0.0))

    def linearize(
        self, evaluation: Evaluation, nearby: Linearization | None = None
    ) -> Linearization:
        """Return the first derivatives."""
        move, local = evaluation.x - self._origin.x, self._local
        return local._replace(gradient=local.gradient + (local.factor @ move) @ local.factor)

    def observed_error(self, evaluation: Evaluation, linearization: Linearization) -> float:
        """Return 0, as the derivatives are exact."""
        return 0.0

    def sharpen(
        self, evaluation: Evaluation, linearization: Linearization, with_noise: bool
    ) -> bool:
        """Return False, as the derivatives are exact."""
        return False
