"""Like terms of a start are put in the order that the constraints ask for."""

from itertools import permutations

import numpy as np
import pytest
from common import Regressor
from numpy.testing import assert_allclose

from sklearn_mcwal import models

t = np.linspace(0, 10, 150)
PEAKS = np.array([[3, 2, 0.3], [2, 5, 0.3], [1, 8, 0.3]])
y = sum(height * np.exp(-0.5 * ((t - center) / sigma) ** 2) for height, center, sigma in PEAKS)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]], ids=str)
def test_one_start_suffices_for_two_peaks_in_either_order(order):
    rule = "center_{} <= center_{}".format(*np.add(order, 1))
    fit = Regressor(models.Gaussian() + models.Gaussian(), rule, n_starts=1).fit(t[:100], y[:100])
    assert_allclose(fit.params_.reshape(2, 3)[order], PEAKS[:2], rtol=1e-5)


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_three_peaks_are_each_moved_to_their_own_range(order, proposed):
    rules = [f"{3 * i} <= center_{j + 1} <= {3 * i + 3}" for i, j in enumerate(order)]
    start = {f"center_{j + 1}": PEAKS[j, 1] for j in range(3)}
    model = models.Gaussian() + models.Gaussian() + models.Gaussian()
    fit = Regressor(model, rules, p0=start, n_starts=1).fit(t, y)
    assert_allclose(proposed[0][1::3][list(order)], PEAKS[:, 1])
    assert_allclose(fit.params_.reshape(3, 3)[list(order)], PEAKS, rtol=1e-6)


def test_unlike_parameters_are_not_swapped_to_meet_a_constraint(proposed):
    Regressor(models.Gaussian(), "height <= center", n_starts=1).fit(t[:50], y[:50])
    assert_allclose(proposed[0], PEAKS[0], rtol=0.2)
