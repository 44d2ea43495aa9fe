"""Each curve, band and reading is drawn where it belongs, and is named for what it is."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from common import Regressor
from numpy.testing import assert_allclose

from sklearn_mcwal import FitDisplay, ResidualDisplay, models

DECAY = "a*exp(-k*t)"
DOSED = "a*dose*exp(-k*t)"
TIMES = pd.DataFrame({"t": np.linspace(0, 10, 60)})
CURVE = 10 * np.exp(-0.4 * TIMES["t"].to_numpy())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def noise(count, sd=1.0):
    return sd * np.random.default_rng(0).normal(size=count)


def drawn(ax):
    return {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}


def dosed(doses):
    X = pd.DataFrame({"t": np.tile([0, 1, 2, 4.0], len(doses)), "dose": np.repeat(doses, 4)})
    return X, X["dose"] * np.exp(-0.5 * X["t"]) + noise(len(X), 0.1)


def assert_apart(ax):
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.get_xticklabels() if text.get_text()]
    assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize("options", [{}, {"panels": True, "feature": "t"}])
def test_a_band_runs_to_the_foot_of_a_log_axis(options):
    y = CURVE + noise(60, 0.4)
    fit = Regressor(DECAY).fit(TIMES, y)
    display = FitDisplay.from_estimator(fit, TIMES, y, kind="prediction", yscale="log", **options)
    ax = display.ax_
    least = min(y[y > 0].min(), fit.predict(TIMES).min())
    foot, top = ax.get_ylim()
    assert foot == pytest.approx(least / (ax.dataLim.y1 / least) ** 0.05)
    assert y.max() < top < 2 * y.max()
    band = ax.transData.transform_path(display.band_.get_paths()[0])
    assert np.isfinite(band.vertices).all()
    assert band.contains_point(ax.transData.transform((9, 1.01 * foot)))
    assert not band.contains_point(ax.transData.transform((2, 1)))
    assert_allclose(drawn(ax)["Off the scale"].get_xdata(), TIMES["t"][y <= 0])


def test_each_of_a_few_doses_has_its_curve_and_its_own_readings():
    X, y = dosed([1, 10, 100])
    fit = Regressor(DOSED).fit(X, y)
    ax = FitDisplay.from_estimator(fit, X, y, feature="t").ax_
    for dose, line in zip([1, 10, 100], ax.lines, strict=True):
        assert_allclose(drawn(ax)[f"dose = {dose}"].get_offsets()[:, 1], y[X["dose"] == dose])
        grid, curve = line.get_data()
        assert_allclose(curve, fit.predict(pd.DataFrame({"t": grid, "dose": dose})))
    panels = FitDisplay.from_estimator(fit, X, y, feature="t", panels=True).axes_
    assert [ax.get_title() for ax in panels] == ["dose = 1", "dose = 10", "dose = 100"]


@pytest.mark.parametrize("panels", [False, True])
def test_readings_that_move_say_where_to(panels):
    X, y = dosed(np.arange(1, 20))
    fit = Regressor(DOSED).fit(X, y)
    ax = FitDisplay.from_estimator(fit, X, y, feature="t", panels=panels).ax_
    moved = y - fit.predict(X) + fit.predict(X.assign(dose=10))
    assert_allclose(drawn(ax)["Data, adjusted to dose = 10"].get_offsets()[:, 1], moved)


def test_a_few_labels_stay_apart_and_stay_text():
    X, y = dosed(np.arange(1, 11))
    X = pd.concat([X.assign(site="$\\bad$"), X.assign(site="b")], ignore_index=True)
    y = np.r_[y, y + 1]
    fit = Regressor(models.Additive()).fit(X, y)
    display = FitDisplay.from_estimator(fit, X, y, feature="t")
    display.figure_.canvas.draw()
    assert "site = $\\bad$, adjusted to dose = 5" in drawn(display.ax_)


def test_the_population_is_drawn_at_each_groups_own_dose():
    X, y = dosed([1, 2, 4, 8, 16])
    X["who"] = np.repeat(list("abcde"), 4)
    y *= np.repeat([1, 1.2, 0.8, 1.1, 0.9], 4)
    fit = Regressor(DOSED, by="who", random=["a"]).fit(X, y)
    axes = FitDisplay.from_estimator(fit, X, y, panels=True).axes_
    for dose, ax in zip([1, 2, 4, 8, 16], axes, strict=True):
        grid, curve = drawn(ax)["Population"].get_data()
        assert_allclose(curve, fit.predict(pd.DataFrame({"t": grid, "dose": dose, "who": "new"})))
    legend = FitDisplay.from_estimator(fit, X, y).ax_.get_legend()
    assert legend.get_title().get_text() == "Population at dose = 4"


@pytest.mark.parametrize(("count", "step", "angle"), [(2, 1, 0), (6, 1, 90), (40, 2, 90)])
def test_the_labels_of_a_term_do_not_overprint(count, step, angle):
    labels = [f"place {k:02}" for k in range(count)]
    X = pd.DataFrame({"site": labels * 5})
    y = noise(len(X))
    ax = FitDisplay.from_estimator(Regressor(models.Additive()).fit(X, y), X, y, panels=True).ax_
    assert_apart(ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == labels[::step]
    assert ax.get_xticklabels()[0].get_rotation() == angle


def test_an_outlier_does_not_flatten_a_terms_panel():
    X = pd.DataFrame({"t": np.linspace(0, 1, 400)})
    y = X["t"].to_numpy() + noise(400, 0.1)
    y[200] = 30
    ax = FitDisplay.from_estimator(Regressor("a + b*t").fit(X, y), X, y, panels=True).ax_
    assert np.ptp(ax.get_ylim()) < 2
    assert_allclose(drawn(ax)["Off the scale"].get_xdata(), [X["t"][200]])


def test_a_crowd_lies_behind_the_curve():
    X = pd.DataFrame({"t": np.linspace(0, 1, 400)})
    y = noise(400)
    display = FitDisplay.from_estimator(Regressor("a + b*t").fit(X, y), X, y)
    assert display.scatter_.get_zorder() < display.line_.get_zorder()


def test_only_a_limit_that_the_curve_breaks_is_a_large_residual():
    y = CURVE + noise(60, 0.1)
    sides = np.zeros(60)
    fit = Regressor(DECAY).fit(TIMES, y)
    y[[0, 1, 58, 59]] = 3, 3, 5, 5
    sides[[0, 1, 58, 59]] = -1, 1, -1, 1
    display = FitDisplay.from_estimator(fit, TIMES, y, censored=sides)
    measured, below, above = (each.get_offsets()[:, 1] for each in display.residual_ax_.collections)
    residuals = y - fit.predict(TIMES)
    reach = np.abs(measured).max()
    assert_allclose(below, [residuals[0], reach])
    assert_allclose(above, [-reach, residuals[59]])


def test_each_label_of_noise_by_has_its_readings_and_its_band():
    X = TIMES.assign(m=["u", "v"] * 30)
    y = CURVE + noise(60, np.tile([0.06, 0.6], 30))
    fit = Regressor(DECAY, noise_by="m").fit(X, y)
    artists = drawn(FitDisplay.from_estimator(fit, X, y, kind="prediction").ax_)
    for label in "uv":
        assert_allclose(artists[f"m = {label}"].get_offsets()[:, 1], y[X["m"] == label])
        corners = artists[f"95% prediction band, m = {label}"].get_paths()[0].vertices
        limits = fit.predict_interval(pd.DataFrame({"t": [0], "m": label}))
        assert_allclose(np.unique(corners[corners[:, 0] == 0, 1]), np.ravel(limits))


def test_many_labels_of_noise_by_share_a_band_that_says_so():
    X = TIMES.assign(m=list("abcde") * 12)
    y = CURVE + noise(60, 0.2)
    fit = Regressor(DECAY, noise_by="m").fit(X, y)
    artists = drawn(FitDisplay.from_estimator(fit, X, y, kind="prediction").ax_)
    assert {"m = a", "m = e", "95% prediction band for an average reading"} <= set(artists)


def test_a_quantile_is_named():
    y = CURVE + noise(60, 0.2)
    fit = Regressor(DECAY, loss="quantile", quantile=0.9).fit(TIMES, y)
    legend = FitDisplay.from_estimator(fit, TIMES, y).ax_.get_legend()
    assert legend.get_title().get_text() == "Fit of the 0.9 quantile"


def test_a_long_table_has_a_curve_for_each_output():
    X = TIMES.assign(what=["fall", "rise"] * 30)
    y = np.where(X["what"] == "fall", CURVE, 10 - CURVE) + noise(60, 0.1)
    cases = models.Cases({"fall": DECAY, "rise": f"a - {DECAY}"}, output="what")
    ax = FitDisplay.from_estimator(Regressor(cases).fit(X, y), X, y).ax_
    assert_allclose(drawn(ax)["what = rise"].get_offsets(), np.c_[X["t"], y][1::2])


def test_crossed_labels_without_a_feature_show_every_reading():
    X = pd.DataFrame({"u": np.repeat(range(5), 4), "v": np.tile(range(4), 5)})
    y = X["u"] + X["v"] + noise(20, 0.3)
    fit = Regressor("a[u] + b[v]", random=["a", "b"], fixed={"b": 0}).fit(X, y)
    display = FitDisplay.from_estimator(fit, X, y)
    assert_allclose(display.scatter_.get_offsets(), np.c_[y, fit.predict(X)])
    lags = ResidualDisplay.from_estimator(fit, X, y).axes_[2]
    assert [text.get_text() for text in lags.texts] == ["No group has two rows"]


def test_large_fitted_values_do_not_overprint():
    y = 1e4 * (CURVE + noise(60, 0.1))
    assert_apart(ResidualDisplay.from_estimator(Regressor(DECAY).fit(TIMES, y), TIMES, y).ax_)
