"""Run a chapter's source with papermill, in a kernel of this interpreter."""

import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import jupytext
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from cokrige.chapters import rerun
from cokrige.chapters.ledger import Claim
from cokrige.chapters.sources import read_parameters
from cokrige.errors import InputError

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


class ChapterError(RuntimeError):
    """A chapter, or the book, is at fault and not its input."""


def _keep_only_tags(cell: NotebookNode) -> None:
    cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}


def read(source: Path, changed: Collection[str] = ()) -> NotebookNode:
    """Read a chapter as a notebook with no outputs, worded for the parameters that have changed."""
    notebook: NotebookNode = jupytext.read(source, fmt="py:percent")
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}
    }
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        _keep_only_tags(cell)
        if cell.cell_type == "markdown":
            cell.source = rerun.resolve(cell.source, changed)
    return notebook


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    """Return the cells that run."""
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def claims(notebook: NotebookNode) -> list[Claim]:
    """Return the ledger claims that an executed notebook made."""
    return [Claim(**fields) for fields in notebook.metadata["claims"]]


def _add_notice(notebook: NotebookNode, source: Path, changed: Mapping[str, Any]) -> None:
    """Say under the title what was changed, and how the findings fared."""
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    labels = [output.get("metadata", {}) for output in outputs]
    verdicts = [label["finding"] for label in labels if "finding" in label]
    notice = rerun.notice(read_parameters(source), changed, rerun.tally(verdicts))
    opening = notebook.cells[0]
    if opening.cell_type == "markdown":
        title, _, rest = opening.source.partition("\n")
        opening.source = f"{title}\n\n{notice}\n{rest}"


def execute(
    source: Path,
    parameters: Mapping[str, Any],
    out: Path,
    environment: Mapping[str, str],
    progress: bool = False,
) -> NotebookNode:
    """Run a chapter in the current directory, and return it with its outputs.

    Args:
        source: The chapter's `.py` file.
        parameters: Values that replace the defaults.
        out: Where the chapter may write its own files.
        environment: Variables to set in the kernel.
        progress: Whether to show a bar of the cells on standard error.
    """
    logging.getLogger("papermill").setLevel(logging.ERROR)
    changed = rerun.changes(read_parameters(source), parameters)
    with tempfile.TemporaryDirectory() as scratch:
        recorded = Path(scratch, "claims.json")
        recorded.write_text("[]")
        variables = {
            "COKRIGE_OUTPUT": str(out.resolve()),
            "_COKRIGE_SOURCE": str(source.resolve()),
            "_COKRIGE_CLAIMS": str(recorded),
            "IPYTHONDIR": scratch,
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "TQDM_DISABLE": "1",
            **environment,
        }

        class ThisInterpreter(AsyncKernelManager):
            """Ignores the installed kernelspecs, which may name another environment."""

            def __init__(self, **options: Any) -> None:
                # Kernels that start together may pick the same port. A socket file is their own,
                # but its path cannot be long.
                if os.name == "posix" and len(os.fsencode(scratch)) < 90:
                    options |= {"transport": "ipc", "ip": str(Path(scratch, "kernel"))}
                super().__init__(**options)

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                # A chapter's errors arrive in its cells. This is only the kernel's own log.
                await super().start_kernel(stderr=subprocess.DEVNULL, **options)

            @property
            def kernel_spec(self) -> KernelSpec:
                launch = ["-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
                return KernelSpec(
                    argv=[sys.executable, *launch],
                    # Jupyter expands $NAME in these values.
                    env={name: value.replace("$", "$$") for name, value in variables.items()},
                    language="python",
                )

        try:
            notebook: NotebookNode = papermill.execute_notebook(
                read(source, changed),
                None,
                dict(parameters),
                progress_bar=progress and {"desc": source.stem, "leave": False},
                start_timeout=300,
                kernel_manager_class=ThisInterpreter,
            )
        except papermill.PapermillExecutionError as error:
            # The library raises ImportError to name an extra that is missing.
            refusals: list[type] = [InputError, *InputError.__subclasses__(), ImportError]
            if error.ename in [kind.__name__ for kind in refusals]:
                raise InputError(error.evalue) from None
            raise ChapterError(f"The chapter {source.stem} failed.{error}") from None
        except DeadKernelError:
            message = f"Python stopped during {source.stem}. The memory may have run out."
            raise ChapterError(message) from None
        notebook.metadata = {**read(source).metadata, "claims": json.loads(recorded.read_text())}
    for cell in notebook.cells:
        _keep_only_tags(cell)
        if "injected-parameters" in cell.metadata.get("tags", []):
            cell.source = cell.source.replace("# Parameters", "# This run uses, instead:", 1)
    if changed:
        _add_notice(notebook, source, changed)
    return notebook
