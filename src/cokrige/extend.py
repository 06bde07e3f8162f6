"""What a kernel, an interaction or a model written outside the library is built from.

The manual's page on the architecture has an example of each.
"""

from cokrige.covariance.interactions import RadialInteraction
from cokrige.covariance.kernels import IsotropicKernel
from cokrige.covariance.terms import Term, structure
from cokrige.fitted.kinds import register
from cokrige.parameters.domains import Correlation, Guess, Positive, Real, Variance
from cokrige.parameters.tree import parameter

__all__ = [
    "Correlation",
    "Guess",
    "IsotropicKernel",
    "Positive",
    "RadialInteraction",
    "Real",
    "Term",
    "Variance",
    "parameter",
    "register",
    "structure",
]
