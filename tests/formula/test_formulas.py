"""Text compiles to what its author meant, or is refused; it is never run."""

import math

import numpy as np
import pandas as pd
import pytest
from common import Regressor, x, y_decay
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from sklearn_mcwal._formula import compile_expression, free_names, parse_formula


def evaluate(text, a, b):
    expression = compile_expression(parse_formula(text, "model_fn").tree, ("a", "b"))
    with np.errstate(all="ignore"):
        return expression.value(np.array([a, b])), expression.gradient(np.array([a, b]))


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("a*b^2", lambda a, b: a * b**2),
        ("-a^b^2", lambda a, b: -(a ** (b**2))),
        ("a^-b/2", lambda a, b: a**-b / 2),
        ("y ~ np.exp(a) - ln(b)", lambda a, b: math.exp(a) - math.log(b)),
        (
            "log10(a) + log2(b) + log1p(a) + expm1(b)",
            lambda a, b: math.log10(a) + math.log2(b) + math.log1p(a) + math.expm1(b),
        ),
        (
            "sin(pi*a) * cos(b) / tan(a*b)",
            lambda a, b: math.sin(math.pi * a) * math.cos(b) / math.tan(a * b),
        ),
        (
            "asin(a) + acos(a/b) + atan(b) + arctan2(a, b)",
            lambda a, b: math.asin(a) + math.acos(a / b) + math.atan(b) + math.atan2(a, b),
        ),
        ("sinh(a) - cosh(b) * tanh(a)", lambda a, b: math.sinh(a) - math.cosh(b) * math.tanh(a)),
        ("erf(a) * erfc(b) + sqrt(b)", lambda a, b: math.erf(a) * math.erfc(b) + math.sqrt(b)),
        ("gamma(b) * expit(a)", lambda a, b: math.gamma(b) * special.expit(a)),
        ("abs(a - b) + min(a, b, 5) * max(a, b)", lambda a, b: abs(a - b) + min(a, b) * max(a, b)),
        ("where(a < b, a*b, log(-a))", lambda a, b: a * b),
        ("1/2*a + 1e-3*b", lambda a, b: a / 2 + b / 1000),
    ],
)
def test_values_and_derivatives(text, truth):
    a, b, h = 0.3, 1.7, 1e-6
    value, gradient = evaluate(text, a, b)
    assert value == pytest.approx(truth(a, b), rel=1e-13)
    slopes = [truth(a + h, b) - truth(a - h, b), truth(a, b + h) - truth(a, b - h)]
    assert_allclose(gradient, np.divide(slopes, 2 * h), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["τ", "lambda", "E", "I", "gamma", "x0", "µ", "`rate constant`", "`a-b^`"]
)
def test_parameter_names(name):
    fit = Regressor(f"a*exp(-{name}*x)", f"{name} <= 5").fit(x, y_decay)
    assert fit.named_params_ == pytest.approx({"a": 3, name.strip("`"): 0.7})


@pytest.mark.parametrize(
    ("column", "text"), [("time (s)", "`time (s)`"), ("Sepal.Length", "Sepal.Length"), ("pi", "pi")]
)
def test_column_names(column, text):
    fit = Regressor(f"conc ~ a*exp(-k*{text})").fit(pd.DataFrame({column: x, "z": x}), y_decay)
    assert_allclose(fit.params_, [3, 0.7])


def test_unnamed_columns():
    assert Regressor("a*x1 + b*x0").fit(
        np.c_[x, x**2], 2 * x + 3 * x**2
    ).named_params_ == pytest.approx({"a": 3, "b": 2})


@pytest.mark.parametrize("text", ["a*x**b", "a*(x/1)^b", "a*sqrt(x^(2*b))", "a*exp(b*log(x))"])
def test_derivative_that_is_nan_where_the_model_is_fine(text):
    fit = Regressor(text, p0=[1, 1], n_starts=1).fit(x, 2 * x**0.5)
    assert_allclose(fit.params_, [2, 0.5])
    assert np.isfinite(fit.predict(x, return_std=True)[1]).all()


@pytest.mark.parametrize(
    "text", ["k = 0.5", "k == 1/2", "k < 0.5", "k ≤ 0.5", "0.5 ≥ k > 0", "2*k <= 1"]
)
def test_ways_to_write_a_comparison(text):
    assert Regressor("a*exp(-k*x)", text).fit(x, y_decay).named_params_["k"] == pytest.approx(
        0.5, abs=1e-15
    )


def test_the_multiplier_of_a_string_is_for_left_minus_right():
    one, other = (
        Regressor("a*exp(-k*x)", text).fit(x, y_decay).multipliers_
        for text in ("k <= 0.5", "0.5 >= k")
    )
    assert one > 0
    assert_allclose(other, -one)


@pytest.mark.parametrize(
    "options",
    [
        {"p0": {"raet": 1}},
        {"bounds": {"raet": (0, 1)}},
        {"fixed": {"raet": 1}},
        {"constraints": "raet < 1"},
    ],
)
def test_a_misspelt_name_gets_a_suggestion(options):
    with pytest.raises(ValueError, match=r"'raet'.*Did you mean 'rate'"):
        Regressor("a*exp(-rate*x)", **options).fit(x, y_decay)


REFUSED = [
    "",
    "a*x.real",
    "a*x.__class__.__mro__",
    "__import__('pathlib').Path('ran').touch()",
    "open('ran', 'w') and a*x",
    "import os",
    "a*wiggle(x)",
    "a*exp(x, x)",
    "a*x[0]",
    "(lambda: a*x)()",
    "a*x*1j",
    "a*x*9**9**9**9",
    "2x + a",
    "a*x\x00",
    "(" * 10_000 + "a*x" + ")" * 10_000,
    "(" * 1000 + "a*x" + ")" * 1000,
    "-" * 5000 + "a*x",
    "a*x" + "**x" * 3000,
    "a*x" + "+x" * 100_000,
]


@pytest.mark.parametrize("text", REFUSED, ids=lambda text: repr(text[:30]))
def test_refused_text_is_not_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="model_fn"):
        Regressor(text).fit(x, y_decay)
    with pytest.raises(ValueError, match="constraints"):
        Regressor("a*x", text + " <= 1").fit(x, y_decay)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["a + 1", "a != 1", "1 < 2", "a < 1 or a > 2"])
def test_a_constraint_must_compare_parameters(text):
    with pytest.raises(ValueError, match="constraints"):
        Regressor("a*x", text).fit(x, y_decay)


def test_a_grid_search_compiles_once():
    Regressor("a*exp(-k*x) + 0", "a*k < 9").fit(x, y_decay)
    before = compile_expression.cache_info().misses
    Regressor("a*exp(-k*x) + 0", "a*k < 9").fit(x[1:], y_decay[1:])
    assert compile_expression.cache_info().misses == before


def combine(parts):
    """Each example is a text together with its value at a = 0.3, b = 1.7."""
    binary = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
    unary = {"-": np.negative, "exp": np.exp, "np.sin": np.sin, "abs": np.abs, "ln": np.log}

    def join(symbol, left, right):
        with np.errstate(all="ignore"):
            return f"({left[0]}) {symbol} ({right[0]})", binary[symbol](left[1], right[1])

    def call(name, inner):
        with np.errstate(all="ignore"):
            return f"{name}({inner[0]})", unary[name](inner[1])

    return st.builds(join, st.sampled_from([*binary]), parts, parts) | st.builds(
        call, st.sampled_from([*unary]), parts
    )


leaves = st.sampled_from([("a", 0.3), ("b", 1.7), ("2", 2.0), ("0.25", 0.25), ("pi", math.pi)])


@settings(max_examples=200)
@given(st.recursive(leaves, combine, max_leaves=10))
def test_generated_formulas_have_the_right_values(example):
    text, truth = example
    try:
        value = evaluate(text, 0.3, 1.7)[0]
    except ValueError as error:
        assert "finite" in str(error)
    else:
        assert_allclose(value, truth, rtol=1e-9, atol=1e-12)


pieces = st.sampled_from(
    [*"ab019.e+-*/^()~,`<=' \n[]#_:;{}\\", "**", "exp(", "max(", "np.", "lambda", " if "]
)


@settings(max_examples=500)
@given(st.text(max_size=20) | st.lists(pieces, max_size=12).map("".join))
def test_any_text_compiles_or_raises_value_error(text):
    try:
        tree = parse_formula(text, "model_fn").tree
    except ValueError as error:
        assert "model_fn" in str(error)
    else:
        names = tuple(free_names(tree))
        with np.errstate(all="ignore"):
            assert np.isreal(compile_expression(tree, names).value(np.full(len(names), 0.5)))
