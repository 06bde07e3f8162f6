"""Imports point down the layers, and the plain library needs none of the extras."""

import ast
import collections
import functools
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "src" / "cokrige"
RINGS = [
    ["errors", "moved"],
    ["support"],
    ["core.samples"],
    ["core.parameters"],
    ["core.covariance"],
    ["core.models"],
    ["core.engines"],
    ["core.estimators"],
    ["large", "stations", "variograms"],
    ["tables"],
    ["observations"],
    ["fitted"],
    ["datasets", "exploring", "extend", "fitting"],
    ["bayes", "selection"],
    ["plots", "sklearn"],
    ["__init__", "api"],
    ["chapters"],
    ["cli", "__main__"],
]
HEIGHT = {name: height for height, ring in enumerate(RINGS) for name in ring}


def part_of(module):
    """Return the part of the library that holds a module, given the words after `cokrige`."""
    first, second, *_ = [*module, "__init__", "__init__"]
    return f"core.{second}" if first == "core" else first


@functools.cache
def syntax():
    """Return all the syntax of each part."""
    found = collections.defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        part = part_of(path.relative_to(PACKAGE).with_suffix("").parts)
        found[part] += ast.walk(ast.parse(path.read_text("utf-8")))
    return found


PARTS = sorted(
    {part_of(p.relative_to(PACKAGE).with_suffix("").parts) for p in PACKAGE.rglob("*.py")}
    - {"core.__init__"}
)


def imports(part):
    """Yield the full name of all that a part imports, inside functions too."""
    for node in syntax()[part]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{part} has a relative import."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def private(name):
    return name.startswith("_") and not name.endswith("__")


@functools.cache
def defined(part):
    """Return the private names that a part defines: functions, classes, fields and attributes."""
    names = set()
    for node in syntax()[part]:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
    return set(filter(private, names))


def imported_parts(part):
    """Return the other parts that a part imports. Matplotlib counts as the plots."""
    found = set()
    for package, *module in (name.split(".") for name in imports(part)):
        if package == "matplotlib":
            found.add("plots")
        elif package == "cokrige":
            found.add(part_of(module) if part_of(module) in PARTS else "__init__")
    return found - {part}


@pytest.mark.parametrize("part", PARTS)
def test_imports_point_down(part):
    assert part in HEIGHT, f"Give {part} a place in RINGS."
    assert sorted(other for other in imported_parts(part) if HEIGHT[other] > HEIGHT[part]) == []


def test_the_core_imports_only_itself_and_the_ground_and_opens_no_file():
    core = [part for part in PARTS if part.startswith("core.")]
    assert set().union(*map(imported_parts, core)) - set(core) == {"errors", "support"}
    packages = {name.split(".")[0] for part in core for name in imports(part)}
    assert packages & {"io", "json", "os", "pathlib"} == set()
    assert list(imports("core.__init__")) == []


@pytest.mark.parametrize("part", ["large", "stations", "variograms"])
def test_a_plug_in_needs_no_other(part):
    assert {other for other in imported_parts(part) if HEIGHT[other] == HEIGHT[part]} == set()


def test_no_caller_asks_which_engine_it_holds():
    engines = re.compile(r"Dense|Kalman|Kronecker|Revisit|Vecchia|Cholesky")
    calls = [node for part in PARTS for node in syntax()[part] if isinstance(node, ast.Call)]
    tests = [ast.unparse(call) for call in calls if ast.unparse(call.func) == "isinstance"]
    assert len(tests) > 50
    assert list(filter(engines.search, tests)) == []


@pytest.mark.parametrize("part", PARTS)
def test_no_part_uses_a_private_name_of_another(part):
    paths = [name.split(".") for name in imports(part) if name.startswith("cokrige.")]
    assert [p for p in paths if part_of(p[1:]) != part and any(map(private, p))] == []
    others = set().union(*(defined(other) for other in PARTS if other != part))
    used = {node.attr for node in syntax()[part] if isinstance(node, ast.Attribute)}
    assert sorted(used & others - defined(part)) == []


def test_the_library_and_command_line_import_no_extra():
    code = "import sys, cokrige.api, cokrige.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    extras = "IPython arviz distributed emcee geopandas nbformat papermill rasterio sphinx xarray"
    assert loaded & {*extras.split(), "sklearn"} == set()
