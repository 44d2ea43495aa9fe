"""Answers that could be wrong without a word, and searches that could run without end."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from sklearn.exceptions import ConvergenceWarning

from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor
from sklearn_mcwal import Decreasing, Increasing, models
from sklearn_mcwal._solving import joint


def noise(sd, n, seed=0):
    return np.random.default_rng(seed).normal(0, sd, n)


@pytest.mark.parametrize("seed", range(3))
def test_a_shared_rate_starts_on_a_branch_and_not_between_two(seed):
    t, g = np.tile(np.geomspace(0.2, 24, 10), 10), np.arange(10).repeat(10)

    def oral(t, fast, slow, area):
        ka, ke = np.exp(fast), np.exp(slow)
        return area * ka * ke * (np.exp(-ke * t) - np.exp(-ka * t)) / (ka - ke)

    truth = np.r_[np.linspace(-0.5, 1.2, 10), -2.4, np.linspace(80, 140, 10)]
    y = oral(t, truth[g], truth[10], truth[11 + g]) + noise(0.2, 100)
    best = least_squares(lambda p: oral(t, p[g], p[10], p[11 + g]) - y, truth)
    fit = Regressor(oral, by="g", shared=["slow"], random_state=seed)
    assert fit.fit(pd.DataFrame({"t": t, "g": g}), y).cost_ == pytest.approx(best.cost, rel=1e-5)


@pytest.mark.parametrize("shared", [None, ["k"]])
def test_a_function_that_looks_at_its_whole_group(shared):
    def decay(x, a, k):
        return a * np.exp(-k * (x / 1000 if x.max() > 50 else x))

    t, g = np.tile(np.linspace(0, 4, 9), 12), np.arange(12).repeat(9)
    X, y = pd.DataFrame({"x": np.where(g == 5, 1000 * t, t), "g": g}), 7 * np.exp(-0.6 * t)
    fit = Regressor(decay, by="g", shared=shared, p0=[5, 1]).fit(X, y)
    assert_allclose(fit.group_table()["k"], 0.6, rtol=1e-6)
    assert_allclose(fit.predict(X), y, rtol=1e-6)


def test_a_shape_holds_in_rows_that_no_sample_has():
    X = pd.DataFrame(np.random.default_rng(1).random((90_000, 5)), columns=list("pqrst"))
    y = X["p"] * (X[list("qrst")].sum(axis=1) - 2.6)
    fit = Regressor("p*(b + bq*q + br*r + bs*s + bt*t)", Decreasing("p")).fit(X, y)
    assert (fit.predict(X.assign(p=1.0)) - fit.predict(X.assign(p=0.0))).max() < 1e-6


def test_signs_of_a_linear_model_as_shapes_are_its_bounds():
    X, y = noise(1, (60, 8)), noise(1, 60, 1)
    shaped = Regressor(None, [Increasing(j) for j in range(4)]).fit(X, y)
    bounded = Regressor(bounds={f"x{j}": (0, None) for j in range(4)}).fit(X, y)
    assert_allclose(shaped.params_, bounded.params_, atol=1e-10)


@pytest.mark.parametrize("start", [None, [-3]])
def test_a_line_with_errors_in_x_may_have_several_minima(start):
    x, y = np.array([30.0, 36, 53]), np.array([-17.0, 29, -14])
    x_sigma, sigma = np.array([9, 13, 26]), np.array([4.5, 6, 23])
    slopes = np.tan(np.linspace(-1.57, 1.57, 20_001))[:, None]
    costs = (np.square(y - slopes * x) / (sigma**2 + (slopes * x_sigma) ** 2)).sum(axis=1) / 2
    fit = Regressor("b*x", p0=start).fit(x, y, sigma=sigma, x_sigma=x_sigma)
    assert fit.cost_ == pytest.approx(costs.min(), rel=1e-5)


def test_a_profile_that_levels_off_is_infinite():
    x = np.linspace(0.3, 10, 100)
    y = 3 * np.exp(-x / 2) - 5 * np.exp(-x / 10) + noise(0.2, 100, 3)
    limit = Regressor("(p + q*x)*exp(-x/s)", p0=[-2, -1, 5]).fit(x, y)
    fit = Regressor("a*exp(-x/s) + b*exp(-x/t)", p0=[5, 2, -5, 5]).fit(x, y)
    assert (limit.cost_ - fit.cost_) / (fit.cost_ / fit.dof_) < 1  # the data allow the limit
    assert fit.profile_conf_int(x, y).loc["a", "upper"] == np.inf


def test_other_rows_of_a_function_whose_rows_interact():
    x = np.arange(1.0, 11)
    from_first = Regressor(lambda x, k: np.exp(-k * (x - x[0])), p0=[1]).fit(x, 0.8 ** (x - 1))
    assert_allclose(from_first.predict([1, 2.5]), 0.8 ** np.array([0, 1.5]), rtol=1e-6)
    with pytest.warns(UserWarning, match="the first row"):
        from_first.predict_interval([4.0, 6.0])
    running = Regressor(lambda x, a: a * np.cumsum(x), p0=[1]).fit(x, 2 * np.cumsum(x))
    assert running.score(x, 2 * np.cumsum(x)) == pytest.approx(1)
    with pytest.warns(UserWarning, match="the other rows"):
        running.predict(x[::2])


def test_a_partial_start_says_which_peak_is_which():
    x = np.linspace(0, 12, 200)
    y = sum(h * np.exp(-2 * (x - at) ** 2) for h, at in [(5, 2), (3, 6), (4, 10)])
    peaks = models.Gaussian() + models.Gaussian() + models.Gaussian()
    found = Regressor(peaks, p0={"center_1": 9.5, "center_3": 5}).fit(x, y).named_params_
    assert_allclose([found[f"center_{k}"] for k in "123"], [10, 2, 6], rtol=1e-5)


def test_separated_shares_have_no_best_fit():
    fit = Regressor("plogis(b*(x - m))", noise="binomial", p0=[1, 2.5])
    with pytest.warns(ConvergenceWarning, match="infinity"):
        fit.fit(np.arange(6), [0, 0, 0, 1, 1, 1], sample_weight=8)


@pytest.mark.parametrize("level", [0, 3])
def test_a_flat_line_has_no_rate(level):
    fit = Regressor("a*exp(-k*x) + c", p0=[9, 0.5, 1]).fit(np.arange(12), np.full(12, level))
    assert (fit.stderr_[1], fit.dof_) == (np.inf, 10)


def test_a_robust_fit_with_correlated_errors_ignores_the_order_of_the_rows():
    x, order = np.arange(20.0), np.random.default_rng(0).permutation(20)
    C, y = 0.7 ** np.abs(x[:, None] - x), 2 * x + noise(1, 20) + 30 * (x == 4)
    fit = Regressor("a + b*x", loss="huber")
    expected = fit.fit(x, y, sigma=C).params_
    assert_allclose(fit.fit(x[order], y[order], sigma=C[order][:, order]).params_, expected, 1e-5)


def test_the_inverse_sees_what_the_readings_resolve():
    x = np.r_[np.linspace(0, 100, 21), np.linspace(41.29, 41.33, 15)]
    fit = Regressor("x + h*exp(-((x - 41.31)/0.005)^2)").fit(
        x, x + 50 * np.exp(-(((x - 41.31) / 0.005) ** 2))
    )
    with pytest.raises(ValueError, match="more than once"):
        fit.inverse_predict([70])


def test_a_predicted_count_below_zero_is_questioned():
    fit = Regressor("a + b*x", noise="poisson").fit([0, 1, 2, 3], [9, 7, 4, 2])
    with pytest.warns(UserWarning, match="outside"):
        assert fit.predict([10])[0] < 0


def test_a_search_does_not_follow_an_integration_into_stiffness():
    t, calls = np.linspace(1, 10, 9), []

    def rate(_, p, k):
        calls.append(k)
        return k * (1 - p) ** 2

    def formed(t, k):
        return solve_ivp(rate, (0, 10), [0.0], t_eval=t, args=(k,), rtol=1e-6).y[0]

    for options in ({"p0": [1.0]}, {}):
        assert_allclose(Regressor(formed, **options).fit(t, t / (5 + t)).params_, 0.2, rtol=1e-3)
    assert len(calls) < 300_000


def test_a_reading_goes_to_the_nearest_point_of_a_steep_curve():
    fit = Regressor("a*exp(-k*x) + c", fixed={"a": 66_000, "k": 23.2, "c": 26})
    u = np.linspace(-20, 20, 400_001)
    nearest = np.min(u**2 + (66_000 * np.exp(-23.2 * (0.57 + 0.02 * u)) + 26 - 41) ** 2)
    assert 2 * fit.fit([0.57], [41], sigma=1, x_sigma=0.02).cost_ == pytest.approx(nearest)


def test_crossed_labels_need_no_fit_of_each_cell(monkeypatch):
    monkeypatch.setattr(joint, "from_separate_fits", None)
    X = pd.MultiIndex.from_product([range(9), range(9), [1, 2]], names=[*"psx"]).to_frame()
    y = (5 + X["p"]) * np.exp(-(1 + X["s"]) * X["x"] / 9)
    assert_allclose(Regressor("a[p]*exp(-k[s]*x)").fit(X, y).predict(X), y, rtol=1e-6)


def test_an_integrator_that_fails_before_the_first_time():
    """For k far below 0, solve_ivp returns an empty list, and indexing it raises."""

    def formed(t, k):
        return solve_ivp(lambda _, p: k * (1 - p) ** 2, (0, 10), [0.0], t_eval=t, rtol=1e-8).y[0]

    t = np.linspace(1, 10, 9)
    fit = Regressor(formed, p0=[1.0]).fit(t, 0.17 * t / (1 + 0.17 * t))
    assert fit.converged_ and fit.params_[0] == pytest.approx(0.17, rel=1e-5)
