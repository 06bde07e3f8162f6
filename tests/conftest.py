"""Settings that make every test repeatable, and a small chapter to try the tools on."""

import os
import re
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers
from hypothesis.internal.constants_ast import Constants

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")
# Hypothesis also draws the numbers written in whatever source is imported, so its examples would
# depend on which tests a worker had run before.
providers._get_local_constants = Constants


@pytest.fixture
def skeleton(tmp_path, monkeypatch):
    """The source of the guide's skeleton, `bias`, as the only chapter there is."""
    guide = Path(__file__).parents[1] / "book" / "manual" / "chapters.md"
    source = tmp_path / "notebooks" / "bias.py"
    source.parent.mkdir()
    code = re.search(r"^```py\n(.*?)^```$", guide.read_text("utf-8"), re.M | re.S)[1]
    source.write_text(code, "utf-8")
    monkeypatch.setattr("cokrige.support.resources.notebook_folder", lambda: source.parent)
    return source
