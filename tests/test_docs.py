"""Every code block in the README, the docs and the docstrings runs, and so does every example."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sklearn_mcwal

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of code, and the block of output that may follow it.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.S | re.M)
# These two figures are rounding errors, which differ between machines.
ROUNDING = re.compile(r"\(optimality.*?\)", re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_prints_what_it_shows_and_links_to_files(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for code, shown in BLOCK.findall(text):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert ROUNDING.sub("", printed).split() == ROUNDING.sub("", shown).split()
    plt.close("all")
    for target in re.findall(r"\]\((?!https://|#)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_docstring_examples():
    runner = doctest.DocTestRunner()
    for module in pkgutil.walk_packages(sklearn_mcwal.__path__, "sklearn_mcwal."):
        for test in doctest.DocTestFinder().find(importlib.import_module(module.name)):
            runner.run(test)
    assert runner.failures == 0 < runner.tries


def test_the_reference_names_everything_public():
    text, estimator = (
        (ROOT / "docs" / "api.md").read_text("utf-8"),
        sklearn_mcwal.ConstrainedLeastSquaresRegressor,
    )
    names = [*sklearn_mcwal.__all__, *sklearn_mcwal.models.__all__, *estimator().get_params()]
    names += inspect.signature(sklearn_mcwal.solve).parameters
    names += vars(estimator().fit([[0], [1]], [0, 1]))
    assert [name for name in names if name[0] != "_" and not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_an_example_runs(script, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert "nan" not in printed.split()
