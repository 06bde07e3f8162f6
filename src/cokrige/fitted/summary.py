"""A fit's tables, and its summary as text and as HTML."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.models.lcm import LCM
from cokrige.core.parameters.domains import Correlation
from cokrige.core.parameters.tree import slots
from cokrige.fitted.estimation import METHODS, Estimation
from cokrige.fitted.orientation import orientations
from cokrige.fitted.predictor import Predictor
from cokrige.observations import Observations
from cokrige.stations import Layered


def _entries(model: Model, estimation: Estimation) -> Iterator[tuple[str, float, float, str]]:
    for slot in slots(model):
        status = estimation.status.get(slot.name, "fixed")
        error = np.broadcast_to(estimation.errors.get(slot.name, np.nan), np.shape(slot.value))
        if np.ndim(slot.value) == 0:
            yield slot.name, slot.value, float(error), status
            continue
        names, beside = model.matrix_labels(slot.name), isinstance(slot.domain, Correlation)
        for i, j in zip(*np.triu_indices(len(names), int(beside)), strict=True):
            yield f"{slot.name}[{names[i]},{names[j]}]", slot.value[i, j], error[i, j], status


def parameter_table(model: Model, estimation: Estimation) -> pd.DataFrame:
    """Return a row for each number in a model."""
    columns = ["parameter", "estimate", "standard_error", "status"]
    return pd.DataFrame(list(_entries(model, estimation)), columns=columns).set_index("parameter")


def coefficient_table(predictor: Predictor) -> pd.DataFrame:
    """Return the generalised least-squares estimates of the means, in the covariates' units."""
    detrended, regression = predictor.detrended, predictor.kriging.regression
    unscale = detrended.trend.unscale()
    columns = {
        "estimate": unscale @ (detrended.baseline + regression.coefficients),
        "standard_error": np.linalg.norm(unscale @ regression.spread, axis=1),
    }
    index = pd.MultiIndex.from_tuples(detrended.trend.labels, names=["variable", "term"])
    return pd.DataFrame(columns, index=index)


def _description(model: Model) -> str:
    details = []
    if isinstance(model, LCM):
        details = [type(kernel).__name__ for kernel in model.kernels]
    if isinstance(model, Conditional):
        details = [f"{p} -> {c}: {type(b).__name__}" for (p, c), b in model.interactions.items()]
    if isinstance(model, Layered):
        details = [f"{name}: {_description(layer.space)}" for name, layer in model.layers.items()]
    return type(model).__name__ + (f" ({', '.join(details)})" if details else "")


def _record(data: Observations) -> dict[str, str]:
    """Describe the times, if there are any."""
    if (clock := data.clock) is None:
        return {}
    ends = pd.Index(clock.shown(np.array([data.times.min(), data.times.max()]))).astype(str)
    counts = f"{data.site_ids.max() + 1:,} stations at {len(np.unique(data.times)):,} times"
    unit = "days" if clock.dated else f"the units of {clock.column}"
    return {"Record": f"{counts}, from {ends[0]} to {ends[1]}; memories in {unit}"}


def _orientation(model: Model, data: Observations) -> dict[str, str]:
    """Describe how the anisotropies lie, if there are any in a volume."""
    if len(data.coords) < 3 or not (lines := orientations(model)):
        return {}
    _, north, up = data.coords
    return {"Orientation": f"{' | '.join(lines)} (with {north} north and {up} up)"}


def facts(predictor: Predictor, estimation: Estimation, aic: float) -> dict[str, str]:
    """Return the lines at the head of a summary."""
    data = predictor.data
    how = METHODS[estimation.method] + (" with shrinkage" if estimation.shrunk else "")
    how += ", converged" if estimation.converged else ", NOT converged"
    how = how if estimation.status else "none: every parameter is given"
    distance = f"Euclidean, in the units of {', '.join(data.coords)}"
    if data.lonlat:
        distance = "chords on the Earth: ranges in km, apertures and shifts in degrees"
    return {
        "Model": _description(predictor.model),
        "Values": data.describe_values(),
        **_record(data),
        "Distances": distance,
        "Ranges": "kernels are functions of distance / range, as in gstat",
        **_orientation(predictor.model, data),
        "Estimation": how + (f"; {predictor.neighbours} neighbours" * bool(predictor.neighbours)),
        "Log-likelihood": f"{estimation.loglik:.3f}" + " (restricted)" * predictor.restricted,
        "AIC": f"{aic:.2f}",
    }


_STYLE: dict[str, Any] = {"float_format": "{:.4g}".format, "na_rep": "", "index_names": False}


def as_text(head: dict[str, str], tables: list[pd.DataFrame], remarks: tuple[str, ...]) -> str:
    """Lay a summary out for a terminal."""
    parts = ["\n".join(f"{name:<16}{value}" for name, value in head.items())]
    parts += [table.to_string(**_STYLE) for table in tables if len(table)]
    return "\n\n".join([*parts, "\n".join(f"Note: {each}" for each in remarks)]).rstrip()


def as_html(head: dict[str, str], tables: list[pd.DataFrame], remarks: tuple[str, ...]) -> str:
    """Lay a summary out for Jupyter. The classes keep MathJax off users' names."""
    lines = "<br>".join(f"<b>{name}:</b> {escape(value)}" for name, value in head.items())
    parts = [f"<p>{lines}</p>", *(table.to_html(**_STYLE) for table in tables if len(table))]
    parts += [f"<p><b>Note:</b> {escape(each)}</p>" for each in remarks]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
