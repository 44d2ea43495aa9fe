"""Blocks and samples must give the answer of the full data."""

import tracemalloc

import numpy as np
import pytest
from common import Regressor, decay, noisy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit, least_squares

t = np.linspace(0, 4, 150_000)
y = noisy(decay(t, 3, 0.7), 0.1)
TIGHT = {"xtol": 1e-14, "ftol": 1e-14}


@pytest.mark.parametrize("model", [decay, "a*exp(-k*x)"])
@pytest.mark.parametrize("start", [[1, 1], None])
def test_blocks_match_curve_fit(model, start):
    weights = (t < 1) | (t > 2)  # whole blocks have no weight
    fit = Regressor(model, p0=start).fit(t, y, weights, sigma=1 + t)
    truth = curve_fit(decay, t[weights], y[weights], [3, 0.7], 1 + t[weights], **TIGHT)
    assert_allclose(fit.params_, truth[0], rtol=1e-7)
    assert_allclose(fit.covariance_, truth[1], rtol=1e-4)
    assert_allclose(fit.predict(t), decay(t, *truth[0]), rtol=1e-6)


def test_blocks_under_a_loss_and_a_constraint():
    fit = Regressor(decay, "a*k == 2", p0=[1, 1], loss="soft_l1", f_scale=0.1).fit(t, y)
    truth = least_squares(
        lambda k: decay(t, 2 / k, k) - y, 0.7, loss="soft_l1", f_scale=0.1, **TIGHT
    )
    assert_allclose(fit.params_[1], truth.x, rtol=1e-6)
    assert 0 < fit.stderr_[1] < 1e-3


def test_threads_do_not_change_the_result():
    assert_array_equal(*(Regressor(decay, p0=[1, 1], n_jobs=n).fit(t, y).params_ for n in (1, 2)))


INTERACTING = {
    "running sum": lambda x, a, k: np.cumsum(decay(x, a, k)) / 1e5,
    "convolution": lambda x, a, k: np.convolve(decay(x, a, k), np.ones(9) / 9, "same"),
    "maximum": lambda x, a, k: decay(4 * x / x.max(), a, k),
    "first row": lambda x, a, k: decay(x - x[0], a, k),
    "closure": lambda x, a, k: decay(t, a, k),
}


@pytest.mark.parametrize("model", INTERACTING.values(), ids=INTERACTING)
@pytest.mark.parametrize("start", [[1, 1], [0, 1], {"a": 1}])
def test_rows_that_depend_on_each_other(model, start):
    observed = noisy(model(t, 3, 0.7), 0.01)
    fit = Regressor(model, p0=start).fit(t, observed)
    truth = curve_fit(model, t, observed, [3, 0.7], **TIGHT)[0]
    assert_allclose(fit.params_, truth, rtol=1e-7)
    assert_allclose(fit.predict(t), model(t, *truth), rtol=1e-6)


def test_a_peak_that_a_sample_misses():
    def peak(x, height, center, width, level):
        return height * np.exp(-0.5 * ((x - center) / width) ** 2) + level

    fit = Regressor(peak, p0=[4, 2.0001, 2e-4, 0]).fit(t, noisy(peak(t, 5, 2, 1e-4, 1), 0.1))
    assert_allclose(fit.params_, [5, 2, 1e-4, 1], rtol=0.05)


def test_a_noisy_model_in_blocks():
    fit = Regressor(lambda x, a, k: decay(x, np.float32(a), k).astype(np.float32), p0=[1, 1])
    assert_allclose(fit.fit(t, y).params_, curve_fit(decay, t, y)[0], rtol=1e-4)


def test_the_jacobian_is_never_held():
    many = np.linspace(0, 4, 1_000_000)
    observed = noisy(decay(many, 3, 0.7), 0.1)
    tracemalloc.start()
    Regressor(decay, p0=[1, 1]).fit(many, observed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < many.nbytes / 2
