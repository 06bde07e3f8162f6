"""What `predict` and `fill` share: the choice of columns, and the writing of the result."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cokrige
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_list,
    add_pairs,
    by_variable,
    number,
    report,
)
from cokrige.errors import InputError, unknown_name, warn

if TYPE_CHECKING:
    import pandas as pd


def add_fit(parser: Parser) -> None:
    """Declare the saved fit."""
    parser.add_argument("fit", metavar="FIT.json", help="a fit that `cokrige fit` saved")


def add_any(group: Any, help: str) -> None:
    """Add `--any`."""
    group.add_argument("--any", action="store_true", help=help)


def add_options(parser: Parser) -> Any:
    """Declare the saved fit, the output and its columns. Return the group of the last."""
    add_fit(parser)
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help=".csv, .tsv or .xlsx; with the geo extra also .gpkg, .geojson, .parquet or, "
        "for a regular grid, .tif or .nc",
    )
    what = parser.add_argument_group("what to predict")
    add_list(what, "--vars", "A", "only these variables")
    what.add_argument(
        "--interval", type=number, metavar="P", help="add A_lower and A_upper; P is 0.95, say"
    )
    add_pairs(
        what,
        "--threshold",
        "VALUE",
        "add A_exceedance, the probability that A is above VALUE; may be repeated",
    )
    add_any(what, "add any_exceedance, the probability that any threshold is exceeded")
    what.add_argument(
        "--log-scale", action="store_true", help="leave transformed variables on their scales"
    )
    return what


def check_interval(options: argparse.Namespace) -> None:
    """Refuse an interval that is no probability."""
    if options.interval is not None and not 0 < options.interval < 1:
        raise UsageError("--interval is a probability between 0 and 1, such as 0.95.")


def check(options: argparse.Namespace) -> None:
    """Refuse a bad interval or threshold before any file is opened."""
    check_interval(options)
    if not by_variable(options, "threshold", number) and options.any:
        raise UsageError("--any needs a --threshold for each variable that has a limit.")


def variable(fit: "cokrige.Fit", name: str) -> str:
    """Match a variable's name as loosely as `cokrige fit` matched its column."""
    import pandas as pd

    known = list(fit.model.variables)
    try:
        return str(cokrige.tables.find_column(pd.DataFrame(columns=known), name))
    except InputError:
        raise unknown_name("variable", name, known) from None


def chosen(fit: "cokrige.Fit", options: argparse.Namespace) -> dict[str, Any]:
    """Return the variables and their scale, as keywords of the fit's methods."""
    names = [variable(fit, name) for name in options.vars]
    return {"variables": names or None, "back_transform": not options.log_scale}


def columns(fit: "cokrige.Fit", options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that `Fit.predict` and `Fit.fill` share."""
    given = by_variable(options, "threshold", number)
    thresholds = {variable(fit, name): value for name, value in given.items()}
    return chosen(fit, options) | {
        "threshold": thresholds or None,
        "any_exceedance": options.any,
        "interval": options.interval,
        "progress": not options.quiet,
    }


def write(table: "pd.DataFrame", options: argparse.Namespace) -> None:
    """Write a result, which knows its own coordinates and reference system."""
    from cokrige.tables.locating import own_system
    from cokrige.tables.writing import MAP_SUFFIXES

    cokrige.tables.write_table(table, options.out)
    if Path(options.out).suffix.lower() in MAP_SUFFIXES and own_system(table) is None:
        warn(f"{options.out} has no reference system. To give it one, fit with --crs.")
    report(options, f"Wrote {len(table):,} rows to {options.out}.")
