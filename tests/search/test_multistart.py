"""How many starts are tried, and what becomes of the best."""

import numpy as np
import pytest
from common import Regressor, decay, noisy, x, y_decay
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from sklearn.exceptions import ConvergenceWarning

from sklearn_mcwal import models
from sklearn_mcwal._search import multistart

ALL_STARTS = multistart._ROUNDS
t = np.linspace(0, 10, 120)
y = noisy(y_decay, 0.05)


def peak(x, height, center, width):
    return height * np.exp(-(((x - center) / width) ** 2))


def test_the_best_trial_gets_the_rest_of_its_iterations(monkeypatch):
    monkeypatch.setattr(multistart, "_TRIAL_ITERATIONS", 1)
    monkeypatch.setattr(multistart, "_ROUNDS", 1)
    fit = Regressor(decay).fit(x, y)
    assert fit.converged_
    assert_allclose(fit.params_, curve_fit(decay, x, y, ftol=1e-14)[0], rtol=1e-6)


def test_only_an_exact_fit_ends_the_search_after_one_round(proposed):
    exact = peak(t, 3, 4, 0.5)
    assert_allclose(Regressor(peak).fit(t, exact).predict(t), exact, atol=1e-9)
    assert len(proposed) == 1
    proposed.clear()
    Regressor(peak).fit(t, noisy(exact, 0.05))
    assert 1 < len(proposed) < ALL_STARTS


@pytest.mark.parametrize("missed_height", [0, 0.5])
def test_a_pattern_in_the_residuals_keeps_the_search_going(missed_height, proposed):
    observed = peak(t, 3, 2, 0.5) + peak(t, 2, 5, 0.5) + peak(t, missed_height, 8, 0.5)
    fit = Regressor(models.Gaussian() + models.Gaussian()).fit(t, noisy(observed, 0.02))
    assert_allclose(np.sort(fit.params_[1::3]), [2, 5], atol=0.02)
    assert (len(proposed) >= ALL_STARTS // 2) == bool(missed_height)


def test_a_degenerate_minimum_is_believed_once_several_starts_agree(proposed):
    # The data fall faster than any sum of decays, so the best pair is a single decay.
    observed = peak(x, 3, 0, 2)
    fit = Regressor(models.ExponentialDecay(2), bounds=(0, np.inf)).fit(x, observed)
    assert_allclose(fit.predict(x), decay(x, *curve_fit(decay, x, observed)[0]), rtol=1e-3)
    assert len(proposed) < ALL_STARTS


def test_infeasible_constraints_do_not_use_up_the_starts(proposed):
    with pytest.warns(ConvergenceWarning, match="Infeasible"):
        Regressor(decay, "a^2 + k^2 == -1").fit(x, y)
    assert len(proposed) < ALL_STARTS


def test_a_curve_s_own_guess_ends_the_search_if_it_leaves_only_noise(proposed):
    observed = noisy(peak(t, 3, 4, 0.7), 0.05)
    fit = Regressor(models.Gaussian()).fit(t, observed)
    assert_allclose(fit.predict(t), peak(t, *curve_fit(peak, t, observed, [3, 4, 1])[0]), atol=1e-5)
    assert not proposed


def test_a_guess_that_leaves_a_second_peak_is_not_believed(proposed):
    observed = noisy(peak(t, 3, 2, 0.1) + peak(t, 2, 7, 1), 0.05)
    fit = Regressor(models.Gaussian()).fit(t, observed)
    assert fit.params_[1] == pytest.approx(7, abs=0.05)
    assert proposed
