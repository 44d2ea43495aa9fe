"""Every way of writing a model as a Python function."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from common import Regressor, decay, x, y_decay
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint


def vector(X, theta):
    return decay(X, *theta)


def with_options(x, a, offset, k=1.0, kind="exp"):
    return getattr(np, kind)(-k * x) * a + offset


class Callable:
    def __call__(self, x, a, k):
        return decay(x, a, k)


@pytest.mark.parametrize(
    ("model", "options", "names"),
    [
        (vector, {"p0": [1, 1]}, ["theta0", "theta1"]),
        (vector, {"p0": {"a": 1, "k": 1}}, ["a", "k"]),
        (vector, {"bounds": Bounds([0, 0], [9, 9])}, ["theta0", "theta1"]),
        (vector, {"constraints": LinearConstraint([[1, 1]], 0, 9)}, ["theta0", "theta1"]),
        (lambda x, *p: decay(x, *p), {"p0": [1, 1]}, ["p0", "p1"]),
        (lambda x, a=2, k=1: decay(x, a, k), {}, ["a", "k"]),
        (lambda x, *, a, k: decay(x, a, k), {}, ["a", "k"]),
        (partial(with_options, offset=0), {}, ["a", "k"]),
        (partial(lambda sign, x, a, k: decay(x, a, sign * k), 1), {}, ["a", "k"]),
        (Callable(), {}, ["a", "k"]),
        (Callable().__call__, {"p0": pd.Series({"k": 1, "a": 2})}, ["a", "k"]),
        (np.vectorize(decay), {"p0": [1, 1]}, ["a", "k"]),
    ],
)
def test_signatures(model, options, names):
    fit = Regressor(model, **options).fit(x, y_decay)
    assert fit.param_names_ == names
    assert_allclose(fit.params_, [3, 0.7])


@pytest.mark.parametrize(
    "model",
    [
        lambda x, k: decay(x, 3, k),
        lambda x, k: decay(x, 3, k[0]),
        lambda x, k: decay(x, 3, float(k)),
    ],
)
def test_a_lone_parameter_takes_the_name_of_its_argument(model):
    assert Regressor(model).fit(x, y_decay).named_params_ == pytest.approx({"k": 0.7})


def test_defaults_are_starts():
    fit = Regressor(lambda x, w=-2.9, a=1.0: a * np.cos(w * x)).fit(x, np.cos(3 * x))
    assert_allclose(fit.params_, [-3, 1])


def test_leading_arguments_name_columns():
    frame = pd.DataFrame({"temp": x**2, "note": "?", "conc": x})
    fit = Regressor(lambda conc, temp, a, b: a * conc + b * temp).fit(frame, 2 * x + 5 * x**2)
    assert fit.named_params_ == pytest.approx({"a": 2, "b": 5})
    assert_allclose(fit.predict(frame[["conc", "temp"]]), 2 * x + 5 * x**2, atol=1e-9)


@pytest.mark.parametrize("shape", [(12,), (12, 1), (12, 1, 1)])
def test_a_function_gets_x_as_it_was_given(shape):
    def model(X, a, k):
        assert (X.shape[1:], X.dtype) == (shape[1:], np.float64)
        return decay(X.ravel(), a, k)

    fit = Regressor(model).fit(x.reshape(shape).astype(np.float32), y_decay)
    assert_allclose(fit.predict(np.zeros((1, *shape[1:]), int)), 3, rtol=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_a_given_jacobian_replaces_differences(form):
    def jac(x, a, k):
        return form(np.column_stack([decay(x, 1, k), -x * decay(x, a, k)]))

    exact, differenced = (
        Regressor(decay, p0=[1, 1], jac=j).fit(x, y_decay, 1 + x) for j in (jac, None)
    )
    assert_allclose(exact.params_, [3, 0.7])
    assert exact.n_fev_ < differenced.n_fev_ / 2
