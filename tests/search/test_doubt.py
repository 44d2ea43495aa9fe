"""A curve that does not follow the data is called so, and a sound one is not."""

import numpy as np
import pandas as pd
import pytest
from common import Regressor, decay, noisy
from sklearn.exceptions import ConvergenceWarning

from sklearn_mcwal import models
from sklearn_mcwal._fitting.misfit import excess_over_noise

DOUBT = "does not follow the data"
t = np.linspace(0, 10, 80)


def test_a_line_through_a_parabola_is_doubted_without_a_warning():
    fit = Regressor("a + b*x").fit(t, noisy(t**2, 0.3))
    assert fit.status_ == "converged"
    assert DOUBT in fit.message_
    assert DOUBT in " ".join(str(fit.summary()).split())


def test_a_fit_that_is_no_better_than_a_constant_warns():
    with pytest.warns(ConvergenceWarning, match=DOUBT):
        assert Regressor("a + b*x").fit(t, noisy(np.abs(t - 5), 0.05)).converged_


@pytest.mark.parametrize("model", ["level", models.Polynomial(0)])
def test_a_constant_that_was_asked_for_is_not_doubted(model):
    assert DOUBT not in Regressor(model).fit(t, noisy(t, 0.05)).message_


@pytest.mark.parametrize("n_rows", [5, 8, 20, 300])
def test_noise_alone_raises_no_doubt_and_starts_no_search(n_rows, proposed):
    x = np.linspace(0, 4, n_rows)
    for seed in range(20):
        fit = Regressor(decay, p0=[3, 1]).fit(x, noisy(decay(x, 3, 0.7), 0.2, seed))
        assert DOUBT not in fit.message_
    assert not proposed


def test_a_curve_that_its_constraint_holds_away_is_not_doubted(proposed):
    fit = Regressor(decay, "a/k == 8", p0=[3, 1]).fit(t, noisy(decay(t, 3, 0.7), 0.01))
    assert DOUBT not in fit.message_
    assert not proposed


@pytest.mark.parametrize("n_features", [1, 2])
def test_neighbours_measure_the_noise_whatever_the_curve(n_features):
    rng = np.random.default_rng(0)
    X, noise = rng.uniform(size=(20_000, n_features)), rng.normal(size=20_000)
    pattern = np.sqrt(2 * 8) * np.sin(2 * np.pi * X[:, 0])  # its mean square is 8
    excess, _ = excess_over_noise(X, pattern + noise, np.zeros(len(X), dtype=int))
    assert excess[0] == pytest.approx(9, rel=0.05)


@pytest.mark.parametrize("n_groups", [3, 20])
def test_the_group_that_is_missed_is_named(n_groups):
    y = noisy(np.tile(decay(t, 3, 0.7), (n_groups, 1)).T, 0.02)
    y[:, 1] += np.exp(-((t - 6) ** 2))
    fit = Regressor(decay, p0=[3, 1], by_output=True)
    fit.fit(t, pd.DataFrame(y).add_prefix("well "))
    assert f"{DOUBT} in 1 of {n_groups} groups (well 1)" in fit.message_
