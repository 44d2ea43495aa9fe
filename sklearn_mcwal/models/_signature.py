"""Reads a function's signature: which arguments are data, and which are parameters."""

import functools
import inspect
import numbers
import re
import warnings
from collections.abc import Callable
from typing import Any

from .._data.layout import Layout
from ._model import Hints
from ._plans import Call, Context, TermPlan

Argument = inspect.Parameter
_POSITIONAL = (Argument.POSITIONAL_ONLY, Argument.POSITIONAL_OR_KEYWORD)
_LIKE_DATA = ("x", "t", "time", "xdata", "x_data", "data")
_LIKE_A_PARAMETER = re.compile(
    r"[aAb][01]?|amp|amplitude|slope|par(am)?s?|parameters|coefs?|coeffs"
)
_UNKNOWN = [Argument(name, Argument.POSITIONAL_ONLY) for name in ("X", "theta")]


def data_columns(function: Callable[..., Any], context: Context) -> list[int]:
    """Return the columns of X that the function's leading arguments name."""
    return _data_columns(_checked_arguments(function), context.layout, context.hints)


def argument_names(function: Callable[..., Any]) -> list[str]:
    """Return the names of the arguments that may be data or parameters."""
    return [argument.name for argument in _arguments(function)]


def plan_function(function: Callable[..., Any], context: Context) -> TermPlan:
    """Decide how to call the function."""
    arguments = _checked_arguments(function)
    layout = context.layout
    hints = context.hints
    if not (data := _data_columns(arguments, layout, hints)):
        _check_data_come_first([argument.name for argument in arguments], layout, hints)
    places = [sorted(data).index(j) for j in data] or None
    call = Call(style="vector", keywords=0, starts={}, data=places, row_shape=layout.row_shape)
    return _with_parameters(call, arguments[len(data) or 1 :], hints)


def _checked_arguments(function: Callable[..., Any]) -> list[Argument]:
    arguments = _arguments(function)
    if arguments and arguments[0].kind is Argument.VAR_POSITIONAL:
        arguments = _UNKNOWN
    if len(arguments) < 2 or arguments[0].kind not in _POSITIONAL:
        raise TypeError(
            "model_fn must take the data and then the parameters, as f(X, theta) or f(x, a, b)."
        )
    return arguments


def _arguments(function: Callable[..., Any]) -> list[Argument]:
    """Return the arguments that may be data or parameters, without the function's options."""
    plain = getattr(function, "__func__", function)
    if inspect.isfunction(plain) and not (
        plain.__defaults__ or plain.__kwdefaults__ or vars(plain)
    ):
        code = plain.__code__
        if not code.co_kwonlyargcount and not code.co_flags & inspect.CO_VARARGS:
            return _required(code.co_varnames[plain is not function : code.co_argcount])
    try:  # np.vectorize keeps its function as pyfunc
        arguments = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):  # compiled functions may have no signature
        return _UNKNOWN
    bound: set[str] = set()
    options = {a.name for a in arguments if a.kind is Argument.KEYWORD_ONLY}
    if isinstance(function, functools.partial):
        # Binding by keyword makes the later arguments keyword-only; they stay parameters.
        bound = set(function.keywords)
        options -= {a.name for a in _arguments(function.func) if a.kind in _POSITIONAL}
    kept, skipped = [], False
    for i, argument in enumerate(arguments):
        if argument.kind is Argument.VAR_KEYWORD or argument.name in bound:
            continue
        optional = argument.default is not Argument.empty
        if optional and (argument.name in options or (i > 1 and not _is_number(argument.default))):
            skipped = True
        elif skipped and argument.kind is Argument.POSITIONAL_OR_KEYWORD:
            kept.append(argument.replace(kind=Argument.KEYWORD_ONLY))
        elif not skipped or argument.kind is Argument.KEYWORD_ONLY:
            kept.append(argument)
    return kept


@functools.lru_cache(maxsize=256)
def _required(names: tuple[str, ...]) -> list[Argument]:
    """Return plain arguments by name, which is much quicker than inspecting the function."""
    return [Argument(name, Argument.POSITIONAL_OR_KEYWORD) for name in names]


def _is_number(value: Any) -> bool:
    return (
        value is not Argument.empty
        and isinstance(value, numbers.Real)
        and not isinstance(value, bool)
    )


def _data_columns(arguments: list[Argument], layout: Layout, hints: Hints) -> list[int]:
    """Return the columns that the leading arguments name."""
    columns: list[int] = []
    responses, all_loose = layout.positions_of(hints.responses), True
    for argument in arguments[:-1] if layout.names else ():
        if argument.kind not in _POSITIONAL or argument.name in hints.declared:
            break
        found = layout.find(argument.name)
        if found is None:
            takes_all = not columns and (layout.n_columns == 1 or argument.name in "xX")
            if argument.default is not Argument.empty or takes_all:
                break
            # The first argument must be data, and so may the next if the headers differ in case.
            if not columns or (all_loose and len(argument.name) > 2):
                found = layout.find_loosely(argument.name, [*columns, *responses])
            if found is None:
                layout.refuse_near_miss(argument.name, [*columns, *responses])
                break
        else:
            all_loose = False
        columns.append(found)
    return columns


def _check_data_come_first(names: list[str], layout: Layout, hints: Hints) -> None:
    """Refuse a signature such as f(a, k, x), or warn where it only may be one."""
    columns = [
        n for n in names[1:] if layout.find(n) not in (None, *layout.positions_of(hints.responses))
    ]
    is_sure = bool(_LIKE_A_PARAMETER.fullmatch(names[0]))
    likely = _LIKE_DATA if is_sure else ("x", "xdata")
    late = columns or [name for name in names[1:] if name.lower() in likely][:1]
    if not late or names[0].lower() in _LIKE_DATA or not hints.declared.isdisjoint(late):
        return
    mended = ", ".join([*late, *(name for name in names if name not in late)])
    message = (
        f"model_fn gets the data as its first argument, {names[0]!r}, so {late[0]!r} is fitted as "
        f"a parameter. Put the data first, as in f({mended}), and return the predictions. If it is "
        "a parameter, give it a start by name in p0."
    )
    if is_sure or names[0] in hints.declared:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)


def _with_parameters(call: Call, arguments: list[Argument], hints: Hints) -> TermPlan:
    count, first = hints.start_count, arguments[0]
    required = sum(argument.default is Argument.empty for argument in arguments[1:])
    starred = next((a for a in arguments if a.kind is Argument.VAR_POSITIONAL), None)
    lone = len(arguments) == 1 and not _is_number(first.default)
    too_many = not required and (count or 0) > len(arguments) and first.default is Argument.empty
    if first.kind in _POSITIONAL and (lone or too_many):
        return {"names": _vector_names(first.name, hints), "call": call}
    if count and not starred and all(a.default is not Argument.empty for a in arguments[count:]):
        arguments = arguments[:count]  # as in curve_fit, the rest keep their defaults
    names = [argument.name for argument in arguments]
    if starred is not None:
        names = _with_star_spread(names, starred.name, hints)
    call["style"] = "scalars"
    call["keywords"] = sum(argument.kind is Argument.KEYWORD_ONLY for argument in arguments)
    call["starts"] = {a.name: float(a.default) for a in arguments if _is_number(a.default)}
    return {"names": names, "call": call}


def _with_star_spread(names: list[str], starred: str, hints: Hints) -> list[str]:
    """Replace a starred argument by the names in `p0`, or by as many numbered ones as it needs."""
    position, total = names.index(starred), hints.start_count or hints.other_count or 0
    named = [name for name in hints.start_names if name not in names]
    extra = named or [f"{starred}{j}" for j in range(total - len(names) + 1)]
    spread = [*names[:position], *extra, *names[position + 1 :]]
    if not (total or named) or not spread:
        raise ValueError(f"model_fn takes *{starred}, so give p0 to say how many there are.")
    return spread


def _vector_names(argument: str, hints: Hints) -> list[str]:
    count = hints.start_count or hints.other_count
    keys = hints.start_names or (() if count else hints.bound_names)
    numbered = [int(key[5:]) for key in keys if re.fullmatch("theta[0-9]{1,6}", key)]
    if len(numbered) < len(keys) and (hints.start_names or len(keys) > 1):
        return list(keys)
    count = max(count or 1, max(numbered, default=0) + 1)
    if count == 1 and not numbered and "theta0" not in hints.mentioned:
        return [argument]
    return [f"theta{j}" for j in range(count)]
