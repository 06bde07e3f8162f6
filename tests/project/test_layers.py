"""Imports point down the layers, and the plain library needs none of the extras."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "src" / "cokrige"
LAYERS = [
    ["arrays", "errors", "limits", "parallel", "resources"],
    ["observations", "spaces", "tables", "trend"],
    ["functions"],
    ["models"],
    ["engines"],
    ["estimators"],
    ["fitted"],
    ["datasets", "fitting"],
    ["bayes"],
    ["plots"],
    ["__init__"],
    ["chapters"],
    ["cli", "__main__"],
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
PARTS = sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")})


def imports(part):
    """Yield the full name of all that a module or subpackage imports, inside functions too."""
    for path in [PACKAGE / part] if part.endswith(".py") else (PACKAGE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path.name} has a relative import."
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def height(name):
    package, part, *_ = [*name.split("."), "__init__"]
    if package == "matplotlib":
        return HEIGHT["plots"]
    return HEIGHT.get(part, HEIGHT["__init__"]) if package == "cokrige" else 0


@pytest.mark.parametrize("part", PARTS)
def test_imports_point_down(part):
    own = HEIGHT.get(part.removesuffix(".py"))
    assert own is not None, f"Give {part} a place in LAYERS."
    assert sorted({name for name in imports(part) if height(name) > own}) == []


def test_the_library_and_command_line_import_no_extra():
    code = "import sys, cokrige.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    extras = "IPython arviz distributed emcee geopandas nbformat papermill rasterio sphinx xarray"
    assert loaded & set(extras.split()) == set()
