"""The search keeps its warnings to itself, spares a slow model, and shows its progress."""

import itertools
import threading
import warnings

import numpy as np
import pytest
from common import Regressor, decay, noisy, x, y_decay

from sklearn_mcwal._common.verbosity import warnings_silenced
from sklearn_mcwal._search.proposals import sampled_model

y = noisy(y_decay, 0.02)


def test_warnings_at_trial_values_stay_hidden_and_the_filters_unchanged():
    def fussy(x, a, k):
        if not 0.5 < k < 1:
            warnings.warn("k is odd", stacklevel=1)
        return decay(x, a, k)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        before = list(warnings.filters)
        assert Regressor(fussy).fit(x, y).converged_
        assert warnings.filters == before


def test_a_warning_at_the_answer_reaches_the_user():
    def always(x, a, k):
        warnings.warn("out of range", stacklevel=1)
        return decay(x, a, k)

    with pytest.warns(UserWarning, match="out of range"):
        Regressor(always).fit(x, y)


def test_another_thread_still_warns():
    with warnings.catch_warnings(record=True) as seen, warnings_silenced():
        warnings.warn("hidden", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["shown"])
        other.start()
        other.join()
    assert [str(each.message) for each in seen] == ["shown"]


def test_a_slow_model_gets_fewer_trials(monkeypatch):
    def peak(x, height, center, width):
        return height * np.exp(-(((x - center) / width) ** 2))

    t = np.linspace(0, 10, 50)
    observed = noisy(peak(t, 3, 4, 1), 0.05)
    quick = Regressor(peak).fit(t, observed)

    class Clock:
        perf_counter = itertools.count().__next__  # every call seems to take a second

    monkeypatch.setattr(sampled_model, "time", Clock)
    slow = Regressor(peak).fit(t, observed)
    assert slow.n_fev_ < 0.7 * quick.n_fev_
    assert slow.cost_ == pytest.approx(quick.cost_)


def test_verbose_shows_the_search(capsys):
    Regressor(decay, verbose=1).fit(x, y)
    assert "least cost" in capsys.readouterr().err
