"""Separate fits on the workers of a real cluster."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from common import Regressor
from distributed import Client, LocalCluster
from group_cases import START, TEXT, wells


@pytest.fixture(scope="module", autouse=True)
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as local, Client(local):
        yield


def test_columns_of_y():
    rng, x = np.random.default_rng(0), np.linspace(0, 5, 16)
    Y = 3 * np.exp(-np.outer(x, rng.uniform(0.5, 1, 50))) + rng.normal(0, 0.03, (16, 50))
    sigma = rng.uniform(0.02, 0.04, Y.shape)
    fit = Regressor(TEXT, "a + c <= 3", p0=START, by_output=True)
    expected = fit.fit(x, Y, sigma=sigma).group_table()
    found = fit.fit(x, da.from_array(Y, chunks=(8, 22)), sigma=sigma).group_table()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-6)


def test_groups_that_span_partitions_keep_the_order_of_their_rows():
    def running(x, a, b):
        return a * np.cumsum(x) + b

    X, y = wells(9)
    data = X.assign(well=X["well"].map("w{}".format), y=y, w=np.linspace(1, 2, len(y)))
    fit = Regressor(running, by="well", p0=[1, 1])
    expected = fit.fit(data[["x", "well"]], y, data["w"]).group_table(), str(fit.summary())
    lazy = dd.from_pandas(data, npartitions=4)
    fit.fit(lazy[["x", "well"]], lazy["y"], lazy["w"])
    pd.testing.assert_frame_equal(fit.group_table(), expected[0])
    assert str(fit.summary()) == expected[1]
    with pytest.raises(TypeError, match="Only separate fits"):
        fit.set_params(shared=["a"]).fit(lazy[["x", "well"]], lazy["y"])
