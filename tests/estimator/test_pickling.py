"""Fitted estimators pickle small and plain, and the stored ones open in every release."""

import lzma
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import Regressor, decay, noisy
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_mcwal import Increasing, compare, models

# A list of (fitted estimator, X, y, predictions, their errors), with every curve and shape.
STORED = Path(__file__).parent / "format_1.pickle"

t = np.linspace(0.1, 4, 5000)
X, y = pd.DataFrame({"time": t}), noisy(decay(t, 3, 0.7), 0.05)


@pytest.mark.parametrize(
    "model",
    [None, decay, "a*exp(-k*time)", models.Spline(), models.ExponentialDecay() + models.Linear()],
)
def test_a_round_trip_keeps_the_fit_and_no_data(model):
    fit = Regressor(model, Increasing(over=(0, 1)) if model is None else None, n_starts=1)
    stored = pickle.dumps(fit.fit(X, y))
    opened = pickle.loads(stored)
    assert_array_equal(opened.predict(X, return_std=True), fit.predict(X, return_std=True))
    assert str(opened.summary()) == str(fit.summary())
    assert len(stored) < y.nbytes / 4
    words = {argument for _, argument, _ in pickletools.genops(stored) if isinstance(argument, str)}
    stable = "sklearn_mcwal._regressor", "sklearn_mcwal.models.", "sklearn_mcwal.constraints.shapes"
    assert all(w.startswith(stable) for w in words if w.startswith(("sklearn_mcwal", "sympy")))


def test_the_stored_pickles_open_whole():
    cases = pickle.loads(STORED.read_bytes())
    assert len(cases) == 16
    for fit, columns, observed, curve, errors in cases:
        frame = pd.DataFrame(columns)
        assert_allclose(fit.predict(frame, return_std=True), [curve, errors], rtol=1e-6, atol=1e-9)
        assert fit.param_names_[0] in str(fit.summary())
        cost = fit.cost_
        assert fit.set_params(warm_start=True).fit(frame, observed).cost_ == pytest.approx(
            cost, rel=1e-5
        )


def test_format_1_gains_the_arguments_for_groups():
    fit = pickle.loads(STORED.read_bytes())[0][0]
    assert (fit.by, fit.by_output, fit.shared) == (None, False, None)
    assert clone(fit).get_params().keys() >= {"by", "by_output", "shared"}


def test_the_stored_fits_by_group_open_whole():
    cases = pickle.loads(STORED.with_name("format_2.pickle").read_bytes())
    assert len(cases) == 4
    for fit, columns, band, errors in cases:
        assert_allclose(fit.predict_interval(pd.DataFrame(columns)), band, rtol=1e-6)
        assert_allclose(fit.group_table()["a_stderr"], errors)
        assert "group_table" in str(fit.summary())


def test_a_pickle_from_the_future_is_refused():
    state = Regressor().__getstate__()
    assert state["_format"] == 4
    with pytest.raises(ValueError, match="Upgrade"):
        Regressor().__setstate__(state | {"_format": 5})


def test_the_stored_fits_with_noise_open_whole():
    cases = pickle.loads(STORED.with_name("format_3.pickle").read_bytes())
    assert len(cases) == 7
    for fit, columns, band, p_values, aic in cases:
        found = fit.predict_interval(pd.DataFrame(columns), sigma=1.0)
        assert_allclose(found, band, rtol=1e-6)
        assert_allclose(fit.constraint_tests()["p_value"], p_values, rtol=1e-6)
        assert compare(fit)["aic"][0] == pytest.approx(aic)
        assert "Converged" in str(fit.summary())


def test_the_stored_fits_with_learnt_noise_penalties_equations_and_populations_open_whole():
    with lzma.open(STORED.with_name("format_4.pickle.xz")) as file:
        columns, cases = pickle.load(file)
    assert len(cases) == 11
    for fit, band, errors in cases:
        assert_allclose(fit.predict_interval(pd.DataFrame(columns)), band, rtol=1e-6)
        assert_allclose(fit.stderr_, errors)
        assert "Converged" in str(fit.summary())
