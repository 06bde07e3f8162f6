"""Tasks for the book's authors. Run them from the top of a checkout."""

import argparse
import shutil
import sys
from pathlib import Path

from cokrige.chapters import book, ipynb, page
from cokrige.chapters.cache import run_all
from cokrige.chapters.execute import ChapterError
from cokrige.chapters.report import report
from cokrige.chapters.sources import source_file
from cokrige.chapters.warm_up import warm_up
from cokrige.errors import InputError
from cokrige.support.resources import chapter_names

BUILD = Path("_build")


def preview(sources: list[Path], *, store: bool, reuse: bool) -> None:
    """Write each chapter's page and figures and, if `store`, the outputs that nbval checks."""
    notebooks = run_all(sources, BUILD, bundled=store, reuse=reuse)
    faults = book.faults(notebooks, complete=False)
    for name, notebook in notebooks.items():
        if store:
            source_file(name).with_suffix(".ipynb").write_text(ipynb.for_nbval(notebook), "utf-8")
        folder = BUILD / "preview" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        (folder / f"{name}.md").write_text(page.myst(notebook, name, folder), "utf-8")
        document, warnings = report(notebook, name)
        (folder / f"{name}.html").write_text(document, "utf-8")
        faults += [f"{name}: {warnings}"] if warnings else []
        print(f"{name}: see {folder}", file=sys.stderr)
    if faults:
        raise ChapterError("\n".join(faults))


def write_notebooks(sources: list[Path], *, reuse: bool) -> None:
    """Write each chapter as a reader opens it in Jupyter, with its figures."""
    folder = BUILD / "notebooks"
    folder.mkdir(parents=True, exist_ok=True)
    for name, notebook in run_all(sources, BUILD, reuse=reuse).items():
        (folder / f"{name}.ipynb").write_text(ipynb.for_jupyter(notebook), "utf-8")
    print(f"The notebooks are in {folder}", file=sys.stderr)


def main() -> None:
    """Run the task that the command line names."""
    parser = argparse.ArgumentParser("python -m cokrige.chapters", description=__doc__)
    parser.add_argument("task", choices=["book", "notebooks", "preview", "refresh"])
    parser.add_argument("chapters", nargs="*", help="default: all; a book of some is a draft")
    parser.add_argument(
        "--reuse", action="store_true", help="run a chapter only if its own code has changed"
    )
    arguments = parser.parse_intermixed_args()
    try:
        sources = [source_file(name) for name in arguments.chapters or chapter_names()]
        if len(sources) > 1 and not arguments.reuse:
            print("Compiling the library, if it has changed", file=sys.stderr)
            warm_up()
        if arguments.task == "book":
            notebooks = run_all(sources, BUILD, reuse=arguments.reuse)
            out = BUILD / "draft" / arguments.chapters[0] if arguments.chapters else BUILD
            book.build(notebooks, Path("book"), out, draft=bool(arguments.chapters))
        elif arguments.task == "notebooks":
            write_notebooks(sources, reuse=arguments.reuse)
        else:
            preview(sources, store=arguments.task == "refresh", reuse=arguments.reuse)
    except (ChapterError, InputError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
