"""The evidence for every shift in a data set, and how much of it chance alone would give."""

import numpy as np

from cokrige.core.covariance.kernels import Matern
from cokrige.core.estimators.lags import Lags
from cokrige.core.estimators.scales import measure
from cokrige.core.estimators.scan import ShiftMap, ShiftScan
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.errors import InputError, choose, warn
from cokrige.fitted.fit import Fit
from cokrige.fitted.simulation import simulate
from cokrige.observations import Observations
from cokrige.observations.matching import detrend
from cokrige.observations.stacking import Detrended
from cokrige.observations.times import refuse_time
from cokrige.support.arrays import Array


def _scan(model: Model, detrended: Detrended) -> ShiftScan:
    refuse_time(detrended.data, "A map of shifts", "Fit a shifted model, or map one time's values.")
    lags = measure(detrended.stacked, model.in_space(detrended.stacked.space)).lag
    assert isinstance(lags, Lags)
    return lags.scan


def shift_map(source: Observations | Fit, parent: str, child: str) -> ShiftMap:
    """Return the evidence that the child at s depends on the parent at s + Δ, for every shift Δ.

    Args:
        source: The observations. Or a fit, whose means, anisotropy and kind of nugget are then
            allowed for, as they are when `fit` seeks a shift.
        parent: One variable.
        child: Another.
    """
    data = source.data if isinstance(source, Fit) else source
    names = [choose("variable", name, data.variables) for name in (parent, child)]
    if parent == child:
        raise InputError(f"A shift is between two variables, and {parent!r} is named twice.")
    if set(names) & set(data.counts):
        warn(
            "The map of shifts takes rough guesses at the logs or logits of counts for Gaussian "
            "values, so its evidence is rough too. Fit a shifted model to test a shift."
        )
    if isinstance(source, Fit):
        model, detrended = source.model, detrend(source.model, data, source.mean)
    else:
        model = Conditional(dict.fromkeys(names, Matern()))
        detrended = detrend(model, data)
    return _scan(model, detrended)(*model.indices(names))


def chance_peaks(fit: Fit, parent: str, child: str, count: int) -> Array:
    """Simulate surveys from a fit, and return the evidence at the highest peak of each one's scan.

    The surveys have the fit's own sites, gaps and known errors. No value in them is censored.
    """
    model, data = fit.model, fit.data
    detrended = detrend(model, data, fit.mean)
    scan, stacked = _scan(model, detrended), detrended.stacked
    table = simulate(model, data.sites, draws=count, lonlat=data.lonlat)
    # The variables are the last columns. Their names may be those of the coordinates too.
    draws = table.to_numpy()[:, -len(model.variables) :].reshape(count, len(data.sites), -1)
    values = draws[:, stacked.points.sample, stacked.points.variable]
    values += np.random.default_rng(1).normal(0, np.sqrt(stacked.noise), values.shape)
    pair = model.indices([parent, child])
    return np.array([scan.with_values(each)(*pair).evidence.max() for each in values])
