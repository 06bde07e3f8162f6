"""Fit a model to a table, print a summary and save the fit."""

import argparse
from functools import partial
from pathlib import Path

import cokrige
from cokrige.cli import models
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_counted,
    add_list,
    add_pairs,
    add_quiet,
    add_reading,
    by_variable,
    counted,
    neighbours,
    number,
    protect,
    reading,
    report,
    whole,
)
from cokrige.support.limits import MOST_NEIGHBOURS, MOST_VARIABLES, check_limit

EXAMPLES = """\
examples:
  cokrige fit soil.csv --coords x y --vars zinc lead --log zinc lead --out fit.json
  cokrige fit soil.xlsx --coords x y --vars Cd Ni --covariates rock --method reml \\
      --kernels exponential exponential --cross-validate --out fit.json
  cokrige fit weather.csv --coords lon lat --lonlat --vars temperature pressure \\
      --model conditional --shift --out fit.json
  cokrige fit samples.gpkg --vars zinc --log zinc --covariates-from elevation.tif \\
      --model auto --out fit.json
  cokrige fit gauges.csv --coords x y --vars rain --sqrt rain --floor rain 0 --out fit.json
  cokrige fit assays.csv --coords x y z --vars gold --normal-scores gold --tails gold 0 150 \\
      --group hole --cross-validate group --out fit.json
  cokrige fit readings.csv --stations stations.csv --coords x y --time date --vars PM10 \\
      --covariates altitude --out fit.json
  cokrige fit villages.csv --coords x y --vars positive --binomial positive tested --out fit.json
"""


def _distance(text: str) -> float:
    """Read `--join`, for which 'never' is False, as is the word that a warning advises."""
    return False if text.lower() in ("never", "false") else number(text)


def _weighting(text: str) -> float | str:
    """Read `--decluster`: 'never', the width of a cell, or else the name of a column."""
    try:
        return _distance(text)
    except argparse.ArgumentTypeError:
        return text


def _tails(options: argparse.Namespace) -> dict[str, tuple[float | None, float | None]]:
    """Read `--tails`, in which an end may be left 'open'."""

    def end(text: str) -> float | None:
        return None if text.lower() in ("open", "none") else number(text)

    try:
        tails = {variable: (end(low), end(high)) for variable, low, high in options.tails}
    except argparse.ArgumentTypeError as error:
        raise UsageError(f"--tails takes a variable and two numbers or 'open': {error}.") from None
    if len(tails) < len(options.tails):
        raise UsageError("--tails takes one pair of ends for each variable.")
    return tails


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige fit`."""
    parser.usage = (
        "cokrige fit FILE [FILE ...] [--coords X [Y [Z]]] --vars A [B ...] [options] --out FIT.json"
    )
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="tables, points or rasters that are one survey"
    )
    parser.add_argument("--out", required=True, metavar="FIT.json", help="where to save the fit")

    data = parser.add_argument_group("columns")
    add_list(data, "--coords", "X", "one to three coordinates, east first; points need none")
    add_list(data, "--vars", "A", "the measured variables; cells may be empty", required=True)
    data.add_argument(
        "--time", metavar="COLUMN", help="dates, times or numbers: follow the stations through time"
    )
    data.add_argument(
        "--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2005, if in doubt"
    )
    data.add_argument(
        "--stations",
        metavar="FILE",
        help="a table of stations, joined by the column that it shares",
    )
    data.add_argument(
        "--group", metavar="COLUMN", help="holes, stations or folds, to be left out together"
    )
    add_list(data, "--covariates", "C", "columns that the means depend on; text is classes")
    add_list(data, "--factors", "F", "covariates whose numbers are codes for classes")
    add_list(data, "--covariates-from", "RASTER", "further covariates, looked up at each site")
    data.add_argument(
        "--long",
        nargs=2,
        metavar=("NAME", "VALUE"),
        help="the table has a row for each result, with its variable and value in these columns",
    )
    data.add_argument(
        "--lonlat",
        action="store_const",
        const=True,
        help="the coordinates are longitude and latitude in degrees; ranges are then in km",
    )
    data.add_argument("--crs", help="the sites' reference system, such as EPSG:28992")
    data.add_argument(
        "--join",
        type=_distance,
        metavar="DISTANCE",
        help="sites this close are one, or 'never' (default: those that differ by rounding)",
    )

    values = parser.add_argument_group("measurements (cells such as <0.5 and >100 are limits)")
    add_list(values, "--log", "A", "variables to model by their logarithm")
    add_list(values, "--sqrt", "A", "variables to model by their square root")
    add_pairs(values, "--logit", "TOTAL", "model A, between 0 and TOTAL, by its logit")
    add_list(values, "--normal-scores", "A", "variables to model by their normal scores")
    values.add_argument(
        "--decluster",
        type=_weighting,
        default=True,
        metavar="HOW",
        help="the weights of normal scores: a cell's width, a column, or 'never' "
        "(default: cells that suit the survey)",
    )
    values.add_argument(
        "--tails",
        nargs=3,
        action="append",
        default=[],
        metavar=("A", "LOW", "HIGH"),
        help="the least and the greatest value of A with normal scores; either may be 'open'",
    )
    add_pairs(values, "--floor", "VALUE", "A is censored at VALUE, and is never predicted lower")
    add_pairs(values, "--sd", "COLUMN", "the known standard error of each value of A")
    add_counted(
        values, "--count", "EXPOSURE", "A is a Poisson count, in an exposure of 1 or this column's"
    )
    add_counted(
        values,
        "--binomial",
        "TRIALS",
        "A is presence or absence, or successes in this column's trials",
    )

    models.add_options(parser)

    method = parser.add_argument_group("estimation")
    method.add_argument(
        "--method",
        choices=["ml", "reml", "em", "least-squares"],
        default="ml",
        help="default: ml, maximum likelihood; em and least-squares are for an lcm",
    )
    method.add_argument(
        "--neighbours",
        type=neighbours,
        default="auto",
        metavar="M",
        help="approximate with M neighbours, or be exact with 'all' (default: by the data's size)",
    )
    method.add_argument(
        "--starts", type=whole(1), default=4, metavar="N", help="starting points (default: 4)"
    )
    method.add_argument("--max-iterations", type=whole(1), metavar="N", help="for each start")
    method.add_argument(
        "--cross-validate",
        nargs="?",
        const="site",
        choices=["site", "value", "block", "group", "future"],
        help="print scores from leaving out each site (the default), value, spatial block or "
        "group, or the future",
    )
    add_quiet(parser)
    add_reading(parser, "FILE")
    parser.set_defaults(default=parser.get_default)


def _observations(options: argparse.Namespace) -> "cokrige.Observations":
    measurements = {
        "logit": by_variable(options, "logit", number),
        "floor": by_variable(options, "floor", number),
        "sd": by_variable(options, "sd", str),
        "count": counted(options, "count"),
        "binomial": counted(options, "binomial"),
        "tails": _tails(options),
    }
    columns = (measurements[option].values() for option in ("sd", "count", "binomial"))
    companions = [column for each in columns for column in each if column]
    companions += [name for name in (options.group, options.decluster) if isinstance(name, str)]
    table = cokrige.tables.read_table(
        options.files,
        long=options.long,
        coords=options.coords,
        crs=options.crs,
        variables=[*options.vars, *options.covariates, *options.factors, *companions],
        stations=options.stations,
        time=options.time,
        date_order=options.date_order,
        **reading(options),
    )
    return cokrige.Observations(
        table,
        options.coords,
        options.vars,
        covariates=options.covariates,
        factors=options.factors,
        covariates_from=options.covariates_from,
        log=options.log,
        sqrt=options.sqrt,
        normal_scores=options.normal_scores,
        decluster=options.decluster,
        group=options.group,
        lonlat=options.lonlat,
        missing=options.missing,
        crs=options.crs,
        join=options.join,
        time=options.time,
        date_order=options.date_order,
        **measurements,
    )


def _check(options: argparse.Namespace) -> None:
    """Refuse what can be refused before a file is opened."""
    from cokrige.tables.atomic import check_destination

    check_limit(len(options.vars), MOST_VARIABLES, "variables")
    if isinstance(options.neighbours, int):
        check_limit(options.neighbours, MOST_NEIGHBOURS, "neighbours")
    protect(options.out, *options.files, options.stations, *options.covariates_from)
    check_destination(options.out)
    if options.time is None and (options.date_order or options.cross_validate == "future"):
        raise UsageError("--date-order and --cross-validate future need --time.")
    if options.group is None and options.cross_validate == "group":
        raise UsageError("--cross-validate group needs --group COLUMN.")
    suffix = Path(options.out).suffix.lower()
    if suffix in (".csv", ".tsv", ".xlsx", ".tif", ".nc", ".gpkg"):
        raise UsageError(f"A fit is saved as JSON, not as {suffix}. Use --out fit.json.")


def _print_scores(fit: "cokrige.Fit", by: str) -> None:
    validation = fit.cross_validate(by=by)
    scale = " (on the modelled scales)" if any(validation.labels.values()) else ""
    print(f"\nCross-validation by {by}{scale}")
    print(validation.scores.rename_axis(index=None).to_string(float_format="{:.4g}".format))


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige fit`."""
    _check(options)
    model = models.build(options)
    data = _observations(options)
    report(options, f"Read {len(data):,} values from {len(data.frame):,} samples.")
    if model is None:
        fit = cokrige.select(data, report=partial(print, end="\n\n"), progress=not options.quiet)
    else:
        fit = cokrige.fit(
            model,
            data,
            method=options.method,
            neighbours=options.neighbours,
            max_iterations=options.max_iterations,
            progress=not options.quiet,
            starts=options.starts,
        )
    fit.save(options.out)
    report(options, f"Saved the fit to {options.out}.")
    print(fit)
    if options.cross_validate:
        _print_scores(fit, options.cross_validate)
