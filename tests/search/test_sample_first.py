"""The fit to a sample of many rows saves passes over them, and must not change the answer."""

import numpy as np
import pytest
from common import Regressor, decay, noisy
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from sklearn_mcwal._search import sample_first
from sklearn_mcwal.solver.verdict import judge

t = np.linspace(0, 4, 16_000)
y = noisy(decay(t, 3, 0.7), 0.1)
TIGHT = {"xtol": 1e-14, "ftol": 1e-14}


def peak(x, height, center, width):
    return height * np.exp(-0.5 * ((x - center) / width) ** 2)


@pytest.mark.parametrize("start", [[1, 1], [0, 1]], ids=["plain", "a column of zeros"])
def test_few_calls_see_all_the_rows(start):
    sizes = []
    fit = Regressor(lambda x, a, k: sizes.append(len(x)) or decay(x, a, k), p0=start).fit(t, y)
    assert_allclose(fit.params_, curve_fit(decay, t, y, [3, 0.7], **TIGHT)[0], rtol=1e-6)
    assert sizes.count(len(t)) <= 16


def test_a_start_on_a_narrow_peak_is_not_lost_to_a_broad_one_that_the_sample_sees():
    narrow = [10, 2.5007, 4e-4]
    observed = noisy(peak(t, *narrow) + peak(t, 0.5, 2.5207, 0.03), 0.1)
    fit = Regressor(peak, p0=[4, 2.5009, 6e-4], n_starts=1).fit(t, observed)
    assert_allclose(fit.params_, curve_fit(peak, t, observed, narrow, **TIGHT)[0], rtol=1e-4)


@pytest.mark.parametrize("center", [1.0003, 3.0017])
def test_a_peak_that_narrows_to_a_few_sampled_rows_is_fitted_on_all(center):
    narrow = [10, center, 4e-4]
    observed = noisy(peak(t, *narrow), 0.1)
    fit = Regressor(peak, p0=[4, center + 2e-4, 0.02], n_starts=1).fit(t, observed)
    assert_allclose(np.abs(fit.params_), curve_fit(peak, t, observed, narrow)[0], rtol=1e-4)


@pytest.fixture
def rows_probed(monkeypatch):
    """The number of rows at each test of the second-order conditions."""
    counts, escape = [], judge.escape_from_saddle

    def counting(candidate, conditions):
        counts.append(len(candidate.point.evaluation.residuals))
        return escape(candidate, conditions)

    monkeypatch.setattr(judge, "escape_from_saddle", counting)
    return counts


def test_curvature_is_probed_on_the_sample_alone(rows_probed):
    assert Regressor(decay, p0=[1, 1]).fit(t, y).converged_
    assert 0 < max(rows_probed) < len(t) / 10


def test_curvature_is_probed_again_if_all_the_rows_move_the_fit(rows_probed, monkeypatch):
    def biased(sampled, start, head_start=sample_first._head_start):
        sampled.data.whole.y[:] *= 2
        return head_start(sampled, start)

    monkeypatch.setattr(sample_first, "_head_start", biased)
    fit = Regressor(decay, p0=[1, 1]).fit(t, y)
    assert_allclose(fit.params_, curve_fit(decay, t, y, [3, 0.7], **TIGHT)[0], rtol=1e-6)
    assert len(t) in rows_probed


def test_a_start_on_a_maximum_is_left():
    # J has full rank at a = 0, so only the curvature shows that this is the worst fit.
    observed = np.where(t > 2, 0.0, noisy(np.full(len(t), -2.0), 0.1))
    fit = Regressor(lambda x, a: np.where(x > 2, np.sin(a), np.cos(a)), p0=[0], n_starts=1)
    assert np.cos(fit.fit(t, observed).params_[0]) == pytest.approx(-1)
