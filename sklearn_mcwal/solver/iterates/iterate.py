"""A point with its derivatives and its scales."""

from dataclasses import dataclass

from ..._common.linalg import Array, Matrix, stack
from ..problem.objective import Evaluation, Linearization
from ..problem.problem import Problem, Sample


@dataclass(slots=True)
class Iterate:
    """What is known at a point.

    Attributes
    ----------
    constraints, constraint_jacobian : ndarray
        c(x) and its Jacobian A, for the nonlinear rows.
    scale : ndarray
        The diagonal of D, in which the trust region is a ball.
    extent : ndarray
        How far each variable may be expected to range: at least the greatest |x| so far.
    typical : ndarray
        The size against which a change in each variable is judged: |x|, unless that is near 0.
    lengths : ndarray
        The distance in each variable over which the functions may be expected to bend.
    row_values, row_sizes, row_noises : ndarray
        For all rows, the linear ones first: the value, the sum of its terms, and its noise.
    violation : float
        The worst violation of a row, as a share of its size.
    anchor : ndarray
        The nearby point at which the scales and the difference steps were last set.
    """

    x: Array
    cost: float
    residual_norm: float
    evaluation: Evaluation
    linearization: Linearization
    constraints: Array
    constraint_jacobian: Matrix
    scale: Array
    extent: Array
    typical: Array
    lengths: Array
    row_values: Array
    row_sizes: Array
    row_noises: Array
    violation: float
    anchor: Array

    @property
    def sample(self) -> Sample:
        """The values without the derivatives."""
        return Sample(self.evaluation, self.constraints)

    def row_gradients(self, problem: Problem) -> Matrix:
        """Return the gradients of all rows, the linear ones first."""
        return stack([problem.region.matrix, self.constraint_jacobian], len(self.x))
