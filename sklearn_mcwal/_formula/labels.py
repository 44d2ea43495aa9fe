"""Rewrites the parts of a formula that speak of groups as plain names, in backticks."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_NAME = r"(?:`[^`]+`|[^\W\d][\w.]*)"
_TEXT = r"""(?:"[^"]*"|'[^']*')"""
_INDEX = rf"""(?:{_TEXT}|`[^`]+`|[^\]"'`])*"""
# The last branch of each passes over a whole name, so that nothing matches inside one.
_IN_MODEL = re.compile(
    rf"""(?P<name>{_NAME}) \s* \[ (?P<index>{_INDEX}) \]
    | (?P<left>{_NAME}) \s* (?P<sign>==|!=) \s* (?P<label>{_TEXT})
    | (?P<first>{_TEXT}) \s* (?P<mirrored>==|!=) \s* (?P<right>{_NAME})
    | (?P<bare>{_NAME})""",
    re.VERBOSE,
)
_IN_CONSTRAINT = re.compile(
    rf"""(?P<name>{_NAME}) \s* \[ (?P<index>{_INDEX}) \]
    | (?P<total>sum|mean) \s* \( \s* (?P<of>{_NAME}) \s* \)
    | {_NAME}""",
    re.VERBOSE,
)
_PART = re.compile(rf"{_TEXT}|`[^`]+`|[^,\s][^,]*")


class LabelledFormula(NamedTuple):
    """A formula without its labels.

    `indexed` has the columns of each parameter that was written `a[column]`. `tests` has the column
    and the label of each comparison, by the name that stands for it. `bare` are the other names.
    """

    text: str
    indexed: dict[str, tuple[str, ...]]
    tests: dict[str, tuple[str, str]]
    bare: set[str]

    @classmethod
    def joined(cls, parts: Iterable["LabelledFormula"]) -> "LabelledFormula":
        """Return what several formulas say together."""
        found = cls("", {}, {}, set())
        for own in parts:
            found.indexed.update(own.indexed)
            found.tests.update(own.tests)
            found.bare.update(own.bare)
        return found


class Reference(NamedTuple):
    """A parameter's value for one `label`, or its "sum" or "mean" over them all."""

    parameter: str
    label: str | None
    total: str | None = None


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'`" else text


def _parts(index: str) -> tuple[str, ...]:
    return tuple(_unquoted(part.strip()) for part in _PART.findall(index))


def plain_label(index: str) -> str:
    """Return what stands between brackets as it is written in a parameter's name."""
    return ", ".join(_parts(index))


def split_labels(text: str) -> LabelledFormula:
    """Take the brackets and the comparisons with labels out of a model's formula."""
    found = LabelledFormula(text, {}, {}, set())

    def rewrite(match: re.Match[str]) -> str:
        if match["bare"]:
            found.bare.add(_unquoted(match["bare"]))
            return match[0]
        if match["name"]:
            name, columns = _unquoted(match["name"]), _parts(match["index"])
            if not columns or found.indexed.setdefault(name, columns) != columns:
                raise ValueError(
                    f"model_fn says {match[0]!r:.60}. Put a column of X in the brackets, and the "
                    f"same one wherever {name!r} appears."
                )
            return match["name"]
        column = _unquoted(match["left"] or match["right"])
        label = _unquoted(match["label"] or match["first"])
        name = f"{column} is {label!a}".replace("`", "'")
        found.tests[name] = column, label
        return f"`{name}`" if "==" in (match["sign"], match["mirrored"]) else f"(1 - `{name}`)"

    if set(text).isdisjoint("[\"'"):
        return found
    plain = _IN_MODEL.sub(rewrite, text)
    for name in found.bare.intersection(found.indexed):
        raise ValueError(
            f"model_fn has {name!r} both with and without brackets. Give it the same column each "
            "time, or rename one."
        )
    return found._replace(text=plain)


def split_references(text: str) -> tuple[str, dict[str, Reference]]:
    """Turn each `a[label]`, `sum(a)` and `mean(a)` into a name, and return what those mean."""
    references = {}

    def rewrite(match: re.Match[str]) -> str:
        if match[0] in ("sum", "mean") and text[match.end() :].lstrip().startswith("("):
            raise ValueError(
                f"Cannot read {text!r:.80}: {match[0]} takes one parameter's name, as in "
                f"{match[0]}(a). Make the quantity a parameter of the model."
            )
        if not (match["name"] or match["total"]):
            return match[0]
        name = match[0].replace("`", "'")
        if match["total"]:
            references[name] = Reference(_unquoted(match["of"]), None, match["total"])
        else:
            references[name] = Reference(_unquoted(match["name"]), match["index"])
        return f"`{name}`"

    return _IN_CONSTRAINT.sub(rewrite, text), references
