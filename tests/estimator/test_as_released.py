"""Every form, noise and kind of fit gives what release 0.2.0 gave, refitted or unpickled."""

import lzma
import pickle
from functools import cache
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from release_cases import CASES, answers, fit_case

pytestmark = pytest.mark.parametrize("case", CASES, ids=", ".join)


@cache
def released():
    with lzma.open(Path(__file__).parent / "format_3_kinds.pickle.xz") as file:
        return pickle.load(file)


def assert_same_answers(fit, case, tolerance):
    found, expected = answers(fit, case[2]), released()[case][1]
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        assert_allclose(found[key], value, rtol=tolerance, atol=tolerance / 100, err_msg=key)


def test_a_new_fit_gives_the_released_answers(case):
    fit, old = fit_case(*case), released()[case][0]
    assert_same_answers(fit, case, 1e-4)
    assert (fit.param_names_, fit.constraint_names_) == (old.param_names_, old.constraint_names_)


def test_a_released_pickle_opens_whole(case):
    fit = released()[case][0]
    assert_same_answers(fit, case, 1e-6)
    assert fit.message_[:40] in str(fit.summary())
