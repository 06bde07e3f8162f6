"""One table for several fits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cokrige.errors import InputError, listing, warn
from cokrige.fitted.fit import Fit


def _comparable(one: Fit, other: Fit) -> bool:
    """Whether two log-likelihoods are densities of the same numbers."""
    names = one.data.variables
    if set(names) != set(other.data.variables) or (one.method == "reml") != (
        other.method == "reml"
    ):
        return False
    means = (each.mean for each in (one, other))
    if one.method == "reml" and next(means) != next(means):
        return False
    order = [other.data.variables.index(name) for name in names]
    censored = np.count_nonzero(other.data.censoring[:, order], axis=0)
    if not np.array_equal(np.count_nonzero(one.data.censoring, axis=0), censored):
        return False
    values = other.data.values[:, order]
    return np.array_equal(np.sort(one.data.values, 0), np.sort(values, 0), equal_nan=True)


def compare(fits: Mapping[str, Fit], by: str = "site", *, blocks: int = 5) -> pd.DataFrame:
    """Compare fits by likelihood and by cross-validation.

    Args:
        fits: The fits, by the names to show.
        by: As for `Fit.cross_validate`.
        blocks: Likewise.

    Returns:
        A row for each fit, with the number of estimated `parameters`, `loglik`, `AIC`, and
        `A_MAE`, `A_RMSPE`, `A_CRPS` and `A_coverage` for each variable A.
    """
    if not isinstance(fits, Mapping) or not fits or not all(type(f) is Fit for f in fits.values()):
        raise InputError("Give the fits by name, as in compare({'one': fit1, 'two': fit2}).")
    first, *others = fits.values()
    if not all(_comparable(first, other) for other in others):
        warn(
            "These log-likelihoods and AICs cannot be compared: the fits differ in their data or "
            "transforms, or under REML in their means."
        )
    elif len({fit.neighbours for fit in fits.values()}) > 1:
        ways = (f"{label}: {fit.neighbours or 'exact'}" for label, fit in fits.items())
        warn(
            "These log-likelihoods and AICs were approximated with different numbers of neighbours "
            f"({listing(ways)}), which alone can move them by many units. Fit each with the same "
            "`neighbours`, or go by the scores."
        )
    rows = {}
    for label, fit in fits.items():
        scores = fit.cross_validate(by, blocks=blocks).scores
        rows[label] = {"parameters": fit._count, "loglik": fit.loglik, "AIC": fit.aic}
        for score in ("MAE", "RMSPE", "CRPS", "coverage"):
            rows[label] |= {f"{name}_{score}": value for name, value in scores[score].items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
