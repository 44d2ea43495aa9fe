"""Input that is probably a slip is questioned, other libraries' forms work, and advice is apt."""

import math

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor
from sklearn_mcwal import Increasing

x = np.linspace(0.5, 8, 24)
y = 4 * np.exp(-0.4 * x)
arms = pd.DataFrame({"x": np.tile(x, 2), "arm": np.repeat(["placebo", "sérum"], 24)})
both = np.r_[y, 3 * y]


def decay(x, a, k):
    return a * np.exp(-k * x)


@pytest.mark.parametrize("slip", [" sérum", "SÉRUM", "se\u0301rum"])
def test_labels_that_nearly_agree_are_named_and_kept_apart(slip):
    table = arms.assign(arm=np.where(arms.index > 35, slip, arms["arm"]))
    with pytest.warns(UserWarning, match="differ only by a space"):
        assert len(Regressor(decay, by="arm").fit(table, both).groups_) == 3


def test_errors_by_the_name_of_each_output():
    Y, bars = pd.DataFrame({"u": y, "v": 2 * y}), pd.Series({"v": 0.2, "u": 0.1})
    fit = Regressor(decay, by_output=True, absolute_sigma=True)
    expected = fit.fit(x, Y, sigma=[[0.1, 0.2]]).stderr_
    assert_allclose(fit.fit(x, Y, sigma=bars).stderr_, expected)
    with pytest.warns(UserWarning, match="another order"):
        fit.score(x, Y[["v", "u"]])
    with pytest.warns(UserWarning, match="as y is square"):
        fit.fit(x[:2], Y[:2], sigma=bars)


@pytest.mark.parametrize(
    ("fit", "arguments", "words"),
    [
        (Regressor(decay, "a == 4.5 +- 0.5"), {}, "priors"),
        (Regressor("v ~ v*exp(-k*x)"), {}, "both sides"),
        (Regressor(decay), {"x_sigma": 0.1}, "without sigma"),
    ],
)
def test_a_likely_slip_keeps_its_result_with_a_warning(fit, arguments, words):
    with pytest.warns(UserWarning, match=words):
        assert_allclose(fit.fit(x, y, **arguments).params_, [4, 0.4], rtol=1e-5)


def test_lmfit_parameters_that_the_function_does_not_take():
    lmfit = pytest.importorskip("lmfit")
    start = lmfit.create_params(a=3, area={"value": 8, "max": 9}, k={"expr": "a/area"})
    fit, peer = Regressor(decay, p0=start).fit(x, y), lmfit.Model(decay).fit(y, start, x=x)
    assert fit.named_params_ == pytest.approx(peer.params.valuesdict(), rel=1e-4)
    assert fit.dof_ == len(x) - 2
    with pytest.warns(UserWarning, match="lmfit clips"):
        Regressor(decay, p0=lmfit.create_params(a=1, k={"expr": "a/10", "max": 9})).fit(x, y)


def test_a_value_for_each_label():
    options = {"p0": {"k": [1, 2]}, "bounds": {"k": [(0, 1), (0.5, 3)]}}
    fit = Regressor(decay, by="arm", fixed={"a": {"placebo": 4, "sérum": 12}}, **options)
    assert_allclose(fit.fit(arms, both).params_, [4, 12, 0.4, 0.5], rtol=1e-6)
    with pytest.raises(ValueError, match="has 3 values"):
        Regressor(decay, by="arm", p0={"a": [1, 2, 3]}).fit(arms, both)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("math.remainder(x, 3)", np.vectorize(math.remainder)(x, 3)),
        ("pnorm(-9*x, log.p=TRUE)", special.log_ndtr(-9 * x)),
        ("log(plogis(-200*x))", special.log_expit(-200 * x)),
        ("dnorm(x, 0, 0.1, log=TRUE)", stats.norm.logpdf(x, 0, 0.1)),
    ],
)
def test_functions_keep_their_meaning(text, truth):
    assert_allclose(Regressor(f"a*{text}").fit(x, 2 * truth).predict(x), 2 * truth)


def test_labels_of_other_frames_keep_their_digits_and_order():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    ids = [2**60] * 24 + [2**60 + 1] * 23 + [None]
    fit = Regressor(decay, by="arm", nan_policy="omit")
    assert len(fit.fit(polars.DataFrame({"x": arms["x"], "arm": ids}), both).groups_) == 2
    ranked = arms.astype({"arm": pd.CategoricalDtype(["sérum", "placebo"], ordered=True)})
    assert fit.fit(arrow.RecordBatch.from_pandas(ranked), both).groups_[0] == "sérum"


def test_labels_with_commas_keep_their_groups_apart():
    table = arms.assign(arm=np.repeat(["p, q", "p"], 24), site=np.repeat(["r", "q, r"], 24))
    found = Regressor(decay, by=["arm", "site"]).fit(table, both).named_params_
    assert (found["a['p, q', r]"], found["a[p, 'q, r']"]) == pytest.approx((4, 12))


def test_a_function_takes_a_column_of_labels():
    fit = Regressor(lambda arm, x, a, k: np.where(arm == "placebo", 1, 3) * decay(x, a, k))
    assert_allclose(fit.fit(arms, both).params_, [4, 0.4], rtol=1e-6)
    assert_allclose(fit.predict(arms[30:]), both[30:], rtol=1e-6)
    with pytest.raises(ValueError, match="not in the data given to fit"):
        fit.predict(arms.assign(arm="other"))


def test_a_backend_that_has_only_pickle():
    with joblib.parallel_config(backend="multiprocessing"):
        fit = Regressor("a*exp(-k*x)", by="arm", n_jobs=2).fit(arms, both)
    assert_allclose(fit.params_, [4, 12, 0.4, 0.4], rtol=1e-6)


def unsorted_times(t, k):
    return integrate.solve_ivp(lambda _, c: -k * c, (0, 9), [4.0], t_eval=t).y[0]


@pytest.mark.parametrize(
    ("fit", "data", "words"),
    [
        (Regressor(lambda p, t: decay(t, *p), p0=[3, 1]), (x, y, None, 1, 0.1), "parameters first"),
        (Regressor(unsorted_times, p0=[1]), (x[::-1], y), r"t_eval[^\n]*$"),
        (Regressor("a*x0"), (np.ones((2, 5, 5)), np.ones((5, 5))), "ravel"),
        (Regressor("a[arm]*exp(-k*x)", Increasing("time")), (arms, both), "'time'"),
        (Regressor("a[arm]*x"), (arms.assign(arm=None), both), "blank in every row"),
        (Regressor("a*x"), ([1, 2], ["< 0.5", "2"]), "censored"),
        (Regressor("SSmicmen(x, V, K)"), (x, y), "MichaelisMenten"),
        (Regressor('b*x*(arm == "placebo")'), (arms, both, None, 1, {"x": 0.1}), "0s and 1s"),
    ],
)
def test_advice_points_at_the_cause(fit, data, words):
    with pytest.raises(ValueError, match=words):
        fit.fit(*data)
