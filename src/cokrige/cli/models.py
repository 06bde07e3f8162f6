"""The options that describe a model, and the model that they describe."""

import argparse
from itertools import combinations
from typing import Any

import cokrige
from cokrige.cli.options import Parser, UsageError, add_list
from cokrige.support.limits import check_limit

_KERNELS = ("matern", "exponential", "spherical", "gaussian")
_INTERACTIONS = ("bisquare", "pointwise")
_MOST_KERNELS = 50
_CHOSEN_BY_AUTO = (
    *("kernels", "interaction", "shift", "anisotropy", "anisotropy_each", "nugget"),
    *("method", "neighbours", "starts", "max_iterations"),
)


def add_options(parser: Parser) -> None:
    """Declare the group of options for the model."""
    model = parser.add_argument_group("model")
    model.add_argument(
        "--model",
        choices=["lcm", "parsimonious", "matern", "conditional", "auto"],
        default="lcm",
        help="linear coregionalization (the default); the parsimonious Matern; the full Matern, "
        "for two variables; each variable given those before it in --vars; or auto, "
        "which tries a short list and takes the one that predicts best",
    )
    add_list(
        model,
        "--kernels",
        "K",
        f"{', '.join(_KERNELS)} (default: one matern). An lcm has a structure for each; "
        "a conditional model takes one for all variables, or one for each",
        choices=_KERNELS,
        type=lambda name: name.lower().replace("é", "e"),
    )
    model.add_argument(
        "--interaction",
        choices=_INTERACTIONS,
        help="how the first variable of a conditional model acts on the others (default: bisquare)",
    )
    model.add_argument(
        "--shift",
        action="store_true",
        help="estimate an offset between the variables, in a conditional or parsimonious model",
    )
    model.add_argument("--anisotropy", action="store_true", help="let ranges differ by direction")
    model.add_argument(
        "--anisotropy-each",
        action="store_true",
        help="let each kernel's range differ by direction in its own way, in an lcm or in a "
        "conditional model with --interaction pointwise",
    )
    model.add_argument(
        "--nugget",
        choices=["full", "diagonal"],
        help="whether one sample's errors are correlated (default: full for an lcm alone)",
    )


def _library_class(name: str) -> Any:
    return getattr(cokrige, name.capitalize())


def _kernel(name: str, options: argparse.Namespace) -> Any:
    return _library_class(name)(anisotropy=options.anisotropy_each)


def _check_anisotropy_each(options: argparse.Namespace) -> None:
    if options.anisotropy:
        raise UsageError("Give --anisotropy or --anisotropy-each, not both.")
    pointwise = options.model == "conditional" and options.interaction == "pointwise"
    if options.model != "lcm" and not pointwise:
        raise UsageError(
            "--anisotropy-each needs --model lcm, or --model conditional with --interaction "
            "pointwise. Any other model takes --anisotropy."
        )


def _check(options: argparse.Namespace) -> None:
    kind = options.model
    check_limit(len(options.kernels), _MOST_KERNELS, "kernels")
    if options.interaction and kind != "conditional":
        raise UsageError("--interaction needs --model conditional.")
    if options.shift and kind not in ("conditional", "parsimonious"):
        raise UsageError("--shift needs --model conditional or --model parsimonious.")
    if options.anisotropy_each:
        _check_anisotropy_each(options)
    if options.method in ("em", "least-squares") and kind != "lcm":
        raise UsageError(f"--method {options.method} needs --model lcm. Use ml or reml.")


def _conditional(options: argparse.Namespace, kernels: list[str], **shared: Any) -> "cokrige.Model":
    names = options.vars
    if len(kernels) not in (1, len(names)):
        raise UsageError(
            f"A conditional model takes one kernel, or one for each of its {len(names)} "
            f"variables, but --kernels has {len(kernels)}."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"--vars names {twice[0]!r} twice.")
    own = {name: _kernel(kernels[i % len(kernels)], options) for i, name in enumerate(names)}
    # Smoothing along every edge would double the number of integrals with each variable.
    first = _library_class(options.interaction or "bisquare")(shift=options.shift)
    edges = {
        (parent, child): first if parent == names[0] else cokrige.Pointwise()
        for parent, child in combinations(names, 2)
    }
    return cokrige.Conditional(own, edges, **shared)


def build(options: argparse.Namespace) -> "cokrige.Model | None":
    """Return the model that the options describe, or None if it is to be chosen."""
    kind, names, kernels = options.model, options.vars, options.kernels or ["matern"]
    if kind == "auto":
        for name in _CHOSEN_BY_AUTO:
            if getattr(options, name) != options.default(name):
                raise UsageError(f"--model auto chooses, so leave --{name.replace('_', '-')} out.")
        return None
    _check(options)
    shared: dict[str, Any] = {"anisotropy": options.anisotropy}
    if options.nugget is not None:
        shared["nugget"] = options.nugget
    if kind == "lcm":
        return cokrige.LCM(names, [_kernel(name, options) for name in kernels], **shared)
    if kind == "conditional":
        return _conditional(options, kernels, **shared)
    if kernels not in (["matern"], ["exponential"]):
        raise UsageError(f"With --model {kind}, --kernels is either matern or exponential.")
    smoothness = 0.5 if kernels == ["exponential"] else None
    if kind == "matern":
        return cokrige.BivariateMatern(
            names, smoothness=smoothness, cross_smoothness=smoothness, **shared
        )
    return cokrige.ParsimoniousMatern(names, smoothness=smoothness, shift=options.shift, **shared)
