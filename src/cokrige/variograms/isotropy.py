"""A quick test of whether dependence reaches further in one direction than in another."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial import KDTree

from cokrige.core.covariance.kernels import Matern
from cokrige.core.engines.dense import Dense
from cokrige.core.estimators.estimate import Estimate
from cokrige.core.estimators.likelihood import maximise_likelihood
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.models.base import Model
from cokrige.core.models.lcm import LCM
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.samples.points import Points
from cokrige.core.samples.spaces import Space
from cokrige.core.samples.vector import DataVector
from cokrige.support.arrays import Array, Index

_FEWEST = 30
_MOST = 400
_CLUSTERS = 20


class Verdict(NamedTuple):
    """The fitted anisotropy and its p-value, or NaN for a variable that cannot be tested."""

    angle: float = np.nan
    ratio: float = np.nan
    vertical: float = np.nan
    p_value: float = np.nan


def _subset(positions: Array) -> Index:
    """Choose sites that show both the short scale and the long."""
    if len(positions) <= _MOST:
        return np.arange(len(positions))
    shuffled = np.random.default_rng(0).permutation(len(positions))
    _, clusters = KDTree(positions).query(positions[shuffled[:_CLUSTERS]], k=5)
    return np.asarray(pd.unique(np.append(clusters, shuffled))[:_MOST])


def _fit(stacked: DataVector, anisotropy: bool) -> Estimate:
    model: Model = LCM("score", [Matern()], anisotropy=anisotropy).in_space(stacked.space)
    objective = Objective(FreeParameters(model, measure(stacked, model)), Dense(stacked), False)
    return maximise_likelihood(objective, starts=1, max_iterations=1000)


def judge(space: Space, positions: Array, residuals: Array) -> Verdict:
    """Test one variable, by the likelihoods of its normal scores with and without anisotropy."""
    chosen = _subset(positions)
    sites, residuals = space.flatten(positions[chosen]), residuals[chosen]
    distinct, site_ids = np.unique(sites, axis=0, return_inverse=True)
    spread = np.linalg.svd(sites - sites.mean(axis=0), compute_uv=False)
    wide = int((spread > 1e-6 * spread[0]).sum())
    if wide < 2 or len(distinct) < _FEWEST or np.ptp(residuals) == 0:
        return Verdict()
    scores = special.ndtri((stats.rankdata(residuals) - 0.5) / len(residuals))
    points, zeros = Points.product(sites, [0]).as_survey(site_ids.ravel()), np.zeros(len(scores))
    stacked = DataVector(Space(sites.shape[1]), points, scores, zeros, 1 + zeros[:, None], zeros)
    isotropic, anisotropic = _fit(stacked, False), _fit(stacked, True)
    found = anisotropic.model.parameters
    gain = max(anisotropic.loglik - isotropic.loglik, 0)
    return Verdict(
        found["anisotropy.angle"] % 180,
        found["anisotropy.ratio"],
        found.get("anisotropy.vertical", np.nan),
        float(stats.chi2.sf(2 * gain, df=sites.shape[1])),
    )
