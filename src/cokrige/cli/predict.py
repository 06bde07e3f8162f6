"""Predict or simulate from a saved fit, at given sites or on a grid."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import cokrige
from cokrige import tables
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_common,
    add_list,
    neighbours,
    number,
    protect,
    read,
    report,
    whole,
)
from cokrige.errors import InputError, unknown_name, warn
from cokrige.limits import check_limit
from cokrige.tables.rasters import to_raster
from cokrige.tables.workbook import MAX_SHEET_ROWS

EXAMPLES = """\
The output has the coordinates, then A_mean and A_sd for each variable A.

examples:
  cokrige predict fit.json --at sites.csv --interval 0.95 --out predictions.csv
  cokrige predict fit.json --grid 200 --threshold zinc 500 --out map.tif
  cokrige predict fit.json --at cells.csv --block 40 40 --out averages.xlsx
  cokrige predict fit.json --grid 50 --draws 100 --out simulations.csv
"""

_RASTERS = (".tif", ".tiff", ".nc")


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige predict`."""
    parser.usage = "cokrige predict FIT.json (--at SITES | --grid N) [options] --out FILE"
    parser.add_argument("fit", metavar="FIT.json", help="a fit that `cokrige fit` saved")
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--at", metavar="SITES", help="a table with the fit's coordinate and covariate columns"
    )
    where.add_argument("--grid", type=whole(2), metavar="N", help="N x N sites over the data")
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help=".csv, .tsv or .xlsx; or for a regular grid, with the geo extra, .tif or .nc",
    )

    what = parser.add_argument_group("what to predict")
    add_list(what, "--vars", "A", "only these variables")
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
        "--interval", type=number, metavar="P", help="add A_lower and A_upper; P is 0.95, say"
    )
    what.add_argument(
        "--threshold",
        nargs=2,
        action="append",
        default=[],
        metavar=("A", "VALUE"),
        help="add A_exceedance, the probability that A is above VALUE; may be repeated",
    )
    what.add_argument(
        "--log-scale", action="store_true", help="leave logged variables as logarithms"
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
    add_common(parser, "SITES")


def _check(options: argparse.Namespace) -> dict[str, float]:
    """Refuse options that do not go together, and return the thresholds."""
    if options.draws and (options.block or options.threshold or options.interval is not None):
        raise UsageError("--draws cannot be combined with --block, --interval or --threshold.")
    if options.seed is not None and not options.draws:
        raise UsageError("--seed needs --draws: a prediction is not random.")
    if options.neighbours != "auto" and not options.draws:
        raise UsageError("--neighbours needs --draws: a prediction uses those of the fit.")
    if options.interval is not None and not 0 < options.interval < 1:
        raise UsageError("--interval is a probability between 0 and 1, such as 0.95.")
    try:
        thresholds = {name: number(value) for name, value in options.threshold}
    except argparse.ArgumentTypeError as error:
        raise UsageError(f"--threshold takes a variable and then a number: {error}.") from None
    if len(thresholds) < len(options.threshold):
        raise UsageError("--threshold takes one value for each variable.")
    return thresholds


def _variable(fit: cokrige.Fit, name: str) -> str:
    """Match a variable's name as loosely as `cokrige fit` matched its column."""
    known = list(fit.model.variables)
    try:
        return str(tables.find_column(pd.DataFrame(columns=known), name))
    except InputError:
        raise unknown_name("variable", name, known) from None


def _sites(fit: cokrige.Fit, options: argparse.Namespace, suffix: str) -> pd.DataFrame:
    """Return the sites, once it is sure that the output can hold them."""
    coords = fit.data.coords
    if options.at is not None:
        sites = read(options.at, options)
    else:
        sites = fit.grid(options.grid)
        if needed := [name for name in fit.covariates if name not in coords]:
            raise InputError(
                f"The means depend on {', '.join(map(repr, needed))}, which a grid lacks. "
                "Use --at, with a table of the coordinates and the covariates."
            )
    if suffix == ".xlsx":
        rows = len(sites) * (options.draws or 1)
        check_limit(rows, MAX_SHEET_ROWS, "rows in a workbook", "Write a .csv.")
    if suffix in _RASTERS:
        if suffix != ".nc" and len(coords) != 2:
            raise InputError("A GeoTIFF needs exactly two coordinates. Write a .nc or .csv.")
        places = sites[[tables.find_column(sites, name) for name in coords]]
        to_raster(pd.concat([places, pd.Series(0.0, places.index, name="")], axis=1), coords)
    return sites


def _bands(draws: pd.DataFrame, dimension: int, count: int) -> pd.DataFrame:
    """Put the draws side by side, since a raster has one value a cell in each band."""
    size = len(draws) // count
    bands = {
        f"{name}_{i + 1}": values
        for name in draws.columns[1 + dimension :]
        for i, values in enumerate(draws[name].to_numpy().reshape(count, size))
    }
    places = draws.iloc[:size, 1 : 1 + dimension]
    return pd.concat([places, pd.DataFrame(bands, index=places.index)], axis=1)


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige predict`."""
    thresholds, suffix = _check(options), Path(options.out).suffix.lower()
    protect(options.out, options.fit, options.at)
    tables.check_writable(options.out)
    fit = cokrige.load(options.fit)
    names = [_variable(fit, name) for name in options.vars] or None
    thresholds = {_variable(fit, name): value for name, value in thresholds.items()}
    sites, coords = _sites(fit, options, suffix), fit.data.coords
    shared: dict[str, Any] = {"back_transform": not options.log_scale, "target": options.target}
    if options.draws:
        report(options, f"Simulating {options.draws:,} draws at {len(sites):,} sites.")
        shared |= {"seed": options.seed or 0, "neighbours": options.neighbours}
        table = fit.simulate(sites, names, draws=options.draws, **shared)
        table = _bands(table, len(coords), options.draws) if suffix in _RASTERS else table
    else:
        report(options, f"Predicting at {len(sites):,} sites.")
        table = fit.predict(
            sites,
            names,
            block=options.block or None,
            threshold=thresholds or None,
            interval=options.interval,
            progress=not options.quiet,
            **shared,
        )
    crs = fit.data.crs or ("EPSG:4326" if fit.data.lonlat else None)
    if crs is None and suffix in _RASTERS:
        warn("The raster has no reference system. To give it one, fit with --crs.")
    tables.write_table(table, options.out, coords=coords, crs=crs)
    report(options, f"Wrote {len(table):,} rows to {options.out}.")
