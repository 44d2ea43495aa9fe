"""Every code block in the README, the docs and the docstrings runs, and so does every example."""

import doctest
import importlib
import inspect
import pkgutil
import re
import sys

import matplotlib.pyplot as plt
import pytest
import redraw

import sklearn_mcwal
from sklearn_mcwal import models

ROOT, GALLERY = redraw.ROOT, redraw.ROOT / "examples" / "README.md"
# These two figures are rounding errors, which differ between machines.
ROUNDING = re.compile(r"\(optimality.*?\)", re.S)
LINK = re.compile(r"\]\((?!https://)([^)#]*)#?([^)]*)")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", redraw.PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_runs_and_prints_and_draws_what_it_shows(page):
    for printed, shown, picture in redraw.run_page(page):
        assert ROUNDING.sub("", printed).split() == ROUNDING.sub("", shown).split()
        assert bool(plt.get_fignums()) == bool(picture)


def test_links_lead_to_files_and_headings():
    for page in [*redraw.PAGES, GALLERY]:
        for path, anchor in LINK.findall(page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists()
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_comparison_is_drawn_from_its_table():
    redraw.draw_comparison()
    assert [len(ax.patches) for ax in plt.gcf().axes] == [3 * 4] * 3


def test_docstring_examples():
    runner = doctest.DocTestRunner()
    for module in pkgutil.walk_packages(sklearn_mcwal.__path__, "sklearn_mcwal."):
        for test in doctest.DocTestFinder().find(importlib.import_module(module.name)):
            runner.run(test)
    assert runner.failures == 0 < runner.tries


PUBLIC = {name: getattr(sklearn_mcwal, name) for name in sklearn_mcwal.__all__ if name != "models"}
PUBLIC |= {f"models.{name}": getattr(models, name) for name in models.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_a_public_name_and_its_docstring_has_every_argument(name):
    assert f"`{name}`" in (ROOT / "docs" / "api.md").read_text("utf-8")
    item = PUBLIC[name]
    described = [] if name.endswith("Error") else [*inspect.signature(item).parameters]
    if name == "ConstrainedLeastSquaresRegressor":
        described += [key for key in vars(item().fit([[0], [1]], [0, 1])) if key[0] != "_"]
    assert [each for each in described if not re.search(rf"\b{each}\b", item.__doc__)] == []


@pytest.mark.parametrize("script", redraw.EXAMPLES, ids=lambda script: script.name)
def test_an_example_prints_draws_and_is_in_the_gallery(script):
    printed = redraw.run_example(script)
    assert printed
    assert "nan" not in printed.lower().split()
    assert plt.get_fignums()
    assert f"(images/{script.stem}.png)]({script.name})" in GALLERY.read_text("utf-8")


def test_the_quickstart_runs_without_matplotlib(monkeypatch):
    with monkeypatch.context() as patched:
        patched.setitem(sys.modules, "matplotlib", None)
        assert "Converged" in redraw.run_example(ROOT / "examples" / "quickstart.py")
    assert not plt.get_fignums()
