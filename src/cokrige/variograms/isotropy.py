"""A quick test of whether dependence reaches further in one direction than in another."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial import KDTree

from cokrige.core.covariance.kernels import Matern
from cokrige.core.models.lcm import LCM
from cokrige.errors import InputError, silenced
from cokrige.fitting import fit
from cokrige.observations import Observations
from cokrige.observations.stacking import Detrended
from cokrige.observations.trend import Mean
from cokrige.support.arrays import Array, Index

_LEVEL = 0.01
_FEWEST = 30
_MOST = 400
_CLUSTERS = 20
_quick_fit = partial(fit, starts=1, standard_errors=False, progress=False)


class _Verdict(NamedTuple):
    angle: float = np.nan
    ratio: float = np.nan
    vertical: float = np.nan
    p_value: float = np.nan


def check_anisotropy(data: Observations, *, mean: Mean = None) -> pd.DataFrame:
    """Tell whether the data suggest anisotropy, by a likelihood-ratio test for each variable.

    A variable's residuals from its least-squares mean are replaced by their normal scores, so that
    skewness and outliers do not count. A Matérn model with a nugget is fitted to those, with and
    without a geometric anisotropy. Twice the gain in log-likelihood is compared with χ².

    That distribution is approximate. On simulated surveys of one variable at 100 sites, anisotropy
    was suggested for 7 of 240 isotropic fields, and for 17 of 40 whose ranges differed threefold
    (`tests/benchmarks/isotropy.py`). So no suggestion is weak evidence of isotropy.

    Beyond 400 values, the test takes 400 from all over, a quarter of them in clusters of five. A
    censored value counts as its limit. A trend that the mean leaves out can pass for anisotropy,
    so look at the variogram map too.

    Args:
        data: The observations. Longitude and latitude are projected about their middle.
        mean: The means, as in `fit`. By default they depend on all the data's covariates.

    Returns:
        A row for each variable. `angle` is the direction of the longest range, in degrees
        clockwise from north. `ratio` is the range across it over the range along it, and in a
        volume `vertical` is the same for the third axis. `suggested` says whether the `p_value`
        is below 0.01 over the number of variables. A variable that is constant, has fewer than 30
        sites or lies along a line is not tested: it has missing values, and no suggestion.
    """
    if not isinstance(data, Observations):
        raise InputError(
            f"The data must be Observations(table, coords, ...), not {type(data).__name__}."
        )
    residuals = Detrended(data, data.variables, mean).residuals
    verdicts = []
    for values, own in zip(data.values.T, residuals.T, strict=True):
        measured = np.isfinite(own)
        positions = data.space.embed(data.sites[measured])
        # Where the mean explains everything, the residuals are rounding errors.
        varies = np.ptp(own[measured]) > 1e-12 * np.abs(values[measured]).max()
        chosen = _subset(positions)
        sites = data.space.flatten(positions[chosen])
        verdicts.append(_test(sites, own[measured][chosen]) if varies else _Verdict())
    table = pd.DataFrame(verdicts, index=pd.Index(data.variables, name="variable"))
    table["suggested"] = table["p_value"] < _LEVEL / len(table)
    return table if len(data.coords) == 3 else table.drop(columns="vertical")


def _subset(positions: Array) -> Index:
    """Choose sites that show both the short scale and the long."""
    if len(positions) <= _MOST:
        return np.arange(len(positions))
    shuffled = np.random.default_rng(0).permutation(len(positions))
    _, clusters = KDTree(positions).query(positions[shuffled[:_CLUSTERS]], k=5)
    return np.asarray(pd.unique(np.append(clusters, shuffled))[:_MOST])


def _test(sites: Array, residuals: Array) -> _Verdict:
    spread = np.linalg.svd(sites - sites.mean(axis=0), compute_uv=False)
    wide = int((spread > 1e-6 * spread[0]).sum())
    if wide < 2 or len(np.unique(sites, axis=0)) < _FEWEST or np.ptp(residuals) == 0:
        return _Verdict()
    scores = special.ndtri((stats.rankdata(residuals) - 0.5) / len(residuals))
    sample = Observations.from_arrays({"score": (sites, scores)})
    with silenced():
        isotropic = _quick_fit(LCM("score", [Matern()]), sample)
        anisotropic = _quick_fit(LCM("score", [Matern()], anisotropy=True), sample)
    found = anisotropic.model.parameters
    gain = max(anisotropic.loglik - isotropic.loglik, 0)
    return _Verdict(
        found["anisotropy.angle"] % 180,
        found["anisotropy.ratio"],
        found.get("anisotropy.vertical", np.nan),
        float(stats.chi2.sf(2 * gain, df=sites.shape[1])),
    )
