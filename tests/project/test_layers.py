"""Imports point down the layers, and the plain library needs none of the extras."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "src" / "cokrige"
LAYERS = [
    ["arrays", "compiled", "errors", "limits", "parallel", "process", "resources"],
    ["tables"],
    ["observations"],
    ["parameters"],
    ["covariance"],
    ["models"],
    ["engines"],
    ["estimators"],
    ["fitted"],
    ["datasets", "extend", "fitting"],
    ["bayes", "isotropy", "selection"],
    ["plots"],
    ["__init__", "api"],
    ["chapters"],
    ["cli", "__main__"],
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
PARTS = sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")})


def nodes(part):
    """Yield all the syntax of a module or subpackage."""
    for path in [PACKAGE / part] if part.endswith(".py") else (PACKAGE / part).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def imports(part):
    """Yield the full name of all that a module or subpackage imports, inside functions too."""
    for node in nodes(part):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{part} has a relative import."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def private(name):
    return name.startswith("_") and not name.endswith("__")


def defined(part):
    """Return the private names that a part defines: functions, classes, fields and attributes."""
    names = set()
    for node in nodes(part):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
    return set(filter(private, names))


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


@pytest.mark.parametrize("part", PARTS)
def test_no_part_uses_a_private_name_of_another(part):
    own = part.removesuffix(".py")
    paths = [name.split(".") for name in imports(part) if name.startswith("cokrige.")]
    assert [path for path in paths if path[1] != own and any(map(private, path))] == []
    others = set().union(*(defined(other) for other in PARTS if other != part))
    used = {node.attr for node in nodes(part) if isinstance(node, ast.Attribute)}
    assert sorted(used & others - defined(part)) == []


def test_the_library_and_command_line_import_no_extra():
    code = "import sys, cokrige.api, cokrige.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    extras = "IPython arviz distributed emcee geopandas nbformat papermill rasterio sphinx xarray"
    assert loaded & set(extras.split()) == set()
