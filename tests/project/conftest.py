"""The files that make up the project."""

import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def project_files():
    """The tracked files that exist, relative to the top of the checkout."""
    if not (ROOT / ".git").exists():
        pytest.skip("This is not a git checkout.")
    names = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True).split("\0")
    return [Path(name) for name in names if (ROOT / name).is_file()]
