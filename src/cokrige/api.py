"""The names that `cokrige` exports."""

import cokrige.bayes as bayes
import cokrige.datasets as datasets
import cokrige.extend as extend
import cokrige.plots as plots
from cokrige.core.covariance.anisotropy import Anisotropy
from cokrige.core.covariance.interactions import (
    Bisquare,
    FunctionInteraction,
    GaussianInteraction,
    MaternInteraction,
    MatrixInteraction,
    Pointwise,
)
from cokrige.core.covariance.kernels import Exponential, Gaussian, Matern, Spherical, WhiteNoise
from cokrige.core.covariance.mesh import Mesh
from cokrige.core.covariance.spectral import spectral_check
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.models.lcm import LCM
from cokrige.core.models.matern import BivariateMatern, ParsimoniousMatern
from cokrige.errors import CokrigeWarning, InputError
from cokrige.exploring import variogram
from cokrige.fitted.comparison import compare
from cokrige.fitted.fit import Fit, load
from cokrige.fitted.simulation import simulate
from cokrige.fitted.validation import CrossValidation
from cokrige.fitting import fit
from cokrige.observations import Observations
from cokrige.selection import select
from cokrige.stations import Layer, Layered, Slope
from cokrige.tables import read_table, write_table

__all__ = [
    "LCM",
    "Anisotropy",
    "Bisquare",
    "BivariateMatern",
    "CokrigeWarning",
    "Conditional",
    "CrossValidation",
    "Exponential",
    "Fit",
    "FunctionInteraction",
    "Gaussian",
    "GaussianInteraction",
    "InputError",
    "Layer",
    "Layered",
    "Matern",
    "MaternInteraction",
    "MatrixInteraction",
    "Mesh",
    "Model",
    "Observations",
    "ParsimoniousMatern",
    "Pointwise",
    "Slope",
    "Spherical",
    "WhiteNoise",
    "bayes",
    "compare",
    "datasets",
    "extend",
    "fit",
    "load",
    "plots",
    "read_table",
    "select",
    "simulate",
    "spectral_check",
    "variogram",
    "write_table",
]
