"""What the commands share: the parser, the kinds of value, and the options for reading."""

import argparse
import difflib
import math
import os
import re
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from cokrige.errors import InputError, unknown_name


class UsageError(InputError):
    """The options are wrong, whatever the files hold."""


class Parser(argparse.ArgumentParser):
    """Reports a mistake as one message, with the names nearest to a misspelt one."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        # Without this, argparse takes the values -1e30 and -0.3,0.1 for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if re.search(r"required: (FILE|FIT)", message):
            message += ". Put the file first, before the options"
        raise UsageError(
            f"{message[0].upper()}{message[1:].rstrip('.')}. See `{self.prog} --help`."
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # A misspelt option comes first: argparse would only say that the right one is missing.
        if self._subparsers is None:
            for word in args[: args.index("--") if "--" in args else None]:
                name, known = word.partition("=")[0], self._option_string_actions
                if re.fullmatch(r"--[\w-]+", name) and name not in known:
                    near = difflib.get_close_matches(name, known, n=1)
                    hint = f" Did you mean {near[0]}?" if near else ""
                    raise UsageError(f"There is no option {name}.{hint} See `{self.prog} --help`.")
        return super().parse_known_args(args, namespace)

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            kind = f"{action.option_strings[0]} choice" if action.option_strings else "command"
            raise UsageError(str(unknown_name(kind, value, action.choices)))


def number(text: str) -> float:
    """Read a finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def whole(least: int) -> Callable[[str], int]:
    """Return a reader of whole numbers from `least` up."""

    def read(text: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,18}", text.strip()) or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return read


def neighbours(text: str) -> int | str | None:
    """Read a number of neighbours, `auto`, or `all` for exact computation."""
    return None if text == "all" else text if text == "auto" else whole(1)(text)


def add_list(group: Any, name: str, metavar: str, help: str, **options: Any) -> None:
    """Add an option that takes several values, and may be repeated."""
    group.add_argument(
        name, nargs="+", action="extend", default=[], metavar=metavar, help=help, **options
    )


def add_pairs(group: Any, name: str, value: str, help: str) -> None:
    """Add an option that takes a variable and a value, and may be repeated."""
    group.add_argument(name, nargs=2, action="append", default=[], metavar=("A", value), help=help)


def by_variable(options: argparse.Namespace, name: str, read: Callable[[str], Any]) -> Any:
    """Return an option of `add_pairs` as a dictionary."""
    pairs = getattr(options, name)
    try:
        values = {variable: read(value) for variable, value in pairs}
    except argparse.ArgumentTypeError as error:
        raise UsageError(f"--{name} takes a variable and then a number: {error}.") from None
    if len(values) < len(pairs):
        raise UsageError(f"--{name} takes one value for each variable.")
    return values


def add_counted(group: Any, name: str, size: str, help: str) -> None:
    """Add an option that takes a variable and perhaps a column, and may be repeated."""
    group.add_argument(name, nargs="+", action="append", default=[], metavar=("A", size), help=help)


def counted(options: argparse.Namespace, name: str) -> dict[str, str | None]:
    """Return an option of `add_counted` as a dictionary."""
    given = getattr(options, name)
    columns = {variable: rest[0] if rest else None for variable, *rest in given}
    if len(columns) < len(given) or any(len(each) > 2 for each in given):
        raise UsageError(f"--{name} takes a variable and at most one column. Repeat it for each.")
    return columns


def add_quiet(parser: Parser) -> None:
    """Add `--quiet`."""
    parser.add_argument("--quiet", action="store_true", help="show warnings but no progress")


def add_reading(parser: Parser, table: str) -> None:
    """Add the options for reading a table."""
    group = parser.add_argument_group(f"reading {table} (seldom needed)")
    add_list(group, "--missing", "CODE", "codes for a missing value, such as -9999")
    group.add_argument("--decimal", metavar="MARK", help="'.' or ',', where 1,234 could be either")
    group.add_argument("--encoding", metavar="NAME", help="a code page, such as cp1251")
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, by name or from 1")
    group.add_argument("--layer", metavar="NAME", help="likewise, a layer of a GeoPackage or zip")


def reading(options: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `add_reading` as keywords of `read_table`."""
    names = ("missing", "decimal", "encoding", "sheet", "layer")
    return {name: getattr(options, name) for name in names}


def protect(out: str, *inputs: str | None) -> None:
    """Refuse an output that is one of the inputs, under any of its names."""
    target = os.path.expanduser(out)
    for path in (os.path.expanduser(each) for each in inputs if each is not None):
        if os.path.exists(target) and os.path.exists(path) and os.path.samefile(target, path):
            raise InputError(f"Writing {out} would overwrite the input. Give --out another name.")


def report(options: argparse.Namespace, text: str) -> None:
    """Say on standard error what is being done."""
    if not options.quiet:
        print(text, file=sys.stderr)
