"""Where the bundled files are: inside the package in a wheel, beside `src/` in a checkout."""

from pathlib import Path


def _bundled(path: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "_bundled"
    return (in_wheel if in_wheel.is_dir() else package.parents[1]) / path


def data_folder() -> Path:
    """Return the folder of the bundled data sets."""
    return _bundled("data")


def notebook_folder() -> Path:
    """Return the folder of the chapters' sources."""
    return _bundled("notebooks")


def chapter_names() -> list[str]:
    """Return the name of every chapter."""
    return sorted(path.stem for path in notebook_folder().glob("*.py"))


def bibliography_file() -> Path:
    """Return the BibTeX file that the chapters cite."""
    return _bundled("book/references.bib")
