import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from common import Regressor, decay, noisy, x, y_decay
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_mcwal import ConvergenceDisplay, FitDisplay

y = noisy(y_decay, 0.1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "estimator", [Regressor(decay), make_pipeline(StandardScaler(), Regressor(decay))]
)
def test_curve_band_and_residuals(estimator):
    fit = estimator.fit(x[:, None], y)
    display = FitDisplay.from_estimator(fit, x[:, None], y, line_kw={"c": "k"})
    grid, curve = display.line_.get_data()
    center, error = fit.predict(np.c_[grid], return_std=True)
    assert len(grid) > 300
    assert_allclose(curve, center)
    assert_allclose(display.band[1], center + 2.228139 * error, rtol=1e-6)
    assert_allclose(display.scatter_.get_offsets(), np.c_[x, y])
    assert_allclose(
        display.residual_ax_.collections[0].get_offsets()[:, 1], y - fit.predict(x[:, None])
    )


def test_several_features_show_predicted_against_observed():
    X = np.c_[x, x**2]
    fit, (_, ax) = Regressor().fit(X, y), plt.subplots()
    display = FitDisplay.from_estimator(fit, X, y, ax=ax)
    assert display.ax_ is ax
    assert_allclose(display.scatter_.get_offsets(), np.c_[y, fit.predict(X)])


def test_a_model_whose_rows_interact_is_drawn_through_them():
    fit = Regressor(lambda x, a: a * np.cumsum(x)).fit(x, x**2)
    assert_allclose(FitDisplay.from_estimator(fit, x, x**2).line_.get_data(), [x, fit.predict(x)])


def test_names_stay_text():
    X, target = pd.DataFrame({"$a_b_c$": x}), pd.Series(y, name="<b>$\\bad$</b>")
    display = FitDisplay.from_estimator(Regressor().fit(X, target), X, target)
    display.figure_.canvas.draw()
    assert (display.residual_ax_.get_xlabel(), display.ax_.get_ylabel()) == (
        X.columns[0],
        target.name,
    )


@pytest.mark.parametrize("constraint", [None, "a*k == 2"])
def test_convergence(constraint):
    fit = Regressor(decay, constraint, p0=[1, 1]).fit(x, y)
    display = ConvergenceDisplay.from_estimator(fit)
    display.figure_.canvas.draw()
    for line, key in zip(
        display.lines_, ["cost", "constraint_violation", "optimality"], strict=True
    ):
        assert_allclose(line.get_ydata(), fit.history_[key])


def test_clear_errors(monkeypatch):
    with pytest.raises(NotFittedError):
        ConvergenceDisplay.from_estimator(Regressor())
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"sklearn-mcwal\[plot\]"):
        FitDisplay.from_estimator(Regressor(decay).fit(x, y), x, y)
