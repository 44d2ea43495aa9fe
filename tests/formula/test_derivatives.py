"""The chain rule on random formulas, against SymPy's derivatives."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from sklearn_mcwal._formula import compile_expression, parse_formula

NAMES = ("a", "b", "c")
# Each is defined for any real arguments.
SHAPES = [
    "({} + {})", "({} - {})", "{}*{}*{}", "{}/(2 + {}**2)", "-{}", "(1 + {}**2)**tanh({})",
    "exp(sin({}))", "log(1 + {}**2)", "sqrt(3 + cos({}))", "atan({})", "erf({})", "asinh({})",
    "atan2({}, 2 + {}**2)", "cosh(tanh({}))", "{}**3",
]  # fmt: skip


def random_formula(rng, depth):
    if not depth:
        return rng.choice([*NAMES, "x", "1.5"])
    shape = rng.choice(SHAPES)
    return shape.format(*(f"({random_formula(rng, depth - 1)})" for _ in range(3)))


def gradient(text, theta, x):
    expression = compile_expression(parse_formula(text, "model_fn").tree, NAMES, ("x",))
    with np.errstate(all="ignore"):
        return np.broadcast_arrays(*expression.gradient(np.array(theta, float), [x]), x)[:-1]


@pytest.mark.parametrize("seed", range(30))
def test_derivatives_match_sympy(seed):
    rng = np.random.default_rng(seed)
    text, theta, x = random_formula(rng, 3), rng.normal(size=3), rng.normal()
    symbols = sympy.symbols("a b c x", real=True)
    formula = sympy.parse_expr(text, dict(zip("abcx", symbols)))
    point = dict(zip(symbols, [*theta, x]))
    expected = [float(formula.diff(symbol).evalf(subs=point)) for symbol in symbols[:3]]
    assert_allclose(gradient(text, theta, np.float64(x)), expected, rtol=1e-9, atol=1e-12)


def test_a_branch_that_is_not_taken_has_no_slope():
    # The root's own slope is infinite at 0, and the logarithm is undefined below it.
    found = gradient("sqrt(max(x - a, 0)) + where(x > b, log(x - b), c)", [2, 2, 0], np.ones(1))
    assert_allclose(np.ravel(found), [0, 0, 1])
