"""Bayesian fitting of any model. It needs the optional extra `bayes`: emcee and ArviZ."""

from cokrige.bayes.deviance import DIC
from cokrige.bayes.posterior import Posterior
from cokrige.bayes.sampling import sample

__all__ = ["DIC", "Posterior", "sample"]
