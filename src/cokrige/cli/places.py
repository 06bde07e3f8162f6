"""The options that say where: a table of sites, a grid, or polygons."""

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cokrige
from cokrige.cli.options import Parser, UsageError, add_list, neighbours, number, reading, whole
from cokrige.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def with_cell_joined(arguments: Sequence[str]) -> list[str]:
    """Make one argument of the numbers after `--cell`.

    An option that took several values would also swallow a file name that follows them.
    """
    joined: list[str] = []
    for word in arguments:
        if joined[-2:-1] == ["--cell"] and _NUMBER.fullmatch(word):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _widths(text: str) -> float | list[float]:
    widths = [number(word) for word in text.split() or [text]]
    return widths[0] if len(widths) == 1 else widths


def add_options(parser: Parser, *at: str, sites: str, areas: str | None) -> None:
    """Declare the options, given any other names of `--at` and the help for it and `--areas`."""
    group = parser.add_argument_group("where")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--at", *at, metavar="SITES", help=sites)
    where.add_argument("--grid", type=whole(2), metavar="N", help="N x N sites over the data")
    parser.set_defaults(areas=None, takes_areas=areas is not None)
    if areas is not None:
        where.add_argument("--areas", metavar="FILE", help=areas)
    group.add_argument(
        "--cell",
        type=_widths,
        metavar="SIZE",
        help="a grid of cells of this width, or of one width for each coordinate",
    )
    group.add_argument(
        "--within", metavar="FILE", help="polygons that --grid or --cell is to cover and keep to"
    )
    add_list(group, "--covariates-from", "RASTER", "look the covariates up in these")


def add_target(group: Any) -> None:
    """Add `--target`."""
    group.add_argument(
        "--target",
        choices=["measurement", "field"],
        default="measurement",
        help="a new measurement (the default), or the field without measurement error",
    )


def add_block(group: Any) -> None:
    """Add `--block`."""
    text = "the average over a block about each site: one size, or one for each coordinate"
    add_list(group, "--block", "SIZE", text, type=number)


def add_neighbours(group: Any) -> None:
    """Add the `--neighbours` of draws."""
    group.add_argument(
        "--neighbours",
        type=neighbours,
        default="auto",
        metavar="M",
        help="draw each value given M others, or exactly with 'all' (default: by the size)",
    )


def check(options: argparse.Namespace, sized_sites: bool = False) -> None:
    """Refuse places that do not go together. `sized_sites` lets `--cell` go with `--at`."""
    given = [name for name in ("at", "grid", "areas") if getattr(options, name) is not None]
    if not given and options.cell is None:
        areas = " --areas" * options.takes_areas
        raise UsageError(f"One of the arguments --at --grid --cell{areas} is required.")
    if given and options.cell is not None and not (sized_sites and given == ["at"]):
        raise UsageError(f"The option --cell is not allowed with --{given[0]}.")
    if options.within is not None and given not in ([], ["grid"]):
        raise UsageError("--within needs --cell or --grid.")
    if options.areas is not None and options.block:
        raise UsageError("--areas are averaged over as they are, so leave --block out.")


def inputs(options: argparse.Namespace) -> list[str | None]:
    """Return the files that are read, none of which may be overwritten."""
    return [options.fit, options.at, options.areas, options.within, *options.covariates_from]


def read(fit: "cokrige.Fit", options: argparse.Namespace) -> "pd.DataFrame":
    """Return the sites, or the polygons."""
    from cokrige.tables.polygons import is_polygons, polygon_table

    if options.areas is not None:
        return polygon_table(options.areas, options.layer, options.encoding)  # type: ignore[no-any-return]
    if options.at is not None:
        sites = cokrige.tables.read_table(options.at, coords=fit.data.coords, **reading(options))
        if is_polygons(sites):
            advice = "For a grid in them, use --within. For their averages, use --areas."
            raise UsageError(f"{options.at} holds polygons. {advice}")
        return sites
    needed = [name for name in fit.covariates if name not in fit.data.keys]
    if needed and not options.covariates_from:
        raise InputError(
            f"The means depend on {', '.join(map(repr, needed))}, which a grid lacks. Use "
            "--covariates-from, or --at with a table of the coordinates and the covariates."
        )
    boundary = options.within and polygon_table(options.within, options.layer, options.encoding)
    return fit.grid(options.grid, cell=options.cell, within=boundary)
