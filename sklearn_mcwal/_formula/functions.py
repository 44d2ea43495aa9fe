"""The functions that formulas may call, each with its partial derivatives."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

_ROOT_PI = math.sqrt(math.pi)


@dataclass(frozen=True, slots=True)
class Function:
    """A NumPy function of `arity` arguments.

    `partials(f, *arguments)` returns one derivative for each argument, where `f.name(...)` applies
    another function of this table. Without it, a formula is differenced.
    """

    evaluate: Callable[..., Any]
    partials: Callable[..., tuple[Any, ...]] | None = None
    arity: int = 1


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(condition != 0, chosen, otherwise)[()]


def _stepwise(function: Callable[[Any], Any]) -> Function:
    return Function(function, lambda f, u: (f.flat(u),))


def _test(predicate: Callable[[Any, Any], Any]) -> Function:
    """Return a comparison as a function that is 1 where it holds and 0 elsewhere."""
    return Function(lambda u, v: predicate(u, v) * 1.0, lambda f, u, v: (f.flat(u), f.flat(v)), 2)


CALLABLE = {
    "exp": Function(np.exp, lambda f, u: (f.exp(u),)),
    "expm1": Function(np.expm1, lambda f, u: (f.exp(u),)),
    "log": Function(np.log, lambda f, u: (1 / u,)),
    "log1p": Function(np.log1p, lambda f, u: (1 / (1 + u),)),
    "log2": Function(np.log2, lambda f, u: (1 / u / math.log(2),)),
    "log10": Function(np.log10, lambda f, u: (1 / u / math.log(10),)),
    "sqrt": Function(np.sqrt, lambda f, u: (1 / f.sqrt(u) / 2,)),
    "cbrt": Function(np.cbrt, lambda f, u: (1 / f.cbrt(u) ** 2 / 3,)),
    # xlogy(0, 0) is 0, the right derivative of x**b with respect to b at x = 0.
    "pow": Function(
        operator.pow, lambda f, u, v: (v * f.pow(u, v - 1), f.xlogy(f.pow(u, v), u)), 2
    ),
    "hypot": Function(np.hypot, lambda f, u, v: (u / f.hypot(u, v), v / f.hypot(u, v)), 2),
    "sin": Function(np.sin, lambda f, u: (f.cos(u),)),
    "cos": Function(np.cos, lambda f, u: (-f.sin(u),)),
    "tan": Function(np.tan, lambda f, u: (1 + f.tan(u) ** 2,)),
    "asin": Function(np.arcsin, lambda f, u: (1 / f.sqrt(1 - u**2),)),
    "acos": Function(np.arccos, lambda f, u: (-1 / f.sqrt(1 - u**2),)),
    "atan": Function(np.arctan, lambda f, u: (1 / (1 + u**2),)),
    "atan2": Function(np.arctan2, lambda f, u, v: (v / (u**2 + v**2), -u / (u**2 + v**2)), 2),
    "sinh": Function(np.sinh, lambda f, u: (f.cosh(u),)),
    "cosh": Function(np.cosh, lambda f, u: (f.sinh(u),)),
    "tanh": Function(np.tanh, lambda f, u: (1 / f.cosh(u) ** 2,)),
    "asinh": Function(np.arcsinh, lambda f, u: (1 / f.sqrt(u**2 + 1),)),
    "acosh": Function(np.arccosh, lambda f, u: (1 / f.sqrt(u**2 - 1),)),
    "atanh": Function(np.arctanh, lambda f, u: (1 / (1 - u**2),)),
    "erf": Function(special.erf, lambda f, u: (2 / _ROOT_PI * f.exp(-(u**2)),)),
    "erfc": Function(special.erfc, lambda f, u: (-2 / _ROOT_PI * f.exp(-(u**2)),)),
    "erfcx": Function(special.erfcx, lambda f, u: (2 * u * f.erfcx(u) - 2 / _ROOT_PI,)),
    "gamma": Function(special.gamma, lambda f, u: (f.gamma(u) * f.digamma(u),)),
    "lgamma": Function(special.gammaln, lambda f, u: (f.digamma(u),)),
    "expit": Function(special.expit, lambda f, u: (f.expit(u) * f.expit(-u),)),
    "logit": Function(special.logit, lambda f, u: (1 / u / (1 - u),)),
    "log_expit": Function(special.log_expit, lambda f, u: (f.expit(-u),)),
    "log_ndtr": Function(
        special.log_ndtr, lambda f, u: (f.exp(-u * u / 2 - f.log_ndtr(u)) / math.sqrt(math.tau),)
    ),
    "pnorm": Function(special.ndtr, lambda f, u: (f.dnorm(u),)),
    "dnorm": Function(
        lambda u: np.exp(-u * u / 2) / (math.sqrt(2) * _ROOT_PI), lambda f, u: (-u * f.dnorm(u),)
    ),
    "abs": Function(np.abs, lambda f, u: (f.sign(u),)),
    "sign": Function(np.sign, lambda f, u: (f.flat(u),)),
    "real": Function(np.real, lambda f, u: (1 + f.flat(u),)),
    "imag": Function(np.imag, lambda f, u: (f.flat(u),)),
    "conj": Function(np.conj, lambda f, u: (1 + f.flat(u),)),
    "angle": Function(np.angle, lambda f, u: (f.flat(u),)),
    "floor": _stepwise(np.floor),
    "ceil": _stepwise(np.ceil),
    "trunc": _stepwise(np.trunc),
    "rint": _stepwise(np.rint),
    "floor_divide": Function(np.floor_divide, lambda f, u, v: (f.flat(u), f.flat(v)), 2),
    "mod": Function(np.mod, lambda f, u, v: (1 + f.flat(u), -f.floor_divide(u, v)), 2),
    "fmod": Function(np.fmod, lambda f, u, v: (1 + f.flat(u), -f.trunc(u / v)), 2),
    "logaddexp": Function(np.logaddexp, lambda f, u, v: (f.expit(u - v), f.expit(v - u)), 2),
    "qnorm": Function(special.ndtri, lambda f, u: (1 / f.dnorm(f.qnorm(u)),)),
    "sinc": Function(np.sinc),
    "lambertw": Function(
        lambda u: np.where(u >= -1 / math.e, special.lambertw(u).real, np.nan)[()]
    ),
    **{
        name: Function(getattr(special, name))
        for name in ("digamma", "j0", "j1", "i0", "i1", "k0", "k1")
    },
    **{
        name: Function(getattr(special, name), arity=2)
        for name in ("xlogy", "gammainc", "gammaincc")
    },
    **{name: Function(getattr(special, name), arity=3) for name in ("betainc", "voigt_profile")},
    "min": Function(np.minimum, lambda f, u, v: (f.gate(f.le(u, v)), f.gate(f.lt(v, u))), 2),
    "max": Function(np.maximum, lambda f, u, v: (f.gate(f.le(v, u)), f.gate(f.lt(u, v))), 2),
    "where": Function(_where, lambda f, c, u, v: (f.flat(c), f.gate(c), f.gate(f.eq(c, 0))), 3),
}

# The derivatives of these hold for real arguments only.
NOT_ANALYTIC = {"abs", "sign", "real", "imag", "conj", "angle"}

FUNCTIONS = CALLABLE | {
    "lt": _test(np.less),
    "le": _test(np.less_equal),
    "eq": _test(np.equal),
    "ne": _test(np.not_equal),
    "both": _test(np.logical_and),
    "either": _test(np.logical_or),
    # A step's derivative: zero, but still a function of its argument, so a step is not linear.
    "flat": Function(lambda u: np.float64(0)),
    # A factor that switches a product off, even where its other factors are NaN.
    "gate": Function(lambda condition: (condition != 0) * 1.0),
}
