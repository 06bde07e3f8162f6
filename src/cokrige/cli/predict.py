"""Predict or simulate from a saved fit: at given sites, on a grid, or over polygons."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import cokrige
from cokrige.cli import results
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_list,
    add_quiet,
    add_reading,
    neighbours,
    number,
    protect,
    reading,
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
    places = parser.add_argument_group("where")
    where = places.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--at",
        metavar="SITES",
        help="a table or points with the fit's covariates, or a raster whose bands are those",
    )
    where.add_argument("--grid", type=whole(2), metavar="N", help="N x N sites over the data")
    where.add_argument("--cell", type=number, metavar="SIZE", help="square cells of this width")
    where.add_argument("--areas", metavar="FILE", help="polygons, for the average over each")
    places.add_argument(
        "--within", metavar="FILE", help="polygons that --grid or --cell is to cover and keep to"
    )
    add_list(places, "--covariates-from", "RASTER", "look the covariates up in these")

    when = parser.add_argument_group("when, for a fit with --time (or give SITES the time column)")
    when.add_argument(
        "--times", nargs=2, metavar=("FROM", "TO"), help="predict at each step between these"
    )
    when.add_argument(
        "--over", choices=["day", "month", "year", "all"], help="the average over each such period"
    )

    what = results.add_options(parser)
    add_list(what, "--given", "B", "columns of --at that were measured on those very samples")
    what.add_argument(
        "--target",
        choices=["measurement", "field"],
        default="measurement",
        help="a new measurement (the default), or the field without measurement error",
    )
    add_list(
        what,
        "--block",
        "SIZE",
        "the average over a block about each site: one size, or one for each coordinate",
        type=number,
    )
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
    draws.add_argument(
        "--neighbours",
        type=neighbours,
        default="auto",
        metavar="M",
        help="draw each value given M others, or exactly with 'all' (default: by the size)",
    )
    add_quiet(parser)
    add_reading(parser, "SITES or polygons")


def _check(options: argparse.Namespace) -> None:
    """Refuse options that do not go together."""
    if options.draws and (options.block or options.threshold or options.interval is not None):
        raise UsageError("--draws cannot be combined with --block, --interval or --threshold.")
    if options.draws and (options.areas or options.given):
        raise UsageError("--draws cannot be combined with --areas or --given.")
    if options.draws and options.over:
        raise UsageError("--draws cannot be combined with --over. Average the draws yourself.")
    if options.seed is not None and not options.draws:
        raise UsageError("--seed needs --draws: a prediction is not random.")
    if options.neighbours != "auto" and not options.draws:
        raise UsageError("--neighbours needs --draws: a prediction uses those of the fit.")
    if options.given and options.at is None:
        raise UsageError("--given needs --at, a table that has those columns.")
    if options.within is not None and options.grid is None and options.cell is None:
        raise UsageError("--within needs --cell or --grid.")
    if options.areas is not None and options.block:
        raise UsageError("--areas are averaged over as they are, so leave --block out.")
    results.check(options)


def _places(fit: "cokrige.Fit", options: argparse.Namespace) -> "pd.DataFrame":
    """Return the sites, or the polygons."""
    from cokrige.tables.polygons import is_polygons, polygon_table

    if options.areas is not None:
        return polygon_table(options.areas, options.layer, options.encoding)  # type: ignore[no-any-return]
    if options.at is not None:
        sites = cokrige.tables.read_table(options.at, coords=fit.data.coords, **reading(options))
        if is_polygons(sites):
            raise UsageError(f"{options.at} holds polygons. For their averages, use --areas.")
        return sites
    needed = [name for name in fit.covariates if name not in fit.data.keys]
    if needed and not options.covariates_from:
        raise InputError(
            f"The means depend on {', '.join(map(repr, needed))}, which a grid lacks. Use "
            "--covariates-from, or --at with a table of the coordinates and the covariates."
        )
    boundary = options.within and polygon_table(options.within, options.layer, options.encoding)
    return fit.grid(options.grid, cell=options.cell, within=boundary)


def _check_room(fit: "cokrige.Fit", places: "pd.DataFrame", options: argparse.Namespace) -> None:
    """Refuse, before the work, an output that cannot hold the result."""
    from cokrige.fitted.sites import read_sites
    from cokrige.tables.workbook import MAX_SHEET_ROWS
    from cokrige.tables.writing import as_raster

    suffix, coords = Path(options.out).suffix.lower(), list(fit.data.coords)
    if suffix == ".xlsx":
        rows = len(places) * (options.draws or 1)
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
        sites = read_sites(places, fit.data)[coords]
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
    places = draws.iloc[:size, 1 : 1 + dimension]
    table = pd.concat([places, pd.DataFrame(bands, index=places.index)], axis=1)
    copy_place(draws, table)
    return table


def _simulate(
    fit: "cokrige.Fit", sites: "pd.DataFrame", options: argparse.Namespace
) -> "pd.DataFrame":
    keywords = results.chosen(fit, options)
    report(options, f"Simulating {options.draws:,} draws at {len(sites):,} sites.")
    draws = fit.simulate(
        sites,
        draws=options.draws,
        seed=options.seed or 0,
        target=options.target,
        neighbours=options.neighbours,
        times=options.times,
        covariates_from=options.covariates_from,
        **keywords,
    )
    return _bands(draws, len(fit.data.keys), options.draws) if _is_raster(options.out) else draws


def _predict(
    fit: "cokrige.Fit", places: "pd.DataFrame", options: argparse.Namespace
) -> "pd.DataFrame":
    keywords = results.columns(fit, options)
    given = [results.variable(fit, name) for name in options.given]
    where = f"over {len(places):,} polygons" if options.areas else f"at {len(places):,} sites"
    report(options, f"Predicting {where}.")
    return fit.predict(
        places,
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
    inputs = (options.fit, options.at, options.areas, options.within, *options.covariates_from)
    protect(options.out, *inputs)
    cokrige.tables.check_writable(options.out)
    fit = cokrige.load(options.fit)
    if options.check and fit.data.time is not None:
        raise UsageError("A fit in time is exact, so leave --check out.")
    places = _places(fit, options)
    _check_room(fit, places, options)
    work = _simulate if options.draws else _predict
    results.write(work(fit, places, options), options)
    if options.check:
        errors = fit.check_approximation(variables=results.chosen(fit, options)["variables"])
        print("On a grid over the data, as ratios to the reference:")
        print(errors.rename_axis(index=None).to_string(float_format="{:.3f}".format))
