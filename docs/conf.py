"""The manual as a site, made from the README, these pages, the docstrings and the examples."""

import ast
import inspect
import re
import sys
from operator import attrgetter
from pathlib import Path
from typing import Any

import matplotlib

import sklearn_mcwal

sys.path.insert(0, str(Path(__file__).parent))
matplotlib.use("agg")

project, release = "sklearn-mcwal", sklearn_mcwal.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "examples/*.py", "examples/**README.md"]
source_suffix = {".md": "markdown", ".py": "markdown"}
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order, autodoc_typehints, add_module_names = "bysource", "none", False
napoleon_use_ivar, toc_object_entries_show_parents = True, "hide"
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
html_copy_source = False

# The classes that methods return, which users never import.
RETURNED = ["_after.bootstrap.Bootstrap", "_inference.summary.Summary"]
ROW = re.compile(r"^\| ([^|]+) \| (.+) \|$", re.M)


def contents(links: list[str], caption: str = "") -> str:
    """Return a hidden table of contents, which the sidebar shows."""
    pages = "\n".join(str(Path(link).with_suffix("")) for link in links)
    return f"\n```{{toctree}}\n:hidden:\n{f':caption: {caption}' * bool(caption)}\n\n{pages}\n```\n"


def with_manual(text: str) -> str:
    """Make a section of the sidebar from each row of the README's last table."""
    rows = ROW.findall(text[text.index("## Manual") :])[1:]
    return text + "".join(contents(re.findall(r"\]\((.+?)\)", row), name) for name, row in rows)


def with_docstrings(text: str) -> str:
    """Follow the table of names with their docstrings, in its order."""

    def entry(path: str, is_class: bool) -> str:
        options = "\n   :members:\n   :exclude-members: set_fit_request, set_predict_request, "
        directive = f"autoclass:: {path}{options}set_score_request"
        return f"\n```{{eval-rst}}\n.. {directive if is_class else f'autofunction:: {path}'}\n```\n"

    page = re.sub(r"`([\w.]+)`(?=,| \|)", r"{py:obj}`~sklearn_mcwal.\1`", text)
    for heading, row in ROW.findall(text)[1:]:
        page += f"\n## {heading}\n"
        for name in re.findall(r"`(.+?)`", row):
            is_class = inspect.isclass(attrgetter(name)(sklearn_mcwal))
            page += entry(f"sklearn_mcwal.{name}", is_class)
    returned = "".join(entry(f"sklearn_mcwal.{name}", True) for name in RETURNED)
    return f"{page}\n## What methods return\n{returned}"


def example_page(script: Path) -> str:
    """Return a script's page: its docstring, its picture, its code and what it prints."""
    from redraw import run_example

    code = script.read_text(encoding="utf-8")
    title, _, rest = (ast.get_docstring(ast.parse(code)) or "").partition("\n")
    return (
        f"# {script.stem.replace('_', ' ').capitalize()}\n\n{title}\n{rest}\n\n"
        f"![{script.stem}](images/{script.stem}.png)\n\n"
        f"```python\n{code.split(chr(34) * 3, 2)[2].lstrip()}```\n\n"
        f"```text\n{run_example(script)}```\n"
    )


def complete(app: Any, name: str, source: list[str]) -> None:
    """Add what the pages leave to the site."""
    path, text = Path(app.env.doc2path(name)), source[0]
    if name == root_doc:
        source[0] = with_manual(text)
    elif name == "docs/api":
        source[0] = with_docstrings(text)
    elif name == "examples/README":
        source[0] = text + contents(
            [*dict.fromkeys(re.findall(r"\((\w+\.py)\)", text)), "data/README"]
        )
    elif path.suffix == ".py":
        source[0] = example_page(path)


def add_index(app: Any, error: Exception | None) -> None:
    """Make the README the site's front page."""
    if error is None and (front := Path(app.outdir, "README.html")).exists():
        front.with_name("index.html").write_bytes(front.read_bytes())


def setup(app: Any) -> None:
    """Register the two steps above with Sphinx."""
    app.connect("source-read", complete)
    app.connect("build-finished", add_index)
