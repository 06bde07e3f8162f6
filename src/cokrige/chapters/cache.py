"""Run chapters side by side at their defaults, and skip those in which nothing has changed."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cokrige import datasets
from cokrige.chapters.execute import ONE_THREAD, ChapterError, code_cells, execute, read
from cokrige.chapters.sources import header
from cokrige.errors import InputError
from cokrige.support import resources

_LIBRARY = Path(__file__).parents[1]
# The files that a chapter may download, by the function of `datasets` that reads each.
_DOWNLOADS = {"colorado": "COTemp20040919.txt", "waynick": "waynick.soil.txt"}


def _digest(parts: Iterable[str | Path]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        content = part.read_bytes() if isinstance(part, Path) else part.encode()
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()[:16]


def _shared_inputs() -> str:
    files = (path for path in _LIBRARY.rglob("*.*") if "__pycache__" not in path.parts)
    library = sorted(path for path in files if not path.name.startswith("."))
    versions = [sys.version, *map(version, ("matplotlib", "numpy", "pandas", "scipy"))]
    return _digest([*library, *sorted(resources.data_folder().glob("*.csv")), *versions])


def _own_inputs(notebook: NotebookNode, bundled: bool) -> str:
    """Digest the code alone, so that an edit to the prose runs nothing."""
    code = [cell.source for cell in code_cells(notebook)]
    used = [name for loader, name in _DOWNLOADS.items() if loader in "".join(code)]
    files = [] if bundled else [datasets.external_folder() / name for name in used]
    return _digest([*code, *filter(Path.is_file, files)])


def _run(source: Path, build: Path, shared: str | None, bundled: bool) -> NotebookNode:
    notebook, name = read(source), source.stem
    folder = build / "cache" / name
    pattern = f"{_own_inputs(notebook, bundled)}-{shared or '*'}.ipynb"
    if kept := next(folder.glob(pattern), None):
        print(f"{name}: unchanged", file=sys.stderr)
        earlier = nbformat.read(kept, as_version=4)
        notebook.metadata = earlier.metadata
        for cell, ran in zip(code_cells(notebook), code_cells(earlier), strict=True):
            cell.outputs, cell.execution_count = ran.outputs, ran.execution_count
        return notebook
    print(f"{name}: running", file=sys.stderr)
    start, shared = time.perf_counter(), shared or _shared_inputs()
    with tempfile.TemporaryDirectory() as empty:
        environment = ONE_THREAD | ({"COKRIGE_DATA": empty} if bundled else {})
        notebook = execute(source, {}, build / "output" / name, environment)
    # The run may have downloaded a file, so its inputs are read again.
    own = _own_inputs(notebook, bundled)
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob(f"{own}-*.ipynb"):
        stale.unlink()
    nbformat.write(notebook, folder / "partial")
    (folder / "partial").replace(folder / f"{own}-{shared}.ipynb")
    print(f"{name}: done in {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return notebook


def run_all(
    sources: Sequence[Path], build: Path, *, bundled: bool = False, reuse: bool = False
) -> dict[str, NotebookNode]:
    """Return the executed chapters by name. The longest start first.

    Args:
        sources: The chapters' `.py` files.
        build: The folder that holds the cache.
        bundled: Whether to hide the downloaded data, so that chapters fall back on bundled data.
        reuse: Whether to accept outputs from an earlier library or earlier data.
    """
    shared = None if reuse else _shared_inputs()
    ordered = sorted(sources, key=lambda source: -header(source).get("seconds", 0))
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    notebooks, failures = {}, []
    try:
        runs = {each.stem: pool.submit(_run, each, build, shared, bundled) for each in ordered}
        for name, run in runs.items():
            try:
                notebooks[name] = run.result()
            except (ChapterError, InputError) as error:
                failures.append(f"{name}: {error}")
    finally:
        pool.shutdown(cancel_futures=True)
    if failures:
        raise ChapterError("\n".join(failures))
    return notebooks
