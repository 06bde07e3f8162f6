"""Files that repeat each other agree, and none speaks of the machine that it was written on."""

import re
import runpy
import sys
import tomllib
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from cokrige.datasets import EXTERNAL

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PROJECT = PYPROJECT["project"]
EXTRAS = PROJECT["optional-dependencies"]


def test_the_conda_environment_agrees_with_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))
    python, *conda, pip = environment["dependencies"]
    assert re.fullmatch(r"python=3\.\d+", python)
    assert python.removeprefix("python=") in SpecifierSet(PROJECT["requires-python"])
    extras = [each for name, extra in EXTRAS.items() if name != "book" for each in extra]
    # A requirement with a marker steers round a missing wheel, which is no concern of conda's.
    wanted = [each for each in [*PROJECT["dependencies"], *extras] if ";" not in each]
    from_conda = [each for each in wanted if not each.startswith("pyarrow")]
    assert sorted(each.replace("-base", "") for each in conda) == sorted(["pip", *from_conda])
    assert pip == {"pip": ["-e .[book,geo]"]}


def test_the_pins_satisfy_pyproject():
    lines = (ROOT / "requirements.txt").read_text("utf-8").splitlines()
    pins = [re.match(r"([\w.-]+)==(\S+)", line).groups() for line in lines if line[0] != "#"]
    groups = [PROJECT["dependencies"], *EXTRAS.values(), PYPROJECT["dependency-groups"]["dev"]]
    for wanted in (Requirement(each) for group in groups for each in group):
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions, f"{wanted} is not pinned. Run: python noxfile.py -s pin"
        enough = any if wanted.marker else all
        assert enough(version in wanted.specifier for version in versions), wanted


@pytest.fixture(scope="session")
def refuse():
    return runpy.run_path(str(ROOT / "noxfile.py"))["refuse_if_unsupported"]


@pytest.mark.parametrize(
    ("system", "machine", "minor", "refusal"),
    [
        ("linux", "x86_64", 15, None),
        ("linux", "x86_64", 10, "needs Python 3.11 to 3.15"),
        ("darwin", "arm64", 16, "needs Python 3.11 to 3.15"),
        ("darwin", "x86_64", 13, None),
        ("darwin", "x86_64", 14, "needs Python 3.11 to 3.13"),
        ("linux", "riscv64", 12, "not linux-riscv64"),
    ],
)
def test_the_noxfile_refuses_what_has_no_wheels(refuse, system, machine, minor, refusal):
    refuse.__globals__.update(
        os=SimpleNamespace(name="posix"),
        sys=SimpleNamespace(platform=system, version_info=(3, minor, 0), exit=sys.exit),
        platform=SimpleNamespace(machine=lambda: machine, python_version=lambda: f"3.{minor}"),
    )
    with pytest.raises(SystemExit, match=refusal) if refusal else nullcontext():
        refuse()


def test_the_citation_file_has_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])


def test_every_data_set_is_credited():
    credits = (ROOT / "data" / "README.md").read_text("utf-8")
    assert [file.name for file in ROOT.glob("data/*.csv") if f"`{file.name}`" not in credits] == []


def test_no_file_holds_a_local_path(project_files):
    local = re.compile(rb"(?<![\w.<:/}])/(?:home|Users|root|tmp|work)/[\w.-]+")
    texts = {name: (ROOT / name).read_bytes() for name in project_files if name.suffix != ".png"}
    assert {name: found[0] for name, text in texts.items() if (found := local.search(text))} == {}


def test_data_that_are_not_ours_are_not_shipped(project_files):
    assert [name for name in project_files if name.name in EXTERNAL] == []
