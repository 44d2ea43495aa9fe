"""A call in a formula becomes a tree: other spellings, and optional and named arguments."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._common.names import quoted, suggestion
from .constants import MODULES, TRUTHS
from .functions import CALLABLE
from .tree import Node, apply, number

# Spellings from NumPy, SciPy, SymPy and R.
_ALIASES = {
    "Abs": "abs", "absolute": "abs", "fabs": "abs", "Arg": "angle", "arg": "angle", "Re": "real",
    "re": "real", "Im": "imag", "im": "imag", "Conj": "conj", "conjugate": "conj",
    "ceiling": "ceil", "fix": "trunc", "around": "round", "remainder": "mod", "Max": "max",
    "maximum": "max", "pmax": "max", "Min": "min", "minimum": "min", "pmin": "min",
    "ifelse": "where", "if_else": "where", "ln": "log", "power": "pow", "Pow": "pow",
    "gammaln": "lgamma", "loggamma": "lgamma", "psi": "digamma", "ndtr": "pnorm",
    "norm.cdf": "pnorm", "norm.pdf": "dnorm", "ndtri": "qnorm", "norm.ppf": "qnorm",
    "sigmoid": "plogis", "expit": "plogis", "qlogis": "logit", "Heaviside": "heaviside",
    "radians": "deg2rad", "degrees": "rad2deg", "LambertW": "lambertw", "logical_and": "And",
    "logical_or": "Or", "logical_not": "Not", "as.numeric": "I", "norm.logcdf": "log_ndtr",
    "float": "I",
}  # fmt: skip
_ALIASES |= {f"arc{f}": f"a{f}" for f in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_LOGARITHMS = {"pnorm": "log_ndtr", "expit": "log_expit"}
# R's self-starting models, and our curves of the same family.
_SELF_STARTING = {
    "SSlogis": "Logistic", "SSfpl": "Logistic", "SSgompertz": "Gompertz", "SSweibull": "Weibull",
    "SSmicmen": "MichaelisMenten", "SSasymp": "ExponentialDecay", "SSasympOff": "AsymptoticRise",
    "SSasympOrig": "AsymptoticRise", "SSbiexp": "ExponentialDecay", "SSfol": "ExponentialDecay",
}  # fmt: skip
_ZERO, _ONE, _NONE = number(0), number(1), Node("name", value="None")


class _Composite(NamedTuple):
    """A function that is built from others. Each argument has its names, and perhaps a default."""

    build: Callable[..., Node]
    arguments: dict[str, Node | None]


def _over(top: Node, bottom: Node) -> Node:
    return top if bottom is _ONE else apply("*", top, apply("reciprocal", bottom))


def _standard(x: Node, center: Node, width: Node) -> Node:
    return _over(x if center is _ZERO else apply("+", x, apply("negative", center)), width)


def _is_true(flag: Node) -> bool:
    if flag.operation != "number" and flag.value not in ("T", "F", *TRUTHS):
        raise ValueError("a switch such as lower.tail or log must be TRUE or FALSE")
    return bool(flag.value if flag.operation == "number" else flag.value[0] == "T")


def _log(x: Node) -> Node:
    """Return log(x), in a form that holds far into the tail where x is a probability."""
    if x.operation == "dnorm":
        half_square = apply("*", number(-0.5), apply("pow", x.arguments[0], number(2)))
        return apply("+", half_square, number(-math.log(math.tau) / 2))
    if x.operation in _LOGARITHMS:
        return apply(_LOGARITHMS[x.operation], *x.arguments)
    return apply("log", x)


def _distribution(function: str) -> Callable[..., Node]:
    def build(x: Node, center: Node, width: Node, lower_tail: Node, log: Node) -> Node:
        z = _standard(x, center, width)
        share = apply(function, z if _is_true(lower_tail) else apply("negative", z))
        return _log(share) if _is_true(log) else share

    return build


def _normal_density(x: Node, center: Node, width: Node, log: Node) -> Node:
    density = apply("dnorm", _standard(x, center, width))
    if _is_true(log):
        return apply("+", _log(density), apply("negative", _log(width)))
    return _over(density, width)


def _round(x: Node, digits: Node) -> Node:
    unit = _ONE if digits is _ZERO else apply("pow", number(10), digits)
    return _over(apply("rint", apply("*", x, unit)), unit)


def _clip(x: Node, lower: Node, upper: Node) -> Node:
    x = x if lower.value == "None" else apply("max", x, lower)
    return x if upper.value == "None" else apply("min", x, upper)


def _heaviside(x: Node, at_zero: Node) -> Node:
    return apply("where", apply("eq", x, _ZERO), at_zero, apply("lt", _ZERO, x))


def _of_one(build: Callable[[Node], Node]) -> _Composite:
    return _Composite(build, {"x": None})


_PLACED = {"mean loc location": _ZERO, "sd scale": _ONE}
_TAILS = {"x q": None, **_PLACED, "lower.tail": _ONE, "log.p": _ZERO}
_COMPOSITES = {
    "I": _of_one(lambda x: x),  # R's "as is"
    "Not": _of_one(lambda x: apply("eq", x, _ZERO)),
    "square": _of_one(lambda x: apply("pow", x, number(2))),
    "exp2": _of_one(lambda x: apply("pow", number(2), x)),
    "exp10": _of_one(lambda x: apply("pow", number(10), x)),
    "factorial": _of_one(lambda x: apply("gamma", apply("+", x, _ONE))),
    "deg2rad": _of_one(lambda x: apply("*", x, number(math.pi / 180))),
    "rad2deg": _of_one(lambda x: apply("*", x, number(180 / math.pi))),
    **{
        name: _of_one(lambda x, of=of: apply("reciprocal", apply(of, x)))  # type: ignore[misc]
        for name, of in (
            ("sec", "cos"),
            ("csc", "sin"),
            ("cot", "tan"),
            ("sech", "cosh"),
            ("coth", "tanh"),
        )
    },
    "log": _Composite(
        lambda x, base: _over(_log(x), base if base is _ONE else apply("log", base)),
        {"x": None, "base": _ONE},
    ),
    "pnorm": _Composite(_distribution("pnorm"), _TAILS),
    "plogis": _Composite(_distribution("expit"), _TAILS),
    "dnorm": _Composite(_normal_density, {"x": None, **_PLACED, "log": _ZERO}),
    "qnorm": _Composite(
        lambda p, center, width: apply("+", center, apply("*", width, apply("qnorm", p))),
        {"p q": None, **_PLACED},
    ),
    "round": _Composite(_round, {"x a": None, "digits decimals ndigits": _ZERO}),
    "clip": _Composite(_clip, {"a x": None, "a_min min lower": _NONE, "a_max max upper": _NONE}),
    "heaviside": _Composite(_heaviside, {"x": None, "H0": number(0.5)}),
    "where": _Composite(
        lambda *three: apply("where", *three),
        {"test condition": None, "yes true x": None, "no false y": None},
    ),
}
_OF_MANY = {"min": "min", "max": "max", "And": "both", "Or": "either"}


def fold(function: str, arguments: list[Node]) -> Node:
    """Combine any number of arguments in pairs, as a balanced tree."""
    if len(arguments) == 1:
        return arguments[0]
    middle = len(arguments) // 2
    return apply(function, fold(function, arguments[:middle]), fold(function, arguments[middle:]))


def call(written: str, listed: list[Node], named: dict[str, Node]) -> Node:
    """Return the tree of a function with these arguments."""
    prefixes = [f"{module}." for module in MODULES if written.startswith(f"{module}.")]
    name = written.removeprefix(max(prefixes, key=len, default=""))
    if name == "Mod":  # the modulus in R, and the remainder in SymPy
        name = "abs" if len(listed) == 1 else "mod"
    if name == "sinc" and not written.startswith(("np.", "numpy.")):
        raise ValueError(
            "sinc has two meanings. Write np.sinc(x) for sin(pi*x)/(pi*x), or np.sinc(x/pi)"
        )
    if written == "math.remainder":  # it goes to the nearest multiple, and NumPy's to the one below
        x, y = _bind(written, dict.fromkeys("xy"), listed, named)
        return apply("+", x, apply("negative", apply("*", y, apply("rint", _over(x, y)))))
    name = _ALIASES.get(name, name)
    if name in _COMPOSITES:
        build, arguments = _COMPOSITES[name]
        return build(*_bind(written, arguments, listed, named))
    if name in _OF_MANY and len(listed) > 1 and not named:
        return fold(_OF_MANY[name], listed)
    if name in ("min", "max", "sum", "mean", "cumsum", "sd", "std", "median") and len(listed) == 1:
        raise ValueError(
            f"{written} of one argument would look across the rows, and a formula takes each row "
            "by itself. Work that number out beforehand, or write the model as a function"
        )
    if name in _SELF_STARTING:
        raise ValueError(
            f"{name} is R's. Write out its formula, which needs no start here, or build it from "
            f"models.{_SELF_STARTING[name]}(), whose parameters have other names"
        )
    if name not in CALLABLE:
        raise ValueError(
            f"{written!r} is not a known function. For a product, write {written}*(...)."
            f"{suggestion(name, [*CALLABLE, *_COMPOSITES])}".removesuffix(".")
        )
    plain: dict[str, Node | None] = dict.fromkeys("xyz"[: CALLABLE[name].arity])
    return apply(name, *_bind(written, plain, listed, named))


def _bind(
    written: str, arguments: dict[str, Node | None], listed: list[Node], named: dict[str, Node]
) -> list[Node]:
    """Match the named arguments, and give the others the places that are left, as R does."""
    found = {}
    for key, value in named.items():
        slot = next((names for names in arguments if key in names.split()), None)
        if slot is None or slot in found:
            known = quoted(names.split()[0] for names in arguments)
            raise ValueError(
                f"{written} has no argument {key!r} to fill. Its arguments are {known}"
            )
        found[slot] = value
    found |= dict(zip([names for names in arguments if names not in found], listed))
    values = [own for names, blank in arguments.items() if (own := found.get(names, blank))]
    if len(values) < len(arguments) or len(listed) + len(named) > len(arguments):
        least = sum(blank is None for blank in arguments.values())
        count = least if least == len(arguments) else f"{least} to {len(arguments)}"
        raise ValueError(f"{written} takes {count} argument(s), not {len(listed) + len(named)}")
    return values
