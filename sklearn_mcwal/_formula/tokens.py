"""Splits a formula into numbers, names and operators, and gives each operator one spelling."""

import re
from dataclasses import dataclass

# Room for what `to_formula` writes of a table of smooths, or of some thousand labels.
MAX_LENGTH = 100_000
MAX_NESTING = 50

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_TOKEN = re.compile(
    rf"""\s+ | \ufeff
    | (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ijJL](?!\w))? )
    | (?P<superscript> [{_SUPERSCRIPTS}]+ )
    | (?P<name> [^\W\d](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f]|\.(?=\w))* )
    | `(?P<quoted> [^`]+ )`
    | (?P<operator> \*\*|<=|>=|==|!=|&&|\|\||//|%%|%/%|[-+*/^(),<>=~&|!%−–×·⋅÷≤≥≠] )
    """,
    re.VERBOSE,
)
_SPELLINGS = {
    "^": "**",
    "−": "-",
    "–": "-",
    "×": "*",
    "·": "*",
    "⋅": "*",
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
}
UNCERTAIN_VALUE = "For a value that is known to within an error, use priors={'a': (3.2, 0.4)}"
_KEYWORDS = ("and", "or", "not", "if", "else")


@dataclass(frozen=True, slots=True)
class Token:
    """A "number", "name", "quoted" name or "operator", and where it stands in the text."""

    kind: str
    text: str
    start: int
    end: int


def tokenize(text: str) -> list[Token]:
    """Split the text, or raise a ValueError that says why not."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    tokens, position, depth = [], 0, 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None and text[position] == "[":
            raise ValueError(
                "square brackets are not allowed here, as they need a fit by group. Give by, or "
                "write a[column] in a formula that is the whole model. For a product, use ( and )"
            )
        if match is None and text[position] == "±":
            raise ValueError(f"± is no operation. {UNCERTAIN_VALUE}")
        if match is None:
            raise ValueError(
                f"{text[position]!r} (character {position + 1}) is not allowed. Put a name that "
                "holds it in backticks, as in `flow (l/s)`"
            )
        position, kind = match.end(), match.lastgroup
        if kind is None:
            continue
        word = match[kind]
        if kind == "superscript":
            exponent = word.translate(_FROM_SUPERSCRIPT)
            tokens += [
                Token("operator", "**", *match.span()),
                Token("number", exponent, *match.span()),
            ]
            continue
        if kind == "operator" or (kind == "name" and word in _KEYWORDS):
            kind, word = "operator", _SPELLINGS.get(word, word)
            depth += (word == "(") - (word == ")")
            if depth > MAX_NESTING:
                raise ValueError(f"its brackets nest deeper than the limit of {MAX_NESTING}")
        tokens.append(Token(kind, word, *match.span()))
    return tokens
