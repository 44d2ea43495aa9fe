"""Imports run one way, and the heavy ones wait until they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_mcwal

PACKAGE = Path(sklearn_mcwal.__file__).parent
# Each layer may import itself and those before it.
LAYERS = [
    "solver", "_names", "_formula", "models", "constraints", "_fitting", "_inference", "_features",
    "_attributes", "_regressor", "_plotting", "__init__",
]  # fmt: skip


def imports(path):
    """Yield the full name of everything that the file imports."""
    parents = ("sklearn_mcwal", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(parents[: len(parents) + 1 - node.level]) if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "layer", sorted({p.relative_to(PACKAGE).parts[0] for p in PACKAGE.rglob("*.py")})
)
def test_a_layer_imports_only_those_below_it_and_no_private_names(layer):
    allowed = LAYERS[: LAYERS.index(Path(layer).stem) + 1]
    for path in [PACKAGE / layer] if layer.endswith(".py") else (PACKAGE / layer).rglob("*.py"):
        for name in imports(path):
            if name[0] == "sklearn_mcwal":
                assert name[1] in allowed, (path.name, name)
                continue
            assert not any(part.startswith("_") for part in name), (path.name, name)
            if layer == "solver":
                assert name[0] in {"numpy", "scipy", *sys.stdlib_module_names}, (path.name, name)


def test_a_fit_without_text_loads_no_optional_library():
    script = (
        "import sys, sklearn_mcwal as m;"
        "m.ConstrainedLeastSquaresRegressor(lambda x, a, b: a * x + b).fit([0, 1, 2], [1, 2, 4]);"
        "print(*{'sympy', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
