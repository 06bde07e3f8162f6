"""Run one chapter with new parameters."""

import os
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from cokrige.chapters.sources import read_parameters, source_file
from cokrige.errors import InputError, choose

_BOOK_MODULES = (
    "ipykernel",
    "jupytext",
    "myst_parser",
    "papermill",
    "sphinx-mathjax-offline",
)


def run_chapter(name: str, parameters: Mapping[str, str], out: Path) -> Path:
    """Run a chapter, and write `NAME.ipynb` and a self-contained `NAME.html`.

    Args:
        name: The chapter.
        parameters: New values as text, each read as the type of its default. A list is
            `a,b`, JSON or YAML. A relative path starts from the current directory.
        out: The folder for both files, and for any that the chapter writes itself.

    Returns:
        The HTML file.
    """
    source = source_file(name)
    if not all(map(find_spec, _BOOK_MODULES)):
        raise InputError(
            "Running a chapter needs the 'book' extra. "
            "In a copy of the repository, run: pip install '.[book]'"
        )
    from cokrige.chapters.execute import execute
    from cokrige.chapters.page import for_jupyter
    from cokrige.chapters.report import report

    known = read_parameters(source)
    values = {
        key: known[choose("parameter", key, list(known))].convert(text)
        for key, text in parameters.items()
    }
    out = Path(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {str(out)!r} cannot be made: {error.strerror}.") from None
    notebook = execute(source, values, out, {}, progress=sys.stderr.isatty())
    _replace(out / f"{name}.ipynb", for_jupyter(notebook))
    return _replace(out / f"{name}.html", report(notebook, name)[0])


def _replace(path: Path, text: str) -> Path:
    """Write beside the file and then rename, so that an interruption keeps the earlier one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, "utf-8")
        return partial.replace(path)
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be written: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)
