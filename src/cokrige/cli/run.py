"""Run a chapter of the book with new parameters, and write its notebook and web page."""

import argparse
import json
import textwrap
from pathlib import Path

from cokrige.cli.options import Parser, UsageError, report
from cokrige.errors import InputError, warn
from cokrige.support.resources import chapter_names

EXAMPLES = f"""\
chapters:
{textwrap.fill(", ".join(chapter_names()), 80, initial_indent="  ", subsequent_indent="  ")}

examples:
  cokrige run your_data --list
  cokrige run your_data -p file soil.csv -p coords x,y -p variables zinc,lead --out report
"""


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige run`."""
    parser.usage = "cokrige run CHAPTER [-p NAME VALUE]... [--out DIR]"
    parser.add_argument("chapter", metavar="CHAPTER", help="one of those listed below")
    parser.add_argument(
        "-p",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter; a list is a,b or JSON",
    )
    parser.add_argument(
        "--out", default="cokrige-output", metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--list", action="store_true", help="list the parameters, and run nothing")
    parser.set_defaults(quiet=False)


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige run`."""
    from cokrige.chapters import run_chapter
    from cokrige.chapters.sources import read_parameters, source_file

    source = source_file(options.chapter)
    if options.list:
        for each in read_parameters(source).values():
            print(f"{each.name} = {each.default!r}")
            print(textwrap.indent(textwrap.fill(each.description, 76), "    "))
        return
    names = [name for name, _ in options.parameters]
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"-p {twice[0]} is given twice. A list is one value, such as a,b.")
    report(options, f"Running {options.chapter}.")
    try:
        page = run_chapter(
            options.chapter, dict(options.parameters), Path(options.out).expanduser()
        )
    except RuntimeError as error:  # The chapter failed, or its kernel died.
        raise InputError(str(error)) from None
    for line in _warnings(page.with_suffix(".ipynb")):
        warn(line)
    print(page)


def _warnings(notebook: Path) -> list[str]:
    """Return what a chapter warned of, for a user who takes its files and never opens its page."""
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    text = "".join("".join(each["text"]) for each in outputs if each.get("name") == "stderr")
    return [line for line in text.splitlines() if line.strip()]
