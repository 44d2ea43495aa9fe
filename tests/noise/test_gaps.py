"""Missing values, blank rows and rows of no weight: the same fit as without them."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from common import Regressor, noisy
from group_cases import START, decay, wells
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from sklearn_mcwal import models

t = np.linspace(0, 5, 30)
FRAME = pd.DataFrame({"x": t, "y": noisy(decay(t, 3, 0.7, 0.2), 0.03), "w": 1 + t, "note": None})


def with_gaps(frame, **rows):
    return frame.assign(
        **{name: frame[name].mask(frame.index.isin(at)) for name, at in rows.items()}
    )


def assert_same(fit, truth):
    assert_allclose([fit.params_, fit.stderr_], [truth.params_, truth.stderr_], rtol=2e-5)
    assert fit.dof_ == truth.dof_


@pytest.mark.parametrize("model", [decay, "a*exp(-k*x) + c", models.Spline(feature="x")])
def test_omitted_rows_are_counted_and_predict_nan(model):
    data = with_gaps(FRAME, x=[3], y=[0, 7], w=[9])
    kept = data.dropna(subset=["x", "y", "w"])
    fit = Regressor(model, nan_policy="omit").fit(data, data["y"], data["w"])
    truth = Regressor(model).fit(kept, kept["y"], kept["w"])
    assert_same(fit, truth)
    assert "missing values: 4 readings" in str(fit.summary())
    for values in (*fit.predict(data, return_std=True), *fit.predict_interval(data, sigma=1)):
        assert np.flatnonzero(np.isnan(values)).tolist() == [3]
    assert fit.score(data, data["y"], data["w"]) == pytest.approx(
        truth.score(kept, kept["y"], kept["w"])
    )


def test_an_output_keeps_the_rows_that_another_lacks():
    Y = np.c_[with_gaps(FRAME, y=[1, 2])["y"], FRAME["y"]]
    fit = Regressor(models.Polynomial(3), nan_policy="omit").fit(t, Y)
    assert_allclose(fit.params_[4:], np.polyfit(t, FRAME["y"], 3)[::-1])
    assert fit.dof_ == 58 - 8


def test_a_model_that_looks_across_rows_still_sees_a_row_with_no_y():
    y = with_gaps(pd.DataFrame({"y": 2 * np.cumsum(t)}), y=[5])["y"]
    fit = Regressor(lambda x, a: a * np.cumsum(x), nan_policy="omit").fit(t, y)
    assert fit.params_[0] == pytest.approx(2)


def test_blank_rows_and_rows_of_no_weight_need_no_policy():
    data = with_gaps(FRAME, x=[4], y=[4], w=[4]).astype({"x": object, "y": object})
    data.loc[6, ["x", "y", "w"]] = "n/a", np.inf, 0
    kept = FRAME.drop([4, 6])
    fit = Regressor(decay).fit(data, data["y"], data["w"], sigma=1.0 * (data.index != 6))
    assert_same(fit, Regressor(decay).fit(kept, kept["y"], kept["w"]))
    assert "1 blank row" in str(fit.summary())
    assert fit.score(data, data["y"], data["w"]) == pytest.approx(
        fit.score(kept, kept["y"], kept["w"])
    )


@pytest.mark.parametrize(
    ("policy", "value", "words"),
    [
        ("raise", np.nan, "row 2.*nan_policy"),
        ("omit", np.inf, "inf in row 2"),
        ("omit", "?", "'.' in row 2"),
        ("drop", 1, "nan_policy must be"),
    ],
)
def test_other_faults_are_still_errors(policy, value, words):
    with pytest.raises(ValueError, match=words):
        Regressor(decay, nan_policy=policy).fit(t, [1, 2, value, *t[3:]])


def test_dask_chunks_may_be_wholly_missing():
    data = with_gaps(FRAME, x=range(5), y=[12])
    x, y = (da.from_array(data[name].to_numpy(), 5) for name in "xy")
    fit = Regressor(decay, nan_policy="omit").fit(x, y)
    assert_same(fit, Regressor(decay, nan_policy="omit").fit(data, data["y"]))
    assert "6 readings" in str(fit.summary())
    assert np.isnan(fit.predict(x).compute()).sum() == 5


@pytest.mark.parametrize("shared", [None, ["k"]])
@pytest.mark.parametrize("n_groups", [3, 15])
def test_groups(n_groups, shared):
    X, y = wells(n_groups, rate=0.8)
    data = with_gaps(X.assign(y=y), x=[0], y=[1, 2], well=[3])
    kept, options = data.dropna(), {"by": "well", "shared": shared, "p0": START}
    fit = Regressor(decay, nan_policy="omit", **options).fit(data, data["y"])
    truth = Regressor(decay, **options).fit(kept, kept["y"])
    assert_same(fit, truth)
    assert "4 readings" in str(fit.summary())
    assert np.flatnonzero(np.isnan(fit.predict_interval(data)[0])).tolist() == [0, 3]
    assert fit.score(data, data["y"]) == pytest.approx(truth.score(kept, kept["y"]))
    if not shared:
        lazy = dd.from_pandas(data, npartitions=3)
        on_dask = Regressor(decay, nan_policy="omit", **options).fit(lazy, lazy["y"])
        assert_same(on_dask, truth)
        assert on_dask._record["intake"] == fit._record["intake"]


def test_a_group_with_nothing_left_fails_alone():
    X, y = wells(3)
    X.loc[X["well"] == 1, "x"] = np.nan
    with pytest.warns(ConvergenceWarning, match="missing"):
        fit = Regressor(decay, by="well", nan_policy="omit").fit(X, y)
    assert fit.group_table()["status"].tolist() == ["converged", "failed", "converged"]


def test_the_estimator_checks_pass_with_the_tag_for_nan():
    fit = Regressor(nan_policy="omit")
    assert fit.__sklearn_tags__().input_tags.allow_nan
    results = check_estimator(fit, on_skip=None, on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
