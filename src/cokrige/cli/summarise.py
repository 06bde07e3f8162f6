"""Say how much of a region is above each threshold, and the mean there, with intervals."""

import argparse
from pathlib import Path

import cokrige
from cokrige.cli import places, results
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_quiet,
    add_reading,
    number,
    protect,
    report,
    whole,
)

EXAMPLES = """\
The table has a row for each variable and threshold: the share above it, the same as an area or a
volume, and the mean above it. Each has an interval from joint draws.

examples:
  cokrige summarise fit.json --cell 20 --within farm.gpkg --threshold zinc 500
  cokrige summarise fit.json --at grid.csv --threshold zinc 500 --threshold lead 200 --any
  cokrige summarise fit.json --cell 25 25 5 --block 25 25 5 --threshold gold 0.3 0.5 1 --out gt.csv
"""


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige summarise`."""
    parser.usage = (
        "cokrige summarise FIT.json (--at SITES | --grid N | --cell SIZE | --areas FILE) "
        "--threshold A VALUE [VALUE ...] [options]"
    )
    results.add_fit(parser)
    parser.add_argument("--out", metavar="FILE", help="also write the table: .csv, .tsv or .xlsx")
    places.add_options(
        parser,
        sites="a grid over the region, as a table or a raster; --cell may give its cells' size",
        areas="polygons, each of which counts whole if its average is above the threshold",
    )
    what = parser.add_argument_group("what to summarise")
    what.add_argument(
        "--threshold",
        nargs="+",
        action="append",
        required=True,
        metavar=("A", "VALUE"),
        help="a variable and one or more limits; may be repeated",
    )
    results.add_any(what, "add a row for where any variable is above its threshold")
    what.add_argument("--by", metavar="COLUMN", help="summarise each zone of this column alone")
    what.add_argument(
        "--times", nargs=2, metavar=("FROM", "TO"), help="with a fit in time, each step between"
    )
    places.add_target(what)
    places.add_block(what)

    draws = parser.add_argument_group("intervals")
    draws.add_argument("--interval", type=number, default=0.9, metavar="P", help="(default: 0.9)")
    draws.add_argument("--draws", type=whole(1), default=500, metavar="N", help="(default: 500)")
    draws.add_argument("--seed", type=whole(0), default=0, metavar="S", help="(default: 0)")
    places.add_neighbours(draws)
    add_quiet(parser)
    add_reading(parser, "SITES or polygons")


def _limits(options: argparse.Namespace) -> list[tuple[str, float]]:
    """Return each variable with each of its thresholds."""
    wanted = "--threshold takes a variable and then one or more numbers"
    if any(len(each) < 2 for each in options.threshold):
        raise UsageError(f"{wanted}.")
    try:
        return [(name, number(value)) for name, *values in options.threshold for value in values]
    except argparse.ArgumentTypeError as error:
        raise UsageError(f"{wanted}: {error}.") from None


def _rounded(value: float) -> str:
    """Write four significant figures, with no exponent for a large area."""
    return f"{float(f'{value:.4g}'):,.12g}"


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige summarise`."""
    places.check(options, sized_sites=True)
    results.check_interval(options)
    limits = _limits(options)
    if options.out is not None:
        if Path(options.out).suffix.lower() not in (".csv", ".tsv", ".xlsx"):
            raise UsageError("A summary is a plain table. Write a .csv, .tsv or .xlsx.")
        protect(options.out, *places.inputs(options))
        cokrige.tables.check_writable(options.out)
    fit = cokrige.load(options.fit)
    thresholds: dict[str, list[float]] = {}
    for name, value in limits:
        thresholds.setdefault(results.variable(fit, name), []).append(value)

    region = places.read(fit, options)
    report(options, f"Summarising {options.draws:,} draws at {len(region):,} places.")
    table = fit.summarise(
        region,
        thresholds,
        any_exceedance=options.any,
        by=options.by,
        block=options.block or None,
        cell=options.cell,
        target=options.target,
        interval=options.interval,
        draws=options.draws,
        seed=options.seed,
        neighbours=options.neighbours,
        covariates_from=options.covariates_from,
        times=options.times,
    )
    if options.out is not None:
        results.write(table, options)
    print(table.to_string(index=False, na_rep="", float_format=_rounded))
    caveat = "The intervals take the model and any transform as known, so they may be too narrow."
    report(options, caveat)
