"""Remarks on variables that have too few values for the parameters that rest on them."""

import numpy as np

from cokrige.errors import listing
from cokrige.observations.stacking import Detrended

VALUES_PER_PARAMETER = 5
"""With fewer, the 95% intervals of maximum likelihood cover under about 90% in simulations."""

FEWEST_WHEN_SHRUNK = 10
"""With fewer values, a variable's intervals can be too narrow even after shrinking."""

TOO_FEW = "There are too few measured values"


def _measured_counts(detrended: Detrended) -> dict[str, int]:
    """Count each variable's values, without those that are only limits."""
    data = detrended.data
    counts = (np.isfinite(data.values) & (data.censoring == 0)).sum(axis=0)
    return dict(zip(data.variables, counts.tolist(), strict=True))


def _describe(counts: dict[str, int]) -> str:
    return listing((f"{name!r} has {count}" for name, count in counts.items()), 4)


def too_few_values(detrended: Detrended, parameters: int) -> list[str]:
    """Remark on the variables that are too seldom measured for maximum likelihood.

    A variable has to tell its own mean, and an equal share of the covariance's `parameters`.
    """
    counts, owners = _measured_counts(detrended), [name for name, _ in detrended.trend.labels]
    share = parameters / len(counts)
    needed = {name: round(VALUES_PER_PARAMETER * (share + owners.count(name))) for name in counts}
    scarce = {name: count for name, count in counts.items() if count < needed[name]}
    if not scarce:
        return []
    return [
        f"{TOO_FEW} for {parameters + len(owners)} parameters: {_describe(scarce)}, where about "
        f"{max(needed[name] for name in scarce)} are needed. Intervals may be much too narrow, and "
        "cross-validation will not show it. Use `cokrige.select` (`--model auto` on the command "
        "line), which allows for that, or estimate fewer parameters."
    ]


def too_few_even_if_shrunk(detrended: Detrended) -> list[str]:
    """Remark on the variables that have only a handful of values."""
    counts = _measured_counts(detrended)
    scarce = {name: count for name, count in counts.items() if count < FEWEST_WHEN_SHRUNK}
    if not scarce:
        return []
    return [
        f"{TOO_FEW} for reliable intervals: {_describe(scarce)}. Take such a variable's standard "
        f"errors as rough, or measure it on at least {FEWEST_WHEN_SHRUNK} samples."
    ]
