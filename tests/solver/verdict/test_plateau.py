"""The far probes of a variable to which the cost is insensitive."""

import numpy as np
import pytest
from scipy.special import lambertw

from sklearn_mcwal import solve


@pytest.mark.parametrize("start", [1e3, -1e6, 1e12])
def test_a_dip_many_decades_nearer_to_zero_is_found(start):
    # The residual is the same at zero as at the start, so only the scales between them show it.
    result = solve(lambda x: x**2 * np.exp(-(x**2)) - 0.2, [start])
    squared_roots = -np.array([lambertw(-0.2, branch).real for branch in (0, -1)])
    assert result.success
    assert np.abs(result.x**2 - squared_roots).min() < 1e-6
