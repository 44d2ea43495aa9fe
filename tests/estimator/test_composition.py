"""The parts compose: a new likelihood or term needs no other change, and one group is no group."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release_cases import FORMS, NOISES, data_of
from scipy.optimize import curve_fit

from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor
from sklearn_mcwal import compare, models
from sklearn_mcwal._likelihoods.choosing import LIKELIHOODS
from sklearn_mcwal._likelihoods.proportional import Relative
from sklearn_mcwal.models._model import Model
from sklearn_mcwal.models._terms import Term


class Shot(Relative):
    name = "shot"

    def relative_sd(self, curve):
        return np.sqrt(np.abs(curve))


class Centered(Term):
    """A slope times the first column, less its training mean."""

    def _features(self, context):
        return [0]

    def _plan(self, context, rows):
        return {"names": ["tilt"], "center": float(rows().mean())}

    def _model(self, plan, whole):
        return Model(plan["names"], lambda X, theta: theta[0] * (X[:, 0] - plan["center"]))


@pytest.fixture
def shot_noise():
    LIKELIHOODS[Shot.name] = Shot
    yield "shot"
    del LIKELIHOODS[Shot.name]


@pytest.mark.parametrize("kind", ["plain", "separate", "many separate", "joint", "many joint"])
def test_a_new_likelihood_serves_every_kind_of_fit(kind, shot_noise):
    X, y = data_of(kind)
    options = {} if kind == "plain" else {"by": "g", "shared": ["k"] if "joint" in kind else None}
    fit = Regressor("a*exp(-k*x)", noise=shot_noise, **options).fit(X, y)
    # A variance in proportion to the mean has the Poisson estimating equations.
    counts = Regressor("a*exp(-k*x)", noise="poisson", **options).fit(X, y)
    assert_allclose(fit.params_, counts.params_, rtol=1e-5)
    lower, upper = fit.predict_interval(X)
    assert np.mean((lower < y) & (y < upper)) > 0.9
    assert "shot" in str(fit.summary())
    assert np.isfinite(compare(fit)["aic"][0])


def test_a_new_term_joins_sums_groups_and_pickles():
    X, y = data_of("separate")
    fit = pickle.loads(pickle.dumps(Regressor(Centered() + "level", by="g").fit(X, y)))
    for g, row in fit.group_table().iterrows():
        x, own = X["x"][X["g"] == g], y[X["g"] == g]
        truth = curve_fit(lambda x, tilt, level: tilt * (x - 1.5) + level, x, own)[0]
        assert_allclose(row[["tilt", "level"]].astype(float), truth, rtol=1e-6)
    assert_allclose(fit.predict_components(X).sum(axis=1), fit.predict(X))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("form", FORMS)
def test_one_group_is_the_plain_fit(form, noise):
    (model, constraint, start, _), (options, arguments) = FORMS[form], NOISES[noise]
    X, y = data_of("plain")
    labelled = X.assign(g="only")
    plain = Regressor(model, constraint, p0=start, **options).fit(X, y, **arguments)
    one = Regressor(model, constraint, p0=start, by="g", **options).fit(labelled, y, **arguments)
    assert (one.message_, one.dof_, one.status_) == (plain.message_, plain.dof_, plain.status_)
    for name in ("params_", "stderr_", "cost_", "multipliers_"):
        assert_allclose(getattr(one, name), getattr(plain, name), rtol=1e-6)
    assert_allclose(compare(one), compare(plain), rtol=1e-9)
    bands = one.predict_interval(labelled, sigma=1.0), plain.predict_interval(X, sigma=1.0)
    assert_allclose(*bands, rtol=1e-5)
    assert [note.replace(" [only]", "") for note in one.summary().notes] == plain.summary().notes


def test_groups_make_the_remarks_of_plain_fits():
    X = pd.DataFrame({"x": np.tile(np.linspace(1995, 2010, 10), 2), "g": np.repeat([1, 2], 10)})
    fit = Regressor(models.Polynomial(3), by="g").fit(X, (X["x"] - 2000) ** 3 + np.sin(X["x"]))
    assert "in powers of (x - 2002" in fit.message_
