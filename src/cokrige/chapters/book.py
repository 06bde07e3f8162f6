"""Build the website from executed chapters and the pages in `book/`."""

import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from nbformat import NotebookNode

from cokrige.chapters import ipynb, ledger, ledger_page, page
from cokrige.chapters.execute import ChapterError, claims
from cokrige.chapters.markdown import fenced, table
from cokrige.chapters.sources import Parameter, read_parameters, source_file
from cokrige.support import resources


def faults(notebooks: Mapping[str, NotebookNode], *, complete: bool) -> list[str]:
    """List what keeps these chapters out of the book: their outputs, or their ledger."""
    shown = [f"{name}: {fault}" for name, each in notebooks.items() for fault in page.faults(each)]
    made = [claim for notebook in notebooks.values() for claim in claims(notebook)]
    return shown + ledger.faults(made, complete=complete)


def _chapter_page(name: str, notebook: NotebookNode, stage: Path, repository: str) -> str:
    # Beside the page, Sphinx would take the notebook for its source.
    (stage / "notebooks").mkdir(exist_ok=True)
    (stage / "notebooks" / f"{name}.ipynb").write_text(ipynb.for_jupyter(notebook), "utf-8")
    links = [
        f"{{download}}`Download the notebook <notebooks/{name}.ipynb>`",
        f"[Re-run with other parameters](#parameters-{name.replace('_', '-')})",
    ]
    if repository:
        path = repository.removeprefix("https://github.com/").strip("/")
        binder = f"https://mybinder.org/v2/gh/{path}/HEAD?labpath=notebooks/{name}.ipynb"
        links.append(f"[Launch on Binder]({binder})")
    title, _, rest = page.myst(notebook, name, stage).partition("\n")
    return f"{title}\n\n:::{{div}} chapter-links\n{' · '.join(links)}\n:::\n{rest}"


def _command(name: str, parameters: Iterable[Parameter]) -> str:
    """Return a command that re-runs a chapter, and sets its first simple parameter as it is."""
    for each in parameters:
        if isinstance(each.default, str | int | float) and each.default != "":
            return shlex.join(["cokrige", "run", name, "-p", each.name, str(each.default)])
    return f"cokrige run {name}"


def _parameter_tables(names: list[str]) -> str:
    sections = []
    for name in names:
        parameters = read_parameters(source_file(name)).values()
        rows = [
            {
                "Name": f"`{each.name}`",
                "Default": f"`{each.default!r}`",
                "Meaning": each.description,
            }
            for each in parameters
        ]
        sections.append(
            f"(parameters-{name.replace('_', '-')})=\n## `{name}`\n\n"
            f"To [re-run](rerun.md) “[](../{name}.md)”, give `-p` any name below and a value:\n\n"
            + fenced(f"$ {_command(name, parameters)} --out results", "console")
            + "\n\n"
            + table(pd.DataFrame(rows), markdown=True)
        )
    return "\n\n".join(sections) + "\n"


def _draft_contents(stage: Path) -> None:
    """Keep only the pages that exist in the table of contents."""
    if not (stage / "index.md").exists():
        (stage / "index.md").write_text("# A draft\n", "utf-8")
    contents: dict[str, Any] = yaml.safe_load((stage / "_toc.yml").read_text("utf-8"))
    for part in contents["parts"]:
        part["chapters"] = [e for e in part["chapters"] if (stage / f"{e['file']}.md").exists()]
    contents["parts"] = [part for part in contents["parts"] if part["chapters"]]
    (stage / "_toc.yml").write_text(yaml.safe_dump(contents), "utf-8")


def _configure(path: Path) -> str:
    """Return the repository's address. If there is one, give every page a button for it."""
    settings = yaml.safe_load(path.read_text("utf-8"))
    if repository := str(settings["repository"]["url"] or ""):
        settings.setdefault("html", {})["use_repository_button"] = True
        path.write_text(yaml.safe_dump(settings), "utf-8")
    return repository


def _render(stage: Path, strict: bool) -> None:
    print("Rendering the pages", file=sys.stderr)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    command += ["build", "-q", *(["--warningiserror", "--keep-going"] * strict), str(stage)]
    # Jupyter Book's own messages name the staging folder, which is not where the book ends up.
    if subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode:
        raise ChapterError("The pages could not be rendered. Sphinx's first messages say why.")


def build(
    notebooks: Mapping[str, NotebookNode], pages: Path, out: Path, *, draft: bool = False
) -> None:
    """Write `html/` and `ledger.csv` in `out`.

    Args:
        notebooks: The executed chapters by name.
        pages: The folder of the other pages and the configuration.
        out: The build folder.
        draft: Whether chapters may be missing. Sphinx's warnings then do not fail the build.
    """
    every_claim = [claim for notebook in notebooks.values() for claim in claims(notebook)]
    out.mkdir(parents=True, exist_ok=True)
    ledger.write(every_claim, out / "ledger.csv")
    if found := faults(notebooks, complete=not draft):
        raise ChapterError("\n".join(found))

    stage = out / "stage"
    shutil.rmtree(stage, ignore_errors=True)
    shutil.copytree(pages, stage)
    shutil.copy(out / "ledger.csv", stage)
    repository = _configure(stage / "_config.yml")
    layout = ledger_page.read_tables(stage / "ledger.yml")
    generated = {
        "data_sets": (resources.data_folder() / "README.md").read_text("utf-8"),
        "ledger_counts": ledger_page.counts(every_claim, layout),
        "ledger_tables": ledger_page.tables(every_claim, layout),
        "parameter_tables": _parameter_tables(sorted(notebooks)),
    }
    for name, text in generated.items():
        (stage / f"{name}.txt").write_text(text, "utf-8")
    for name, notebook in notebooks.items():
        text = _chapter_page(name, notebook, stage, repository)
        (stage / f"{name}.md").write_text(ledger_page.with_links_back(text, name, layout), "utf-8")
    if draft:
        _draft_contents(stage)
    _render(stage, strict=not draft)
    shutil.rmtree(out / "html", ignore_errors=True)
    (stage / "_build" / "html").rename(out / "html")
    print(f"The book is at {out / 'html' / 'index.html'}", file=sys.stderr)
