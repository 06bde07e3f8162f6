"""The model in space and time that a spatial model stands for, when its data have times."""

import numpy as np

from cokrige.core.models.base import Model
from cokrige.observations import Observations
from cokrige.observations.times import steady_covariates
from cokrige.observations.trend import Mean, Trend
from cokrige.stations import Layered, Slope
from cokrige.stations.defaults import affords_slow_layer, layers_around


def drifting_slopes(data: Observations, mean: Mean = None) -> dict[str, Slope]:
    """Return a slope for each covariate of numbers that is in every mean and steady in time."""
    trend, slopes = Trend(data, data.variables, mean), {}
    means = [terms if isinstance(terms, list) else [] for terms in trend.mean.values()]
    for name in steady_covariates(data):
        if name not in data.factors and all(name in terms for terms in means):
            values = trend.unwrapped(name, data.frame[name].to_numpy())
            slopes[name] = Slope(float(values.mean()), float(values.std()))
    return slopes


def in_time(model: Model, data: Observations, mean: Mean = None) -> Model:
    """Return the model as it is, unless it is spatial and the data have times."""
    timed = isinstance(data, Observations) and data.time is not None
    if not timed or not isinstance(model, Model) or isinstance(model, Layered):
        return model
    data = data.subset(variables=model.observed)
    cells = (data.site_ids.max() + 1) * len(data.variables)
    slow = affords_slow_layer(cells, len(np.unique(data.times)))
    return layers_around(model, drifting_slopes(data, mean), slow)
