"""Fit a model to a table, print a summary and save the fit."""

import argparse
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any

import cokrige
from cokrige.cli.options import (
    Parser,
    UsageError,
    add_common,
    add_list,
    neighbours,
    protect,
    read,
    report,
    whole,
)
from cokrige.errors import warn
from cokrige.limits import MOST_NEIGHBOURS, MOST_VARIABLES, check_limit
from cokrige.models.base import Model
from cokrige.tables.atomic import check_destination
from cokrige.tables.points import parse_crs

EXAMPLES = """\
examples:
  cokrige fit soil.csv --coords x y --vars zinc lead --log zinc lead --out fit.json
  cokrige fit soil.xlsx --coords x y --vars Cd Ni --covariates rock --method reml \\
      --kernels exponential exponential --cross-validate --out fit.json
  cokrige fit weather.csv --coords lon lat --lonlat --vars temperature pressure \\
      --model conditional --shift --out fit.json
"""

_KERNELS = {
    "matern": cokrige.Matern,
    "exponential": cokrige.Exponential,
    "spherical": cokrige.Spherical,
    "gaussian": cokrige.Gaussian,
}
_INTERACTIONS = {"bisquare": cokrige.Bisquare, "pointwise": cokrige.Pointwise}
_MOST_KERNELS = 50


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige fit`."""
    parser.usage = "cokrige fit FILE --coords X [Y [Z]] --vars A [B ...] [options] --out FIT.json"
    parser.add_argument("file", metavar="FILE", help="CSV or .xlsx, with a row for each sample")
    parser.add_argument("--out", required=True, metavar="FIT.json", help="where to save the fit")

    data = parser.add_argument_group("columns")
    add_list(data, "--coords", "X", "one to three coordinates, east first", required=True)
    add_list(data, "--vars", "A", "the measured variables; cells may be empty", required=True)
    add_list(data, "--log", "A", "variables to model by their logarithm")
    add_list(data, "--covariates", "C", "columns that the means depend on; text is classes")
    add_list(data, "--factors", "F", "covariates whose numbers are codes for classes")
    data.add_argument(
        "--lonlat",
        action="store_true",
        help="the coordinates are longitude and latitude in degrees; ranges are then in km",
    )
    data.add_argument("--crs", help="a reference system to keep for rasters, such as EPSG:28992")

    model = parser.add_argument_group("model")
    model.add_argument(
        "--model",
        choices=["lcm", "parsimonious", "matern", "conditional"],
        default="lcm",
        help="linear coregionalization (the default); the parsimonious Matern; the full Matern, "
        "for two variables; or each variable given those before it in --vars",
    )
    add_list(
        model,
        "--kernels",
        "K",
        f"{', '.join(_KERNELS)} (default: one matern). An lcm has a structure for each; "
        "a conditional model takes one for all variables, or one for each",
        choices=list(_KERNELS),
        type=lambda name: name.lower().replace("é", "e"),
    )
    model.add_argument(
        "--interaction",
        choices=list(_INTERACTIONS),
        help="how the first variable of a conditional model acts on the others (default: bisquare)",
    )
    model.add_argument(
        "--shift",
        action="store_true",
        help="estimate an offset between the variables, in a conditional or parsimonious model",
    )
    model.add_argument("--anisotropy", action="store_true", help="let ranges differ by direction")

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
        choices=["site", "value", "block"],
        help="print scores from leaving out each site (the default), value or spatial block",
    )
    add_common(parser, "FILE")


def _model(options: argparse.Namespace) -> Model:
    kind, names, kernels = options.model, options.vars, options.kernels or ["matern"]
    check_limit(len(names), MOST_VARIABLES, "variables")
    check_limit(len(kernels), _MOST_KERNELS, "kernels")
    if options.interaction and kind != "conditional":
        raise UsageError("--interaction needs --model conditional.")
    if options.shift and kind not in ("conditional", "parsimonious"):
        raise UsageError("--shift needs --model conditional or --model parsimonious.")
    if options.method in ("em", "least-squares") and kind != "lcm":
        raise UsageError(f"--method {options.method} needs --model lcm. Use ml or reml.")
    shared: dict[str, Any] = {"anisotropy": options.anisotropy}
    lcm = cokrige.LCM(names, [_KERNELS[name]() for name in kernels], **shared)
    if kind == "lcm":
        return lcm
    if kind == "conditional":
        if len(kernels) not in (1, len(names)):
            raise UsageError(
                f"A conditional model takes one kernel, or one for each of its {len(names)} "
                f"variables, but --kernels has {len(kernels)}."
            )
        own = {name: lcm.kernels[i % len(kernels)] for i, name in enumerate(names)}
        # Smoothing along every edge would double the number of integrals with each variable.
        first = _INTERACTIONS[options.interaction or "bisquare"](shift=options.shift)
        edges = {
            (parent, child): first if parent == names[0] else cokrige.Pointwise()
            for parent, child in combinations(names, 2)
        }
        return cokrige.Conditional(own, edges, **shared)
    if kernels not in (["matern"], ["exponential"]):
        raise UsageError(f"With --model {kind}, --kernels is either matern or exponential.")
    smoothness = 0.5 if kernels == ["exponential"] else None
    if kind == "matern":
        return cokrige.BivariateMatern(
            names, smoothness=smoothness, cross_smoothness=smoothness, **shared
        )
    return cokrige.ParsimoniousMatern(names, smoothness=smoothness, shift=options.shift, **shared)


def _check_coordinates(options: argparse.Namespace) -> None:
    """Catch a wrong reference system, or degrees taken for a plane, before the work."""
    degrees = {name.lower() for name in options.coords} >= {"lon", "lat"}
    degrees |= {name.lower() for name in options.coords} >= {"longitude", "latitude"}
    if options.crs is not None and find_spec("pyproj"):
        degrees = parse_crs(options.crs).is_geographic
        if options.lonlat and not degrees:
            raise UsageError(f"--lonlat needs degrees, but --crs {options.crs} is projected.")
    if degrees and not options.lonlat:
        warn("The coordinates seem to be degrees, and are treated as a plane. Add --lonlat.")


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige fit`."""
    model = _model(options)
    if isinstance(options.neighbours, int):
        check_limit(options.neighbours, MOST_NEIGHBOURS, "neighbours")
    protect(options.out, options.file)
    check_destination(options.out)
    if (suffix := Path(options.out).suffix.lower()) in (".csv", ".tsv", ".xlsx", ".tif", ".nc"):
        raise UsageError(f"A fit is saved as JSON, not as {suffix}. Use --out fit.json.")
    _check_coordinates(options)
    data = cokrige.Observations(
        read(options.file, options),
        options.coords,
        options.vars,
        covariates=options.covariates,
        factors=options.factors,
        log=options.log,
        lonlat=options.lonlat,
        missing=options.missing,
        crs=options.crs,
    )
    report(options, f"Read {len(data):,} values from {len(data.frame):,} samples.")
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
        scores = fit.cross_validate(by=options.cross_validate).scores
        scale = " (logged variables on the log scale)" if data.log else ""
        print(f"\nCross-validation by {options.cross_validate}{scale}")
        print(scores.rename_axis(index=None).to_string(float_format="{:.4g}".format))
