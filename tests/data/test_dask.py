"""Dask arrays and joblib's Dask backend, on a real cluster of two processes."""

import dask.array as da
import joblib
import numpy as np
import pytest
from common import Regressor, decay, noisy
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_mcwal import Decreasing
from sklearn_mcwal.models import Polynomial, Spline

t = np.linspace(0, 4, 60_000)
y = noisy(decay(t, 3, 0.7), 0.1)


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize(
    "options",
    [
        {"model_fn": lambda x, a, k: a * np.exp(-k * x), "p0": [1, 1]},
        {"model_fn": "a*exp(-k*x)", "constraints": "a*k == 2", "loss": "huber"},
        {"model_fn": Spline(), "constraints": Decreasing()},
        {},
    ],
)
def test_chunks_give_the_result_in_memory(options):
    X, sigma = da.from_array(t[:, None], 15_000), da.from_array(1 + t, 25_000)
    fit = Regressor(**options).fit(X, da.from_array(y, 20_000), 1.0 * (t > 0.5), sigma)
    truth = Regressor(**options).fit(t[:, None], y, 1.0 * (t > 0.5), 1 + t)
    assert_allclose(fit.params_, truth.params_, rtol=1e-6)
    assert_allclose(fit.stderr_, truth.stderr_, rtol=1e-4)
    assert fit.dof_ == truth.dof_
    lazy = fit.predict(X, return_std=True)
    assert all(isinstance(part, da.Array) for part in lazy)
    assert_allclose(da.compute(*lazy), truth.predict(t[:, None], return_std=True), rtol=1e-4)


def test_no_process_sees_all_the_rows():
    def model(x, a, k):
        assert len(x) <= 10_000
        return a * np.exp(-k * x)

    X = da.from_array(t, 10_000)
    assert_allclose(Regressor(model).fit(X[X >= 0], y).params_, [3, 0.7], rtol=0.01)


def test_a_bad_entry_is_named_by_its_row():
    X = da.from_array(np.where(np.arange(len(t)) == 31_000, np.nan, t), 15_000)
    with pytest.raises(ValueError, match=r"X has a missing value.*row 31000"):
        Regressor("a*x").fit(X, y)


def test_rows_that_depend_on_each_other_are_refused():
    with pytest.raises(ValueError, match="chunk by chunk"):
        Regressor(lambda x, a, b: a * np.cumsum(x) + b, p0=[1, 1]).fit(da.from_array(t, 15_000), y)


def test_starts_and_searches_run_through_joblib():
    few, observed = t[::600], y[::600]
    starts = Regressor(lambda x, a, k: a * np.exp(-k * x), n_starts=6, n_jobs=2)
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(Regressor(Polynomial()), {"model_fn__degree": [1, 3]}, cv=folds, n_jobs=2)
    with joblib.parallel_config(backend="dask"):
        on_cluster = starts.fit(few, observed).params_
        assert search.fit(few, observed).best_params_ == {"model_fn__degree": 3}
    assert_allclose(on_cluster, starts.set_params(n_jobs=None).fit(few, observed).params_)
