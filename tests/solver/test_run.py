"""The first radius of a run."""

import numpy as np
import pytest
from common import Regressor, noisy
from numpy.testing import assert_allclose

from sklearn_mcwal import models


@pytest.mark.parametrize("degree", [3, 7])
def test_a_linear_model_takes_one_step_however_its_terms_cancel(degree):
    t = np.linspace(0, 1, 30)
    y = noisy(np.sin(6 * t), 0.1)
    fit = Regressor(models.Polynomial(degree)).fit(t, y)
    assert_allclose(fit.params_, np.polynomial.polynomial.polyfit(t, y, degree), rtol=1e-7)
    assert fit.n_iter_ == 1
