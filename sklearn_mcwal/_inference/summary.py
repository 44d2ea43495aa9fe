"""A summary that prints as text and shows as HTML."""

import html
import textwrap
from dataclasses import dataclass

WIDTH = 88
_GAP = "  "
_LEAST_NAME_WIDTH = 10
_ALIGNMENTS = {"<": "left", ">": "right"}
# Notebooks typeset text between dollar signs, except under these classes.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


@dataclass(slots=True)
class TextTable:
    """Cells of text. `alignment` has "<" or ">" for each column."""

    header: list[str]
    rows: list[list[str]]
    alignment: str

    def lines(self) -> list[str]:
        """Lay the table out. Where it is too wide, the first column wraps, and then the last."""
        table = [[_one_line(cell) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*table)]
        for j in (0, -1):
            over = sum(widths) + len(_GAP) * (len(widths) - 1) - WIDTH
            widths[j] = max(widths[j] - max(over, 0), min(widths[j], _LEAST_NAME_WIDTH))
        lines = []
        for row in table:
            cells = [textwrap.wrap(cell, max(width, 1)) for cell, width in zip(row, widths)]
            for k in range(max(map(len, cells))):
                parts = [cell[k] if k < len(cell) else "" for cell in cells]
                line = _GAP.join(f"{p:{a}{w}}" for p, a, w in zip(parts, self.alignment, widths))
                lines += textwrap.wrap(line, WIDTH, subsequent_indent="    ")
        return lines

    def as_html(self) -> str:
        """Return the table with every cell escaped."""

        def row(cells: list[str], tag: str) -> str:
            styles = (f"text-align:{_ALIGNMENTS[a]};padding:2px 10px" for a in self.alignment)
            inner = (f'<{tag} style="{s}">{_escape(c)}</{tag}>' for c, s in zip(cells, styles))
            return f"<tr>{''.join(inner)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        return (
            '<table style="margin:0 0 1em;border-collapse:collapse">'
            f"<thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )


@dataclass(slots=True, repr=False)
class Summary:
    """The report on a fit. Print it, or let a notebook show it."""

    title: str
    status: str
    tables: list[TextTable]
    notes: list[str]

    def __repr__(self) -> str:
        head = [line for text in (self.title, self.status) for line in _paragraph(text)]
        parts = [head, *(table.lines() for table in self.tables), *map(_paragraph, self.notes)]
        return "\n\n".join("\n".join(lines) for lines in parts)

    def _repr_html_(self) -> str:
        return (
            f'<div class="{_NO_MATHEMATICS}"><p><strong>{_escape(self.title)}</strong><br>'
            f"{_escape(self.status)}</p>"
            + "".join(table.as_html() for table in self.tables)
            + "".join(f"<p>{_escape(note)}</p>" for note in self.notes)
            + "</div>"
        )


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(_one_line(text), WIDTH, break_on_hyphens=False)


def _escape(text: str) -> str:
    return html.escape(_one_line(text))
