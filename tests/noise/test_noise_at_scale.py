"""Each noise model gives the same fit by group, in lockstep, in blocks and under Dask."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from common import Regressor
from numpy.testing import assert_allclose

from sklearn_mcwal._core.problem import Specification
from sklearn_mcwal._fitting import single_problem
from sklearn_mcwal._solving import separate

NOISES = ["poisson", "binomial", "relative", "power"]


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def readings(noise, x, shape):
    """Return y, its weights, and the estimator's options."""
    rng, height = np.random.default_rng(0), 0.8 if noise == "binomial" else 200
    mean = np.broadcast_to(height * decay(x, 1, 0.8, 0.03), shape[::-1]).T
    options = {"noise": noise, "p0": [height, 1, height / 20], "bounds": {"c": (0, None)}}
    if noise == "binomial":
        return rng.binomial(200, mean) / 200, 200, options
    y = rng.poisson(mean) if noise == "poisson" else mean * rng.normal(1, 0.05, shape)
    return y, None, options


def assert_same(one, other, names=("params_", "stderr_", "cost_")):
    for name in names:
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-4)


@pytest.mark.parametrize("noise", NOISES)
def test_separate_fits_in_lockstep_are_those_of_a_loop(noise, monkeypatch):
    x = np.linspace(0, 6, 40)
    Y, weights, options = readings(noise, x, (40, 14))
    options["constraints"] = f"a*k == {0.8 * options['p0'][0]}"
    monkeypatch.setattr(separate, "fit_one", None)  # no group may need the full solver
    fit = Regressor(decay, by_output=True, **options).fit(x, Y, weights)
    table, bands = fit.group_table(), np.array(fit.predict_interval(x))
    for g in (0, 13):
        alone = Regressor(decay, **options).fit(x, Y[:, g], weights)
        assert_allclose(
            table.iloc[g, :7].astype(float), [*alone.params_, *alone.stderr_, alone.cost_], 1e-4
        )
        assert_allclose(bands[:, :, g], alone.predict_interval(x), rtol=1e-4)
        if noise == "power":
            assert fit.noise_power_[g] == pytest.approx(alone.noise_power_, rel=1e-4)
    lazy = Regressor(decay, by_output=True, **options).fit(x, da.from_array(Y, (40, 14)), weights)
    assert_same(lazy, fit)


@pytest.mark.parametrize("noise", NOISES)
def test_a_shared_fit_is_the_same_by_either_path(noise, monkeypatch):
    x = np.linspace(0, 6, 20)
    Y, weights, options = readings(noise, x, (20, 12))
    X = pd.DataFrame({"x": np.tile(x, 12), "well": np.arange(12).repeat(20)})
    fits = []
    for quick in (True, False):
        monkeypatch.setattr(Specification, "suits_lockstep", lambda *_, quick=quick: quick)
        fit = Regressor(decay, by="well", shared=["k"], **options)
        fits.append(fit.fit(X, Y.T.ravel(), weights))
    assert len(fits[0].history_["cost"]) == 1
    assert_same(*fits)
    assert_allclose(*(fit.group_table()["cost"] for fit in fits), rtol=1e-4)
    assert_allclose(*(fit.predict_interval(X) for fit in fits), rtol=1e-4)
    assert_allclose(*(fit._record["log_likelihood"] for fit in fits), rtol=1e-6)


@pytest.mark.parametrize("noise", NOISES)
def test_blocks_and_dask_give_the_fit_of_all_rows_at_once(noise, monkeypatch):
    x = np.linspace(0, 6, 40_000)
    y, weights, options = readings(noise, x, x.shape)
    blocked = Regressor(decay, **options).fit(x, y, weights)
    lazy = Regressor(decay, **options).fit(
        da.from_array(x, 20_000), da.from_array(y, 20_000), weights
    )
    monkeypatch.setattr(single_problem, "BLOCK_ROWS", 10**6)
    whole = Regressor(decay, **options).fit(x, y, weights)
    assert_same(blocked, whole)
    assert_same(lazy, whole)
    band = [end.compute() for end in lazy.predict_interval(da.from_array(x[::999], 20))]
    assert_allclose(band, whole.predict_interval(x[::999]), rtol=1e-5)
