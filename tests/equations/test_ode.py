"""Differential equations, against their closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from sklearn.base import clone

from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor
from sklearn_mcwal import Integral, models
from sklearn_mcwal.models import ODE

t = np.array([7, 0, 0.5, 1, 2, 2, 3, 4.5, 6, 9, 12, 16])
noise = np.random.default_rng(27).normal(0, 1, len(t))
CHAIN = {"A": "-k*A", "B": "k*A - m*B"}
BATEMAN = "A0*k/(k - m)*(exp(-m*x) - exp(-k*x))"
product = 50 * 0.9 / 0.7 * (np.exp(-0.2 * t) - np.exp(-0.9 * t))


def assert_same_fit(one, other, rtol=1e-5):
    order = [other.param_names_.index(name) for name in one.param_names_]
    assert one.converged_
    assert_allclose(one.params_, other.params_[order], rtol=rtol)
    assert_allclose(one.stderr_, other.stderr_[order], rtol=10 * rtol)


@pytest.mark.parametrize(
    "options",
    [{}, {"loss": "huber"}, {"noise": "poisson"}, {"priors": {"m": (0.25, 0.01)}}],
    ids=str,
)
def test_a_chain_is_its_closed_form(options):
    y = np.round(product + noise * (t > 0))
    fit = Regressor(ODE(CHAIN, {"A": "A0"}, "B"), "k >= m", **options).fit(t, y)
    closed = Regressor(BATEMAN, p0={"A0": 50, "k": 1, "m": 0.2}, **options).fit(t, y)
    assert_same_fit(pickle.loads(pickle.dumps(fit)), closed, 1e-4)
    assert_allclose(fit.predict([30], return_std=True), closed.predict([30], return_std=True), 1e-3)


def test_an_area_under_the_solution():
    area = Integral(200, (0, 16))
    fit = Regressor(ODE(CHAIN, {"A": "A0"}, "B"), area, p0=[1, 0.2, 50]).fit(t, product + noise)
    assert_same_fit(fit, Regressor(BATEMAN, area, p0=[50, 1, 0.2]).fit(t, product + noise), 1e-4)


@pytest.mark.parametrize(("tick", "size"), [(1, 1), (3e7, 1e-9), (1e-6, 1e12)])
def test_logistic_growth_in_any_units_with_no_start(tick, size):
    y = size * (80 / (1 + 39 * np.exp(-0.6 * t)) + noise)
    fit = Regressor(ODE({"N": "r*N*(1 - N/K)"}, {"N": "N0"})).fit(tick * t, y)
    start = {"r": 0.6 / tick, "K": 80 * size, "N0": 2 * size}
    assert_same_fit(fit, Regressor("K/(1 + (K/N0 - 1)*exp(-r*x))", p0=start).fit(tick * t, y))


def test_a_fitted_switch_and_a_fitted_dose_time():
    y = 20 * np.exp(-0.3 * np.maximum(t - 1.4, 0)) + noise / 10
    lagged = Regressor(ODE({"A": "-k*A*(t > lag)"}, {"A": "A0"})).fit(t, y)
    assert_same_fit(lagged, Regressor("A0*exp(-k*max(x - lag, 0))", p0=[20, 0.3, 1.4]).fit(t, y))
    late = np.maximum(t - 0.7, 0)
    y = 50 * 0.9 / 0.7 * (np.exp(-0.2 * late) - np.exp(-0.9 * late)) + noise / 10
    dosed = Regressor(ODE(CHAIN, observe="B", doses={"A": [("lag", "A0")]}), "k >= m").fit(t, y)
    shifted = BATEMAN.replace("*x", "*max(x - lag, 0)")
    assert_same_fit(dosed, Regressor(shifted, p0=[50, 0.9, 0.2, 0.7]).fit(t, y))


def test_a_reading_at_a_dose_comes_after_it():
    fit = Regressor(ODE({"A": "-k*A"}, doses={"A": [(0, 8), (2, 4)]}), fixed={"k": np.log(2)})
    assert_allclose(fit.fit([1], [4]).predict([0, 1, 2, 3]), [8, 4, 6, 3], rtol=1e-7)


def test_a_measured_input():
    """The response of T′ = k (air − T) to a ramp that stops."""

    def ramp(s):
        return np.maximum(s, 0) + np.expm1(-0.5 * np.maximum(s, 0)) / 0.5

    model = ODE({"T": "k*(air - T)"}, inputs={"air": ([0, 5], [0, 5])})
    assert_allclose(Regressor(model).fit(t, ramp(t) - ramp(t - 5)).params_, 0.5, rtol=1e-6)


def test_conditions_in_a_wide_table_with_gaps():
    X = pd.DataFrame({"dose": np.repeat([1.0, 3.0], len(t)), "hours": np.tile(t, 2)})
    Y = pd.DataFrame({"B": np.tile(product / 50, 2), "A": np.exp(-0.9 * X["hours"])})
    Y = Y.mul(X["dose"], axis=0).mask(np.eye(len(X), 2, dtype=bool))
    model = ODE(CHAIN | {"C": "m*B"}, {"A": "dose"}, feature="hours")
    fit = clone(Regressor(model, nan_policy="omit")).fit(X, Y)
    assert fit.named_params_ == pytest.approx({"k": 0.9, "m": 0.2})
    assert_allclose(fit.predict_states(X).sum(axis=1), X["dose"], rtol=1e-7)


def test_a_long_table_by_group_with_a_shared_rate():
    X = pd.DataFrame({"t": np.tile(t, 4), "what": np.tile(np.repeat(["a", "b"], len(t)), 2)})
    X["run"], one = np.repeat([1, 2], 2 * len(t)), np.r_[50 * np.exp(-0.9 * t), product]
    model = ODE(CHAIN, {"A": "A0[run]"}, {"a": "A", "b": "B"}, output="what")
    assert_allclose(Regressor(model).fit(X, np.r_[one, 2 * one]).params_, [0.9, 0.2, 50, 100], 1e-6)


def test_a_stiff_system():
    def robertson(_, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -first, first - second, second

    times = np.geomspace(1e-3, 1e5, 9)
    Y = solve_ivp(robertson, (0, 1e5), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-16).y.T
    rates = {"a": "c*b*d - p*a", "b": "p*a - c*b*d - q*b^2", "d": "q*b^2"}
    fit = Regressor(ODE(rates, {"a": 1}, ["a", "1e4*b"]), bounds=(0, np.inf))
    assert_allclose(fit.fit(times, Y[:, :2] * [1, 1e4]).params_, [1e4, 0.04, 3e7], rtol=1e-4)


def test_a_cycle_with_a_hidden_state_and_no_start():
    times = np.linspace(0, 20, 60)
    fit = Regressor(ODE({"x": "v", "v": "-w2*x - c*v"}, {"x": 1}, "x"), bounds=(0, np.inf))
    y = np.exp(-0.1 * times) * (np.cos(2 * times) + 0.05 * np.sin(2 * times))
    assert_allclose(fit.fit(times, y).params_, [4.01, 0.2], rtol=1e-5)


def runaway():
    return Regressor(ODE({"y": "k*y^2"}, {"y": 1}), p0=[0.05]).fit(t, 1 / (1 - 0.06 * t))


def test_a_runaway_is_undefined():
    fit = runaway()
    assert_allclose(fit.params_, 0.06, rtol=1e-6)
    assert np.isnan(fit.predict([17])).all()


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="LSODA prints from Fortran"
)
def test_a_runaway_is_silent(capfd):
    runaway().predict([17])
    assert capfd.readouterr() == ("", "")


def test_an_equation_adds_to_a_curve():
    model = ODE({"A": "-k*A"}, {"A": 9}) + models.Polynomial(0)
    assert_allclose(Regressor(model).fit(t, 9 * np.exp(-0.4 * t) + 2).params_, [0.4, 2], rtol=1e-5)


def test_a_column_that_changes_in_every_row_is_remarked_on():
    X = pd.DataFrame({"time": t, "air": 20 + noise})
    fit = Regressor(ODE({"T": "k*(air - T)"}), p0=[1]).fit(X, -X["air"] * np.expm1(-t))
    assert "inputs" in fit.message_


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (ODE({"blood": "-k*blod"}, {"blood": 1}), "has the state 'blood'"),
        (ODE(CHAIN, {"a": 1}), "no state"),
        (ODE(CHAIN, {"A": 1}, t0=1), "before the ODE's t0"),
        (ODE(CHAIN, {"A": 1}, {"A": "A", "C": "B"}), "none of ODE's outputs"),
        (ODE(CHAIN, {"A": 1}, {"A": "A", "B": "B", "C": "1"}), "matches no column"),
        (ODE(CHAIN, {"A": "B"}), "cannot use 'B'"),
        (ODE(CHAIN, doses={"A": (0, 1)}), "list of"),
        (ODE({"A": "__import__('os')", "B": 0}), "cannot read"),
    ],
)
def test_mistakes(model, words):
    with pytest.raises(ValueError, match=words):
        Regressor(model).fit(
            t, pd.DataFrame({"A": t, "B": t} if len(model.rates) > 1 else {"y": t})
        )


def test_a_pulse_after_a_quiet_stretch_is_not_stepped_over():
    times = np.linspace(0, 100, 11)
    model = ODE({"A": "c*max(0, 1 - abs(t - 65))"}, {"A": 1})
    fit = Regressor(model, p0=[1]).fit(times, 1 + 3 * (times > 65))
    assert_allclose([*fit.params_, *fit.predict([60, 100])], [3, 1, 4], rtol=1e-5)


@pytest.mark.parametrize("time", ["t", "hours"])
def test_a_first_column_that_is_not_the_time_is_refused(time):
    X = pd.DataFrame({"dose": 1 + noise**2, time: t})
    with pytest.raises(ValueError, match="feature="):
        Regressor(ODE({"A": "-k*A"}, {"A": "dose"})).fit(X, t)


def test_errors_in_time_beside_t0_and_a_prediction_before_it():
    y, errors = 9 * np.exp(-0.3 * t) + noise / 10 * (t > 0), {"sigma": 0.1, "x_sigma": 0.05}
    fit = Regressor(ODE({"A": "-k*A"}, {"A": 9})).fit(t, y, **errors)
    assert_allclose(fit.params_, Regressor("9*exp(-k*x)").fit(t, y, **errors).params_, rtol=1e-4)
    with pytest.raises(ValueError, match="before its t0"):
        fit.predict([-1.0])
