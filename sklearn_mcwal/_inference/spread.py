"""How the random parameters of a new group are distributed."""

import numpy as np

from .._common.linalg import Array
from .._core.space import ParameterSpace
from .assessment import PopulationReport


class Spread:
    """The effects are Rz for standard normal z, and move the population's values or their logs.

    Attributes
    ----------
    positions : ndarray
        Those of the population's values in θ.
    is_log : ndarray of bool
        Whether each effect is log-normal.
    dof : int
        The degrees of freedom with which the spread is known, which come from the labels.
    """

    def __init__(self, space: ParameterSpace, theta: Array, report: PopulationReport) -> None:
        self.positions = space.effect_positions
        self.is_log = np.array([each.is_log for each in space.effects])
        self.dof = max(report["n_labels"].min() - 1, 1)
        self._center = theta[self.positions]
        values, vectors = np.linalg.eigh(report["covariance"])
        self._root = vectors * np.sqrt(np.maximum(values, 0.0))

    @property
    def slopes(self) -> Array:
        """The parameters' derivatives in z, at 0."""
        return np.where(self.is_log, self._center, 1.0)[:, None] * self._root

    def parameters(self, z: Array) -> Array:
        """Return the parameters for the z in the last axis."""
        effects = z @ self._root.T
        factors = np.exp(np.where(self.is_log, effects, 0.0))
        return np.where(self.is_log, self._center * factors, self._center + effects)
