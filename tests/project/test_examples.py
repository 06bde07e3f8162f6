"""The `python` blocks of the README and the book's pages run, as a reader would paste them."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.M | re.S)
EXAMPLES = {
    path.relative_to(ROOT).as_posix(): "\n".join(textwrap.dedent(code) for _, code in blocks)
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("book/**/*.md")])
    if (blocks := BLOCK.findall(path.read_text("utf-8")))
}


def test_the_readme_has_an_example():
    assert "cokrige.fit(" in EXAMPLES["README.md"]


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, tmp_path):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", EXAMPLES[page]]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr
