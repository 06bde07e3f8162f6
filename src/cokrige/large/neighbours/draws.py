"""Joint draws from neighbours, alone or given data."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cokrige.core.covariance.terms import Covariance
from cokrige.core.samples.points import Points
from cokrige.core.samples.vector import DataVector
from cokrige.errors import InputError
from cokrige.large.neighbours.fields import Field, joined, measurement_errors, source_fields
from cokrige.support.arrays import Array

_NUMBERS_AT_ONCE = 10_000_000


def draw_sum(fields: Sequence[Field], draws: int, rng: np.random.Generator) -> Array:
    """Return draws of the fields' sum, a column each. A draw does not depend on how many follow."""
    values = np.zeros((fields[0].loadings.shape[0], draws))
    ends = np.cumsum([field.loadings.shape[1] for field in fields])
    step = max(1, _NUMBERS_AT_ONCE // ends[-1])
    for start in range(0, draws, step):
        shocks = rng.standard_normal((min(step, draws - start), ends[-1])).T
        for field, own in zip(fields, np.split(shocks, ends[:-1]), strict=True):
            values[:, start : start + step] += field.times(own)
    return values


def draw_alone(
    points: Points, covariance: Covariance, neighbours: int, draws: int, rng: np.random.Generator
) -> Array:
    """Return draws with no data and a mean of zero, a column each."""
    sources = source_fields(points, covariance, neighbours).values()
    errors = measurement_errors(points, covariance.nugget, np.zeros(len(points)))
    return draw_sum([*sources, errors], draws, rng)


def _is_wanted(source: str, whole: Covariance, wanted: Covariance) -> bool:
    """Whether the targets have a share of a source of variation."""
    every, kept = (sum(term.source == source for term in each.terms) for each in (whole, wanted))
    if 0 < kept < every:
        raise InputError(
            f"Averages cannot be drawn from neighbours where white noise, such as {source!r}, is "
            "smoothed into another variable. Draw them exactly: set `neighbours` to None, or "
            "to 'all' on the command line."
        )
    return kept > 0


def _confined(field: Field, rows: Any) -> Field:
    """Return a field that is zero but for the rows that a diagonal matrix keeps."""
    return dataclasses.replace(field, loadings=rows @ field.loadings)


def draw_given(
    stacked: DataVector,
    columns: Array,
    targets: Points,
    covariances: tuple[Covariance, Covariance],
    neighbours: int,
    krige: Callable[[Array], Array],
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw the errors of cokriging by making up a survey, and cokriging that (Matheron's rule).

    Args:
        stacked: The data, whose points and errors the made-up survey has.
        columns: Real values at those points, to be cokriged as well.
        targets: Where to draw.
        covariances: That of the data, and that of the targets, which may lack the nugget or
            some sources.
        neighbours: How many each value of each source is drawn from.
        krige: Predicts the targets from each column of values at the data's points.
        draws: How many to make.
        rng: The source of random numbers.

    Returns:
        The same as `Factor.draw`.
    """
    (whole, wanted), (known, width) = covariances, columns.shape
    both = joined(stacked.points, targets)
    in_data = sparse.diags_array(1.0 * (np.arange(len(both)) < known))
    sources = [
        field if _is_wanted(source, whole, wanted) else _confined(field, in_data)
        for source, field in source_fields(both, whole, neighbours).items()
    ]
    noise = measurement_errors(both, whole.nugget, np.r_[stacked.noise, np.zeros(len(targets))])
    if not np.any(wanted.nugget):
        noise = _confined(noise, in_data)

    errors = np.empty((len(targets), draws))
    step = max(1, _NUMBERS_AT_ONCE // known)
    for start in range(0, draws, step):
        values = draw_sum([*sources, noise], min(step, draws - start), rng)
        survey, truth = values[:known], values[known:]
        # The real data go along, since further columns cost little.
        predicted = krige(np.hstack([columns, survey]))
        errors[:, start : start + step] = truth - predicted[:, width:]
    return predicted[:, :width], errors
