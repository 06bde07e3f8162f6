"""Choose where to take the next samples, for a better map or a surer verdict on a limit."""

import argparse
from pathlib import Path

import cokrige
from cokrige.cli import places, results
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_list,
    add_pairs,
    add_quiet,
    add_reading,
    by_variable,
    number,
    protect,
    reading,
    report,
    whole,
)

EXAMPLES = """\
The table has the chosen candidates, best first. A_rmse is the error expected of the map once the
samples down to that row are in. With a threshold, A_wrong is the share of the map expected on the
wrong side of it. A_gain is the part of today's figure that is then gone.

examples:
  cokrige design fit.json --cell 50 --within farm.gpkg --count 20 --out next.gpkg
  cokrige design fit.json --at gardens.csv --map grid.csv --count 20 --threshold zinc 500
"""


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige design`."""
    parser.usage = (
        "cokrige design FIT.json (--at SITES | --grid N | --cell SIZE) --count N [options]"
    )
    results.add_fit(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="also write the sites: .csv, .tsv or .xlsx; with the geo extra .gpkg or .geojson",
    )
    sites = "the candidates: a table or points with the fit's covariates"
    places.add_options(parser, "--candidates", sites=sites, areas=None)
    what = parser.add_argument_group("the aim")
    what.add_argument("--count", type=whole(1), required=True, metavar="N", help="how many sites")
    what.add_argument("--map", metavar="SITES", help="the map's sites (default: the candidates)")
    add_list(what, "--vars", "A", "improve only these variables' maps")
    text = "aim at the verdict on whether A is above VALUE; may be repeated"
    add_pairs(what, "--threshold", "VALUE", text)
    add_list(what, "--measured", "A", "the new samples will have only these variables")
    places.add_target(what)
    add_quiet(parser)
    add_reading(parser, "SITES or polygons")


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige design`."""
    from cokrige.tables.writing import RASTER_SUFFIXES

    places.check(options)
    limits = by_variable(options, "threshold", number)
    if options.out is not None:
        if Path(options.out).suffix.lower() in RASTER_SUFFIXES:
            raise UsageError("The chosen sites are no raster. Write a .gpkg or .csv.")
        protect(options.out, options.map, *places.inputs(options))
        cokrige.tables.check_writable(options.out)
    fit = cokrige.load(options.fit)
    candidates, region = places.read(fit, options), None
    if options.map is not None:
        region = cokrige.tables.read_table(options.map, coords=fit.data.coords, **reading(options))

    report(options, f"Choosing {options.count:,} of {len(candidates):,} sites.")
    table = fit.design(
        candidates,
        options.count,
        [results.variable(fit, name) for name in options.vars] or None,
        threshold={results.variable(fit, name): value for name, value in limits.items()},
        sites=region,
        measured=[results.variable(fit, name) for name in options.measured] or None,
        target=options.target,
        covariates_from=options.covariates_from,
    )
    if options.out is not None:
        results.write(table, options)
    exact = dict.fromkeys(fit.data.coords, "{:.10g}".format)
    print(table.to_string(index=False, na_rep="", formatters=exact, float_format="{:.4g}".format))
