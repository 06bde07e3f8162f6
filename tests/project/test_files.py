"""Files that repeat each other agree, and none speaks of the machine that it was written on."""

import re
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PROJECT = PYPROJECT["project"]
EXTRAS = PROJECT["optional-dependencies"]


def test_the_conda_environment_agrees_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    extras = [each for name, extra in EXTRAS.items() if name != "book" for each in extra]
    wanted = [f"python{PROJECT['requires-python']}", "pip", *PROJECT["dependencies"], *extras]
    assert sorted(conda) == sorted(wanted)
    assert pip == {"pip": ["-e .[book]"]}


def test_the_pins_satisfy_pyproject():
    lines = (ROOT / "requirements.txt").read_text("utf-8").splitlines()
    pins = [re.match(r"([\w.-]+)==(\S+)", line).groups() for line in lines if line[0] != "#"]
    groups = [PROJECT["dependencies"], *EXTRAS.values(), PYPROJECT["dependency-groups"]["dev"]]
    for wanted in (Requirement(each) for group in groups for each in group):
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions, f"{wanted} is not pinned. Run: python noxfile.py -s pin"
        assert all(version in wanted.specifier for version in versions), wanted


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


def test_the_colorado_file_is_not_shipped(project_files):
    assert [name for name in project_files if name.name.startswith("COTemp")] == []
