"""The `cokrige` command.

The commands import the library only when they run, so that `--help` answers at once.
"""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from cokrige.cli import design, fill, fit, places, predict, run, summarise
from cokrige.cli.options import Parser, UsageError
from cokrige.errors import CokrigeWarning, InputError

__all__ = ["main"]

_EXAMPLES = """\
examples:
  cokrige fit soil.csv --coords x y --vars zinc lead --log zinc lead --out fit.json
  cokrige predict fit.json --grid 100 --out map.csv
  cokrige fill fit.json --out complete.csv
  cokrige summarise fit.json --cell 40 --threshold zinc 500
  cokrige design fit.json --cell 80 --count 20 --threshold zinc 500 --out next.csv
  cokrige run your_data -p file soil.csv -p coords x,y -p variables zinc,lead

`cokrige COMMAND --help` lists a command's options.
"""

# The library's messages name these keywords, which are options here.
_KEYWORDS = re.compile(
    "`(anisotropy|binomial|cell|coords|count|covariates|covariates_from|crs|decimal|decluster"
    "|encoding|floor|given|group|join|layer|log|logit|long|lonlat|missing|neighbours"
    "|normal_scores|nugget|sheet|sqrt|tails|time)`"
)


class _Version(argparse.Action):
    """Looks the version up only when asked, which takes as long as all the rest of `--help`."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"cokrige {version('cokrige')}")
        parser.exit()


def _parser() -> Parser:
    parser = Parser(
        prog="cokrige",
        description="Fit a multivariate spatial model to a table, and predict from it.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (fit, predict, fill, summarise, design, run):
        name = module.__name__.rpartition(".")[2]
        summary = str(module.__doc__)
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=module.EXAMPLES
        )
        module.add_options(command)
        command.set_defaults(command=module.execute)
    return parser


def _tell(kind: str, message: object, prefix: str = "--") -> None:
    from tqdm import tqdm

    def as_option(keyword: re.Match[str]) -> str:
        return prefix + (keyword[1].replace("_", "-") if prefix == "--" else keyword[1])

    text = _KEYWORDS.sub(as_option, str(message))
    if prefix == "--":
        text = text.replace("`check_approximation`", "`cokrige predict --check`")
        text = text.replace("`any_exceedance`", "--any")
    tqdm.write(f"cokrige: {kind}: {text}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Return 0, 1 for bad input, 2 for bad options or 130 if interrupted."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A console may lack a name's letters.
    parser, told = _parser(), set()
    prefix = "-p " if list(arguments[:1]) == ["run"] else "--"

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            _tell("warning", message, prefix)

    if not arguments:
        parser.print_help(sys.stderr)
        return 2
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CokrigeWarning)
            warnings.showwarning = show_warning
            options = parser.parse_args(places.with_cell_joined(arguments))
            options.command(options)
            sys.stdout.flush()
    except InputError as error:
        _tell("error", error, prefix)
        return 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        _tell("error", "The memory ran out. Use fewer sites, or fit with --neighbours 30.")
        return 1
    except KeyboardInterrupt:
        _tell("error", "Interrupted.")
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Python would flush and fail again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
