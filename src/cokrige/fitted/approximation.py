"""How far a fit with neighbours is from the exact one, in its estimates and in its predictions."""

import dataclasses

import numpy as np
import pandas as pd

from cokrige.core.estimators.likelihood import improve
from cokrige.core.estimators.objective import Objective
from cokrige.core.estimators.scales import measure
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.samples.points import Points
from cokrige.fitted.choice import choose_engine, exact_size
from cokrige.fitted.estimation import Estimation
from cokrige.fitted.predictor import Predictor, chosen_variables, condition
from cokrige.fitted.sites import Sites, like_nearest_samples, read_targets, regular_grid
from cokrige.observations import Names
from cokrige.support.arrays import Array

MOST_EXACT, SITES_IF_EXACT = 6_000, 1_000
SITES = 30
MORE_NEIGHBOURS, DENSITIES = 4, 20_000
"""Beyond `MOST_EXACT`, the reference likelihood has so many times the neighbours, on a sample."""

_MOST_NEIGHBOURS = 200


def _default_sites(predictor: Predictor) -> pd.DataFrame:
    """Return a grid over the data, each site with the covariates of the nearest sample."""
    data = predictor.data
    grid = regular_grid(data, round(SITES_IF_EXACT ** (1 / len(data.coords))))
    samples = data.frame.dropna(subset=list(data.covariates))
    return like_nearest_samples(grid.to_numpy(float), samples, data)


def _refitted(
    predictor: Predictor, estimation: Estimation, neighbours: int | None
) -> tuple[Model, float]:
    """Climb a better likelihood from a fit's estimates. Return the new model, and the rise."""
    estimated = [name for name, status in estimation.status.items() if status != "grid"]
    if not estimated or estimation.method == "least-squares":
        return predictor.model, 0.0
    stacked, values = predictor.detrended.stacked, predictor.model.parameters
    model = predictor.model.fix(dict.fromkeys(estimated))
    free = FreeParameters(model, measure(stacked, model), {n: values[n] for n in estimated})

    def objective(count: int | None) -> Objective:
        engine = choose_engine(stacked, predictor.covariance, count)
        return Objective(free, engine, predictor.restricted)

    top = improve(objective(neighbours).thinned(DENSITIES), objective(predictor.neighbours))
    return free.build(top.vector, check=True), top.loglik - top.trace[0][0]


def approximation_error(
    predictor: Predictor,
    estimation: Estimation,
    sites: Sites | None = None,
    variables: Names | None = None,
) -> pd.DataFrame:
    """Compare the fit's predictions with a reference: see `Fit.check_approximation`."""
    names, detrended = chosen_variables(predictor.model, variables), predictor.detrended
    targets = read_targets(_default_sites(predictor) if sites is None else sites, detrended, names)

    reference, rise, exact = predictor, 0.0, True
    if predictor.neighbours is not None:
        exact = exact_size(detrended.stacked, predictor.covariance) <= MOST_EXACT
        more = max(
            min(MORE_NEIGHBOURS * predictor.neighbours, _MOST_NEIGHBOURS), predictor.neighbours
        )
        model, rise = _refitted(predictor, estimation, None if exact else more)
        reference = condition(model, detrended, None if exact else more, predictor.restricted)
    if not exact:
        # More neighbours help the pseudo-values. Predictions do not depend on their number.
        reference = dataclasses.replace(reference, neighbours=predictor.neighbours)

    chosen = np.random.default_rng(0).permutation(len(targets.sites))
    chosen = chosen[: SITES_IF_EXACT if exact else SITES]
    points = Points.product(targets.sites[chosen], predictor.model.indices(names))
    design, _ = predictor.mean_terms(points, targets.covariates.iloc[chosen])

    fields = predictor.covariance.without_nugget()
    found = np.array([part.ravel() for part in predictor.kriging.predict(points, design, fields)])
    fields, mean = reference.covariance.without_nugget(), reference.kriging.regression
    best: Array = np.empty_like(found)
    by_site = np.arange(len(points)).reshape(len(names), -1).T
    for own in [by_site.ravel()] if exact else by_site:
        best[:, own] = reference.factor.krige_closely(points.take(own), design[own], fields, mean)

    # With no nugget, both variances are zero but for rounding at the data's own sites.
    least = 1e-10 * fields.within_groups(points, 1).ravel()
    stated, true = (np.maximum(each[1], least).reshape(len(names), -1) for each in (found, best))
    squared_gaps = (found[0] - best[0]).reshape(len(names), -1) ** 2
    # A site in a class where a variable was never measured has NaN.
    columns = {
        # The gap is independent of the exact predictor's error, so their squares add.
        "RMSE": np.sqrt(1 + np.nansum(squared_gaps, axis=1) / np.nansum(true, axis=1)),
        "sd": np.sqrt(np.nansum(stated, axis=1) / np.nansum(true, axis=1)),
        "largest_gap": np.sqrt(np.nanmax(squared_gaps / true, axis=1)),
        "sites": len(chosen),
        "reference": "exact" if exact else "fine aggregates",
        "loglik_gap": rise,
    }
    return pd.DataFrame(columns, pd.Index(names, name="variable"))
