"""Slips in labels and columns are named with their mend, and the mend gives the right answer."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor
from sklearn_mcwal import Increasing, models

rng = np.random.default_rng(0)
store = np.arange(120) % 6
x = rng.uniform(0, 8, 120)
y = 2 * x + np.array([-3, 1, 4, -2, 2, -1])[store] + rng.normal(0, 0.3, 120)
X = pd.DataFrame({"x": x, "store": store})
NAMED = X.assign(store=[f"Shop {k}" for k in store])


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def mixed(data=X):
    return Regressor("a + b*x", by="store", random=["a"]).fit(data, y)


def row(label):
    return pd.DataFrame({"x": [3.0], "store": [label]})


@pytest.mark.parametrize(
    ("data", "slip", "known"),
    [
        (X, "4", 4),
        (X, "4.0", 4),
        (X.astype({"store": str}), 4, "4"),
        (X.astype({"store": str}), 4.0, "4"),
        (NAMED, "shop 4 ", "Shop 4"),
        (NAMED, "Shop4", "Shop 4"),
    ],
)
@pytest.mark.parametrize("is_additive", [False, True])
def test_a_new_label_that_looks_like_a_known_one_is_questioned(data, slip, known, is_additive):
    data = data.astype({"store": "category"})
    fit = Regressor(models.Additive()).fit(data, y) if is_additive else mixed(data)
    with pytest.warns(UserWarning, match=f"'store'.*{slip!r} for {known!r}.*astype"):
        found = fit.predict(row(slip))
    with no_warning():
        assert_allclose(found, fit.predict(row(44)))
        assert_allclose(fit.predict(row(known)), 8, atol=0.3)


def test_stray_text_among_numbers_is_named():
    text = pd.DataFrame({"x": x.round(1).astype(str)})
    with pytest.warns(UserWarning, match=r"'x'.*all spell numbers.*to_numeric"):
        Regressor(models.Additive()).fit(text, y)
    text.loc[3, "x"] = "?"
    with pytest.warns(UserWarning, match=r"'x'.*'\?' in row 3.*to_numeric"):
        Regressor(models.Additive()).fit(text, y)
    mended = text.assign(x=pd.to_numeric(text["x"], errors="coerce"))
    with no_warning():
        Regressor(models.Additive()).fit(text.astype("category"), y)
        Regressor(models.Additive()).fit(X.astype({"store": str}).assign(on=x > 4), y)
        assert "s(x)" in Regressor(models.Additive(), nan_policy="omit").fit(mended, y).smoothing_


def test_a_column_that_names_the_rows_is_questioned():
    with pytest.warns(UserWarning, match=r"'id'.*120 labels in 120 rows.*drop\(columns='id'\)"):
        Regressor(models.Additive()).fit(X.assign(id=[f"r{i}" for i in range(120)]), y)


@pytest.mark.parametrize("by", [None, "store"])
@pytest.mark.parametrize(
    ("model", "name"),
    [(models.Additive(), "intercept"), (models.Linear(), "intercept"), ("a + b*x", "a")],
)
def test_a_column_in_random_gets_the_spelling_that_works(model, name, by):
    with pytest.raises(ValueError, match=rf"column of X.*by='store', random=\['{name}'\]"):
        Regressor(model, by=by, random=["store"]).fit(NAMED, y)
    fit = Regressor(model, by="store", random=[name]).fit(NAMED, y)
    assert_allclose(fit.predict(row("Shop 4")), 8, atol=0.3)


def test_too_many_labels_point_to_random():
    many = pd.DataFrame({"x": rng.random(1800), "store": [f"s{i % 600}" for i in range(1800)]})
    target = many["x"] + np.sin(np.arange(1800) % 600) + rng.normal(0, 0.1, 1800)
    with pytest.raises(ValueError, match=r"may have 500.*random=\['intercept'\]"):
        Regressor(models.Additive()).fit(many, target)
    fit = Regressor(models.Additive(), by="store", random=["intercept"]).fit(many, target)
    assert fit.random_covariance_.iloc[0, 0] == pytest.approx(0.5, rel=0.05)


def test_an_ode_says_which_column_is_its_time():
    runs = pd.DataFrame({"temp": np.repeat([1.0, 2], 6), "time": np.tile(np.arange(6.0), 2)})
    left = np.exp(-0.2 * runs["temp"] * runs["time"])
    ode = models.ODE({"A": "-k*temp*A"}, {"A": 1})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = Regressor(ode, p0=[0.1]).fit(runs, left)
    assert sum("time from 'temp'" in str(each.message) for each in caught) == 1
    assert "time is 'temp', the first column" in fit.message_
    with no_warning():
        assert "time is 'time'" in Regressor(ode).fit(runs[["time", "temp"]], left).message_
        fit = Regressor(ode.set_params(feature="time")).fit(runs, left)
    assert "first column" not in fit.message_
    assert_allclose(fit.params_, 0.2, rtol=1e-5)


@pytest.mark.parametrize("is_boolean", [False, True])
def test_a_shape_on_labels_says_how_to_make_numbers(is_boolean):
    cut = pd.Series(x > 4 if is_boolean else pd.cut(x, 5))
    fit = Regressor(models.Additive(), Increasing("cut"))
    with pytest.raises(ValueError, match=r"\.cat\.codes.*\.astype\(int\)"):
        fit.fit(pd.DataFrame({"cut": cut}), -y)
    mended = pd.DataFrame({"cut": cut.astype(int) if is_boolean else cut.cat.codes})
    assert_allclose(fit.fit(mended, -y).predict(mended), -y.mean(), rtol=1e-5)


@pytest.mark.parametrize("other", [x, "text", np.where(x > 4, np.nan, x)], ids=range(3))
@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_a_formula_of_labels_needs_no_other_column(other, nan_policy):
    fit = Regressor("a[store]", nan_policy=nan_policy).fit(X.assign(x=other), y)
    means = pd.Series(y).groupby(store).transform("mean")
    assert_allclose(fit.predict(X[["store"]]), means)
    assert np.isfinite(fit.predict_interval(X[["store"]])).all()


@pytest.mark.parametrize("new", [row(None), X[["x"]]], ids=["blank", "absent"])
def test_a_missing_label_points_to_the_population(new):
    with pytest.raises(ValueError, match="population's curve, give any label"):
        mixed().predict(new)
    with pytest.raises(ValueError, match="store") as caught:
        Regressor("a + b*x", by="store").fit(X, y).predict(new)
    assert "population" not in str(caught.value)


def test_a_new_label_is_read_backwards_from_the_band_of_predict():
    fit = mixed(NAMED)
    found = fit.inverse_predict([8, 8], over=(-20, 30), group=["Shop 2", "new"])
    assert_allclose(found.iloc[:1], fit.inverse_predict(8, over=(-20, 30), group="Shop 2"))
    assert_allclose(found.iloc[1:], fit.inverse_predict(8, over=(-20, 30)))
    new = pd.DataFrame({"x": found.iloc[1].to_numpy(), "store": "new"})
    lower, upper = fit.predict_interval(new)
    assert_allclose([fit.predict(new)[0], upper[1], lower[2]], 8)
    with pytest.warns(UserWarning, match="'shop 2' for 'Shop 2'"):
        fit.inverse_predict(8, group="shop 2")


def test_readings_beyond_the_curve_are_counted():
    fit = Regressor("a + b*x").fit(X, y)
    readings = [-9, 5, np.nan, 40, 50]
    with pytest.warns(UserWarning, match="3 of 5 readings: 1 below and 2 above.*over=") as caught:
        found = fit.inverse_predict(readings)
    assert [each.filename for each in caught] == [__file__]
    assert found["x"].isna().tolist() == [True, False, True, True, True]
    with no_warning():
        found = fit.inverse_predict(readings, over=(-50, 50))
    assert_allclose(found["x"], (readings - fit.params_[0]) / fit.params_[1])


@pytest.mark.parametrize(
    ("model", "values", "text"),
    [
        (models.Hill(asymmetric=True), [1, 5, 2, 3, 0.5], "1 + 4/(1 + 3*(2/x)^3)^0.5"),
        ("2*a*x/b - (a - b)^2 + where(a > b, x, -x)", [1, 3], "2*x/3 - 4 - x"),
        ("exp(-a)*x + x^-b + min(x, 1/a)", [0, 2], "x + x^(-2) + min(x, 1/0)"),
    ],
)
def test_a_formula_has_its_constants_worked_out(model, values, text):
    names = ["a", "b"] if isinstance(model, str) else model.parameters
    fit = Regressor(model, fixed=dict(zip(names, values)))
    with warnings.catch_warnings(action="ignore"):  # the curve is far from these data
        assert fit.fit(x, y).to_formula() == text


WIDE = NAMED.assign(side=np.where(x > 4, "u", "v"), **{f"z{k}": rng.random(120) for k in range(5)})


@pytest.mark.parametrize(
    ("model", "options", "most"),
    [
        ("s(x, period=4) + a[store]", {}, 7000),
        (models.Spline() + "a[store]", {}, 1500),
        ("s(x, k=5) + s(z0, k=5)", {"by": "side", "shared": ["s(x).*"]}, 2500),
        ("a + s(x, k=5)", {"by": "store", "random": ["a"]}, 1100),
        (models.Spline(2), {"by": "store", "random": ["b0"]}, 3500),
        (models.Additive(), {}, 20_000),
    ],
    ids=range(6),
)
def test_a_formula_has_common_terms_once_and_reads_back(model, options, most):
    fit = Regressor(model, **options).fit(WIDE, y)
    text = fit.to_formula()
    assert len(text) < most
    new = pd.concat([WIDE, WIDE.assign(store="new")]) if "random" in options else WIDE
    again = Regressor(f"one*({text})", fixed={"one": 1}).fit(new, fit.predict(new))
    assert_allclose(again.predict(new), fit.predict(new), atol=1e-10)


def test_a_formula_too_long_to_read_back_says_so():
    many = pd.DataFrame({"well": np.arange(8000) // 2, "x": np.tile([1.0, 2], 4000)})
    fit = Regressor("a*x", by="well").fit(many, rng.random(8000))
    with pytest.warns(UserWarning, match="at most 100,000"):
        fit.to_formula()
