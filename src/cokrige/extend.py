"""What a kernel, an interaction or a model written outside the library is built from.

The manual's page on the architecture has an example of each.
"""

from cokrige.core.covariance.interactions import RadialInteraction
from cokrige.core.covariance.kernels import IsotropicKernel
from cokrige.core.covariance.terms import Term, structure
from cokrige.core.parameters.domains import Correlation, Guess, Positive, Real, Variance
from cokrige.core.parameters.tree import parameter
from cokrige.fitted.kinds import register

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
