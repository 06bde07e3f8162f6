"""What a fit does for counted variables alone: their nuggets, their draws and their totals."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from cokrige import tables
from cokrige.core.models.base import Model
from cokrige.core.models.nuggets import DiagonalNugget
from cokrige.errors import listing, warn
from cokrige.fitted.sites import Targets
from cokrige.observations import Observations
from cokrige.observations.counts import Counted, read_sizes
from cokrige.support.arrays import Array


def without_presence_nuggets(model: Model, data: Observations) -> tuple[Model, list[str]]:
    """Fix at 0 any free nugget of a variable that has one trial in each sample.

    One trial cannot be overdispersed, so its nugget would only trade off against the sill.

    Returns:
        The model, and a remark if other variables have lost the covariances of their nuggets.
    """
    single = [
        name
        for name, counted in data.counts.items()
        if counted.binomial and (counted.likelihood(data.frame, name).sizes == 1).all()
    ]
    nugget = model.nugget
    if not single or nugget is None or all(v is not None for v in nugget.parameters.values()):
        return model, []
    diagonal = isinstance(nugget, DiagonalNugget)
    given = nugget.value if diagonal else [None] * len(model.observed)
    variances = [
        0.0 if name in single and value is None else value
        for name, value in zip(model.observed, given, strict=True)
    ]
    model = dataclasses.replace(model, nugget=DiagonalNugget(model.observed, variances))
    if diagonal or len(model.observed) - len(single) < 2:
        return model, []
    return model, [
        f"Presence or absence cannot tell a nugget, so that of {listing(map(repr, single))} is 0, "
        "and the other variables' nuggets are taken to be uncorrelated. Set `nugget` to "
        "'diagonal' to confirm that."
    ]


def sizes_at(targets: Targets, counted: Counted) -> Array | None:
    """Return each target's exposure or number of trials, or None if no column gives them."""
    column = counted.column or ("trials" if counted.binomial else "exposure")
    if not tables.has_column(targets.table, column):
        return None
    return read_sizes(targets.table, counted._replace(column=column), targets.usable)


def draw_counts(
    name: str, counted: Counted, targets: Targets, rates: Array, rng: np.random.Generator
) -> Array:
    """Draw a count for each rate or probability, which have a row for each usable target."""
    sizes = sizes_at(targets, counted)
    if sizes is None:
        sizes = np.ones(len(targets.usable))
        if counted.column is not None:
            warn(
                f"The sites have no column {counted.column!r}, so the {counted.size_name} of each "
                f"drawn count of {name!r} is 1. Add that column, or draw the target 'field'."
            )
    known = np.isfinite(rates.T)
    counts = np.full(known.shape, np.nan)
    sizes = np.broadcast_to(sizes[targets.usable], known.shape)
    counts[known] = counted.family.draw(rates.T[known], sizes[known], rng)
    return counts.T


def totals(counted: Counted, targets: Targets, average: Mapping[str, Array]) -> dict[str, Array]:
    """Return the columns of each region's expected count, given those of its average rate."""
    if (sizes := sizes_at(targets, counted)) is None:
        return {}
    names = {"mean": "total", "sd": "total_sd", "lower": "total_lower", "upper": "total_upper"}
    return {names[key]: sizes * column for key, column in average.items() if key in names}
