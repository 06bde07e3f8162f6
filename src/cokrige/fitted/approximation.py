"""How far the predictions of a fit with neighbours are from exact cokriging."""

import numpy as np
import pandas as pd

from cokrige.core.engines.dense import Dense
from cokrige.core.engines.kriging import Kriging
from cokrige.core.samples.points import Points
from cokrige.fitted.predictor import Predictor, chosen_variables
from cokrige.fitted.sites import Sites, like_nearest_samples, read_targets, regular_grid
from cokrige.large.factor import VecchiaFactor
from cokrige.large.tiles.aggregates import Neighbourhood
from cokrige.observations import Names
from cokrige.support.arrays import Array

MOST_EXACT, SITES_IF_EXACT = 6_000, 1_000
AGGREGATES, SITES = 2_500, 30


def _default_sites(predictor: Predictor) -> pd.DataFrame:
    """Return a grid over the data, each site with the covariates of the nearest sample."""
    data = predictor.data
    grid = regular_grid(data, round(SITES_IF_EXACT ** (1 / len(data.coords))))
    samples = data.frame.dropna(subset=list(data.covariates))
    return like_nearest_samples(grid.to_numpy(float), samples, data)


def _from_fine_aggregates(
    kriging: Kriging, factor: VecchiaFactor, targets: Points, design: Array
) -> Array:
    """Return the means and variances at one site, from aggregates chosen by distance alone.

    They estimate the mean afresh as well. But averaging hides a rough covariate, so wherever
    they hold under half of the fit's information on the mean, the fit's estimate makes it up.
    """
    aggregates, mixing = factor.tiling.aggregates, kriging.regression.mixing
    fields = aggregates.covariance.without_nugget()
    box = fields.geometry.locate(targets.sites[targets.sample[[0, 0]]])
    local = Neighbourhood(aggregates, factor.tiling.first_nodes(box, 0.01, AGGREGATES))
    weighted, explained = local.weigh(targets, fields, 1, aggregates.columns)
    means, loadings = kriging.with_mean(weighted, design)

    whitened = local.whitened @ mixing
    information, directions = np.linalg.eigh(whitened[:, 1:].T @ whitened[:, 1:])
    root = directions / np.sqrt(np.where(information < 0.5, 1, information))
    means = means + loadings @ root @ root.T @ whitened[:, 1:].T @ whitened[:, 0]
    simple = (fields.within_groups(targets, 1) - explained).ravel()
    return np.array([means, simple + ((loadings @ root) ** 2).sum(axis=1)])


def approximation_error(
    predictor: Predictor, sites: Sites | None = None, variables: Names | None = None
) -> pd.DataFrame:
    """Compare the fit's predictions with a reference: see `Fit.check_approximation`."""
    names, kriging = chosen_variables(predictor.model, variables), predictor.kriging
    table = _default_sites(predictor) if sites is None else sites
    targets, factor = read_targets(table, predictor.detrended, names), kriging.factor
    exact = not isinstance(factor, VecchiaFactor) or len(factor.stacked.values) <= MOST_EXACT
    chosen = np.random.default_rng(0).permutation(len(targets.sites))
    chosen = chosen[: SITES_IF_EXACT if exact else SITES]
    points = Points.product(targets.sites[chosen], predictor.model.indices(names))
    design, _ = predictor.mean_terms(points, targets.covariates.iloc[chosen])
    fields = predictor.covariance.without_nugget()

    def moments(each: Kriging) -> Array:
        return np.array([part.ravel() for part in each.predict(points, design, fields)])

    found = moments(kriging)
    reference = found.copy()
    if isinstance(factor, VecchiaFactor) and exact:
        reference = moments(Kriging(Dense(factor.stacked).factorise(predictor.covariance)))
    elif isinstance(factor, VecchiaFactor):
        for own in np.arange(len(points)).reshape(len(names), -1).T:
            reference[:, own] = _from_fine_aggregates(
                kriging, factor, points.take(own), design[own]
            )

    # With no nugget, both variances are zero but for rounding at the data's own sites.
    least = 1e-10 * fields.within_groups(points, 1).ravel()
    stated, best = (np.maximum(e[1], least).reshape(len(names), -1) for e in (found, reference))
    squared_gaps = (found[0] - reference[0]).reshape(len(names), -1) ** 2
    columns = {
        # The gap is independent of the exact predictor's error, so their squares add.
        "RMSE": np.sqrt(1 + squared_gaps.mean(axis=1) / best.mean(axis=1)),
        "sd": np.sqrt(stated.mean(axis=1) / best.mean(axis=1)),
        "largest_gap": np.sqrt((squared_gaps / best).max(axis=1)),
        "sites": len(chosen),
        "reference": "exact" if exact else "fine aggregates",
    }
    return pd.DataFrame(columns, pd.Index(names, name="variable"))
