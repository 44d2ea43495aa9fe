"""When the augmented Lagrangian takes a point to be feasible."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from sklearn_mcwal import solve


@pytest.mark.parametrize("start", [[1, 0], [3, 4]])
def test_a_violation_within_the_tolerance_does_not_buy_a_lower_cost(start):
    # Far from the origin the constraint's terms are large, and so is the violation allowed.
    center = np.full(2, 1e6)
    circle = NonlinearConstraint(lambda x: (x - center) @ (x - center), 1, 1)
    target = center + 101 * np.array([0.6, 0.8])
    result = solve(lambda x: x - target, center + start, constraints=circle, constraint_tol=1e-4)
    assert result.success
    assert result.cost == pytest.approx(100**2 / 2, rel=1e-6)
