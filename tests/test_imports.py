"""Imports run one way, and the heavy ones wait until they are needed."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sklearn_mcwal

PACKAGE = Path(sklearn_mcwal.__file__).parent
# Each layer may import itself and those before it.
LAYERS = [
    "_common", "_notes", "_correlation", "solver", "_data", "_formula", "models", "constraints",
    "_likelihoods",
    "_penalties", "_fitting", "_search", "_groups", "_core", "_random", "_inference", "_solving",
    "_after",
    "_attributes", "_formats",
    "_regressor", "_compare", "_plotting", "__init__",
]  # fmt: skip
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


def imports(module):
    """Yield the full name of everything that the module imports."""
    parents = ("sklearn_mcwal", *module[:-1])
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(parents[: len(parents) + 1 - node.level]) if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def own_imports(module):
    """Yield the package's modules that this one imports from."""
    for name in imports(module):
        if name[0] == "sklearn_mcwal":
            options = (
                (*name[1:],),
                (*name[1:], "__init__"),
                (*name[1:-1],),
                (*name[1:-1], "__init__"),
            )
            yield next(option for option in options if option in MODULES)


@pytest.mark.parametrize("layer", sorted({module[0] for module in MODULES}))
def test_a_layer_imports_only_those_below_it_and_no_private_names(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for module in (module for module in MODULES if module[0] == layer):
        for name in imports(module):
            if name[0] == "sklearn_mcwal":
                assert name[1] in allowed, (module, name)
                continue
            assert not any(part.startswith("_") for part in name), (module, name)
            if layer == "solver":
                assert name[0] in {"numpy", "scipy", *sys.stdlib_module_names}, (module, name)


def test_the_layers_above_see_only_the_face_of_the_solver():
    used = {
        tuple(name[2:])
        for module in MODULES
        for name in imports(module)
        if module[0] != "solver" and name[:2] == ["sklearn_mcwal", "solver"]
    }
    assert used == {(name,) for name in sklearn_mcwal.solver.__all__}


@pytest.mark.parametrize("depth", [2, None], ids=["folders", "files"])
def test_there_are_no_import_circles(depth):
    needs = defaultdict(set)
    for module in MODULES:
        needs[module[:depth]] |= {other[:depth] for other in own_imports(module)} - {module[:depth]}
    assert set(TopologicalSorter(needs).static_order()) == set(needs)


def test_a_plain_fit_loads_nothing_that_few_fits_need():
    rare = {"sympy", "matplotlib", "dask", "scipy.signal", "sklearn.metrics", "sklearn.pipeline"}
    rare |= {f"sklearn_mcwal.{name}" for name in ("_plotting", "_after", "_random", "_compare")}
    script = (
        "import sys, sklearn_mcwal as m;"
        "m.ConstrainedLeastSquaresRegressor(lambda x, a, b: a * x + b).fit([0, 1, 2], [1, 2, 4]);"
        f"print(*{rare} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
