"""Complete a saved fit's own samples: fill their gaps and their censored cells."""

import argparse

import cokrige
from cokrige.cli import results
from cokrige.cli.options import Parser, add_quiet, protect, report

EXAMPLES = """\
The output has a row for each sample, in order: the coordinates, then A_mean and A_sd for each
variable A. A measured value comes back as it is, with A_sd 0.

example:
  cokrige fill fit.json --interval 0.95 --out complete.csv
"""


def add_options(parser: Parser) -> None:
    """Declare the options of `cokrige fill`."""
    parser.usage = "cokrige fill FIT.json [options] --out FILE"
    results.add_options(parser)
    add_quiet(parser)


def execute(options: argparse.Namespace) -> None:
    """Run `cokrige fill`."""
    results.check(options)
    protect(options.out, options.fit)
    cokrige.tables.check_writable(options.out)
    fit = cokrige.load(options.fit)
    keywords = results.columns(fit, options)
    report(options, f"Filling {len(fit.data.frame):,} samples.")
    results.write(fit.fill(**keywords), options)
