"""Ready-made figures. Each function returns a matplotlib `Figure`, to show, change or save."""

from cokrige.plots.evidence import shifts
from cokrige.plots.lags import cross_covariances, variogram_map, variograms
from cokrige.plots.places import data
from cokrige.plots.predictions import maps
from cokrige.plots.records import series, variograms_in_time
from cokrige.plots.validation import calibration

__all__ = [
    "calibration",
    "cross_covariances",
    "data",
    "maps",
    "series",
    "shifts",
    "variogram_map",
    "variograms",
    "variograms_in_time",
]
