"""Predict or simulate from a saved fit: at given sites, on a grid, or over polygons."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import cokrige
from cokrige.cli import places, results
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_list,
    add_quiet,
    add_reading,
    protect,
    report,
    whole,
)
from cokrige.errors import InputError, silenced
from cokrige.support.limits import check_limit

if TYPE_CHECKING:
    import pandas as pd

EXAMPLES = """\
The output has the coordinates, then A_mean and A_sd for each variable A.

examples:
  cokrige predict fit.json --at sites.csv --interval 0.95 --out predictions.csv
  cokrige predict fit.json --grid 200 --threshold zinc 500 --out map.tif
  cokrige predict fit.json --grid 200 --threshold zinc 500 --threshold lead 200 --any --out risk.tif
  cokrige predict fit.json --at elevation.tif --out map.tif
  cokrige predict fit.json --cell 20 --within farm.gpkg --out map.tif
  cokrige predict fit.json --areas fields.gpkg --out means.gpkg
  cokrige predict fit.json --at new_samples.csv --given zinc --vars lead --out lead.csv
  cokrige predict fit.json --grid 50 --draws 100 --out simulations.csv
  cokrige predict fit.json --grid 50 --times 2005-01-01 2005-06-30 --over month --out maps.nc
"""


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige predict`."""
    parser.usage = (
        "cokrige predict FIT.json (--at SITES | --grid N | --cell SIZE | --areas FILE) [options] "
        "--out FILE"
    )
    places.add_options(
        parser,
        sites="a table or points with the fit's covariates, or a raster whose bands are those",
        areas="polygons, for the average over each",
    )

    when = parser.add_argument_group("when, for a fit with --time (or give SITES the time column)")
    when.add_argument(
        "--times", nargs=2, metavar=("FROM", "TO"), help="predict at each step between these"
    )
    when.add_argument(
        "--over", choices=["day", "month", "year", "all"], help="the average over each such period"
    )

    what = results.add_options(parser)
    add_list(what, "--given", "B", "columns of --at that were measured on those very samples")
    places.add_target(what)
    places.add_block(what)
    what.add_argument(
        "--check",
        action="store_true",
        help="also print how near a large fit's predictions are to exact cokriging",
    )

    draws = parser.add_argument_group("simulation")
    draws.add_argument(
        "--draws", type=whole(1), metavar="N", help="write N conditional simulations instead"
    )
    draws.add_argument("--seed", type=whole(0), metavar="S", help="for the draws (default: 0)")
    places.add_neighbours(draws)
    add_quiet(parser)
    add_reading(parser, "SITES or polygons")


def _check(options: argparse.Namespace) -> None:
    """Refuse options that do not go together."""
    places.check(options)
    if options.draws and (options.given or options.threshold or options.interval is not None):
        raise UsageError("--draws cannot be combined with --given, --interval or --threshold.")
    if options.draws and options.over:
        raise UsageError("--draws cannot be combined with --over. Average the draws yourself.")
    if options.seed is not None and not options.draws:
        raise UsageError("--seed needs --draws: a prediction is not random.")
    if options.neighbours != "auto" and not options.draws:
        raise UsageError("--neighbours needs --draws: a prediction uses those of the fit.")
    if options.given and options.at is None:
        raise UsageError("--given needs --at, a table that has those columns.")
    results.check(options)


def _check_room(fit: "cokrige.Fit", sites: "pd.DataFrame", options: argparse.Namespace) -> None:
    """Refuse, before the work, an output that cannot hold the result."""
    from cokrige.fitted.sites import read_sites
    from cokrige.tables.workbook import MAX_SHEET_ROWS
    from cokrige.tables.writing import as_raster

    suffix, coords = Path(options.out).suffix.lower(), list(fit.data.coords)
    if suffix == ".xlsx":
        rows = len(sites) * (options.draws or 1)
        check_limit(rows, MAX_SHEET_ROWS, "rows in a workbook", "Write a .csv.")
    if not _is_raster(options.out):
        return
    if options.areas is not None:
        raise UsageError("Averages over polygons are no raster. Write a .gpkg or .csv.")
    if suffix != ".nc" and len(coords) != 2:
        raise InputError(
            f"A GeoTIFF needs exactly two coordinates, but the fit has {', '.join(coords)}. "
            "Write a .nc or .csv, or fit again with two as --coords."
        )
    with silenced():
        sites = read_sites(sites, fit.data)[coords]
    as_raster((sites.drop_duplicates() if fit.data.time else sites).assign(**{"": 0.0}), coords)


def _is_raster(path: str) -> bool:
    from cokrige.tables.writing import RASTER_SUFFIXES

    return Path(path).suffix.lower() in RASTER_SUFFIXES


def _bands(draws: "pd.DataFrame", dimension: int, count: int) -> "pd.DataFrame":
    """Put the draws side by side, since a raster has one value a cell in each band."""
    import pandas as pd

    from cokrige.tables.notes import copy_place

    size = len(draws) // count
    bands = {
        f"{name}_{i + 1}": values
        for name in draws.columns[1 + dimension :]
        for i, values in enumerate(draws[name].to_numpy().reshape(count, size))
    }
    sites = draws.iloc[:size, 1 : 1 + dimension]
    table = pd.concat([sites, pd.DataFrame(bands, index=sites.index)], axis=1)
    copy_place(draws, table)
    return table


def _where(sites: "pd.DataFrame", options: argparse.Namespace) -> str:
    return f"over {len(sites):,} polygons" if options.areas else f"at {len(sites):,} sites"


def _simulate(
    fit: "cokrige.Fit", sites: "pd.DataFrame", options: argparse.Namespace
) -> "pd.DataFrame":
    keywords = results.chosen(fit, options)
    report(options, f"Simulating {options.draws:,} draws {_where(sites, options)}.")
    draws = fit.simulate(
        sites,
        draws=options.draws,
        seed=options.seed or 0,
        target=options.target,
        neighbours=options.neighbours,
        times=options.times,
        block=options.block or None,
        covariates_from=options.covariates_from,
        **keywords,
    )
    return _bands(draws, len(fit.data.keys), options.draws) if _is_raster(options.out) else draws


def _predict(
    fit: "cokrige.Fit", sites: "pd.DataFrame", options: argparse.Namespace
) -> "pd.DataFrame":
    keywords = results.columns(fit, options)
    given = [results.variable(fit, name) for name in options.given]
    report(options, f"Predicting {_where(sites, options)}.")
    return fit.predict(
        sites,
        given=given,
        covariates_from=options.covariates_from,
        target=options.target,
        block=options.block or None,
        times=options.times,
        over=options.over,
        **keywords,
    )


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige predict`."""
    _check(options)
    protect(options.out, *places.inputs(options))
    cokrige.tables.check_writable(options.out)
    fit = cokrige.load(options.fit)
    if options.check and fit.data.time is not None:
        raise UsageError("A fit in time is exact, so leave --check out.")
    sites = places.read(fit, options)
    _check_room(fit, sites, options)
    work = _simulate if options.draws else _predict
    results.write(work(fit, sites, options), options)
    if options.check:
        errors = fit.check_approximation(variables=results.chosen(fit, options)["variables"])
        print("On a grid over the data, as ratios to the reference:")
        print(errors.rename_axis(index=None).to_string(float_format="{:.3f}".format))
