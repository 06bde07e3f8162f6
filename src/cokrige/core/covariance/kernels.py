"""Isotropic covariance functions: a sill times a correlation of distance over range."""

import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, Self

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.scipy.special import gammaln
from autograd.tracer import getval
from numpy.typing import ArrayLike
from scipy import special

from cokrige.core.covariance import radial
from cokrige.core.covariance.anisotropy import as_anisotropy
from cokrige.core.covariance.radial import RadialFunction
from cokrige.core.covariance.tabulation import table_of
from cokrige.core.parameters.domains import LENGTH, SMOOTHNESS, VARIANCE, Guess
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import Parametric, parameter, slots
from cokrige.core.samples.spaces import Geometry, Space
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced

SMOOTHNESS_GUESS = Guess(1.0, lower=0.05, upper=20.0)

_STEP = 0.025
_HALF_INTEGERS = {0.5: radial.EXPONENTIAL, 1.5: radial.MATERN_3_2, 2.5: radial.MATERN_5_2}


def range_guess(scale: DataScale, factor: Traced) -> Guess:
    """Suggest a range for a kernel whose correlation reaches `1 / factor` ranges."""
    return Guess(
        scale.length * factor, lower=scale.spacing / 100 * factor, upper=scale.extent * 30 * factor
    )


def _gamma_mixture(smoothness: float, derivative: bool) -> tuple[float, Array]:
    """Tabulate the Matérn correlation, or its derivative with respect to the smoothness ν.

    The correlation at x is the mean of exp(-x² / 4S) for S ~ Gamma(ν). In log x and log S this
    is a convolution, for which the trapezoid rule converges geometrically. It needs no Bessel
    function, cannot overflow, and has an exact derivative with respect to ν.
    """
    low = -int(min(10 / min(smoothness, 1) + 1.5, 100) / _STEP)
    high = int(np.log(45 + 13 * np.sqrt(smoothness)) / _STEP)
    top = int(np.log(45 + 2 * smoothness) / (2 * _STEP))
    bottom = low - 120
    log_s = 2 * _STEP * np.arange(bottom, top)
    log_weight = smoothness * log_s - np.exp(log_s) - special.gammaln(smoothness)
    weight = 2 * _STEP * np.exp(np.maximum(log_weight, -100))
    if derivative:
        weight *= log_s - special.digamma(smoothness)
    ratio = np.exp(np.minimum(2 * _STEP * np.arange(low - top + 1, high - bottom), 6)) / 4
    return low * _STEP, np.convolve(np.exp(-ratio), weight, mode="valid")


_cached_mixture = lru_cache(maxsize=64)(_gamma_mixture)


@primitive  # type: ignore[untyped-decorator]
def _matern_nodes(smoothness: float) -> Array:
    return _cached_mixture(float(smoothness), False)[1]


defvjp(_matern_nodes, lambda _, nu: lambda bar: bar @ _cached_mixture(float(nu), True)[1])


def matern_function(range_: Traced, smoothness: Traced) -> RadialFunction:
    """Return the Matérn correlation, in closed form if the smoothness is fixed at a half."""
    if type(smoothness) is float and smoothness in _HALF_INTEGERS:
        return RadialFunction(_HALF_INTEGERS[smoothness], range_**-2.0)
    first, _ = _cached_mixture(float(getval(smoothness)), False)
    return radial.tabulate(_matern_nodes(smoothness), 1.0, first, _STEP, range_**-2.0)


def matern_log_volume(smoothness: Traced, dimension: int) -> Traced:
    """Return the log of the integral of a Matérn correlation of range 1."""
    gammas = gammaln(smoothness + dimension / 2) - gammaln(smoothness)
    return dimension / 2 * np.log(4 * np.pi) + gammas


def matern_log_spectrum(frequency: Traced, range_: Traced, smoothness: Traced, d: int) -> Traced:
    """Return the log of the Fourier transform of a Matérn correlation in `d` dimensions."""
    decay = (smoothness + d / 2) * anp.log1p((frequency * range_) ** 2)
    return matern_log_volume(smoothness, d) + d * anp.log(range_) - decay


@dataclass(frozen=True, eq=False)
class Kernel(Parametric):
    """A covariance function of one field, or of one structure of an LCM."""

    sill: Any = parameter(VARIANCE, role=Role.SILL)

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        return Guess(scale.covariance) if name == "sill" else super().guess(name, index, scale)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        """Return the Fourier transform of the correlation, or None if it has no closed form."""
        return None


@dataclass(frozen=True, eq=False)
class WhiteNoise(Kernel):
    """Continuous white noise, whose covariance is `sill` times a Dirac delta.

    It has no value at a point, so it serves as a hidden node of a `Conditional` model that
    reaches the data through a smoothing interaction. On a mesh it is constant within each cell,
    with the variance `sill / area`. For variation at each site use `nugget` or `microscale`.
    """

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        return Guess(scale.covariance * (scale.length / scale.space.unit) ** scale.space.dimension)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        return np.ones_like(frequency)


@dataclass(frozen=True, eq=False)
class IsotropicKernel(Kernel):
    """A sill times a correlation that depends on distance alone.

    A new kernel is a frozen dataclass that overrides `correlation`. The library tabulates that
    and differentiates it, so it may use any NumPy or SciPy. It must be positive definite in the
    dimension of the data, which on the Earth is three.

    Attributes:
        sill: The variance, or in an LCM the matrix V.
        range: The distance by which the correlation is scaled.
        anisotropy: True to estimate an anisotropy for this structure alone, or an `Anisotropy`.
            It replaces the model's, which the kernel otherwise follows.
        range_factor: The range at which a search starts, as a multiple of the data's likely
            correlation length.
    """

    range: Any = parameter(LENGTH, stage=1, role=Role.RANGE)
    anisotropy: Any = field(default=None, kw_only=True)

    range_factor: ClassVar[float] = 1.0

    def __init_subclass__(cls) -> None:
        # A new correlation outdates the spectrum of the kernel that it is derived from.
        if "correlation" in vars(cls) and "spectrum" not in vars(cls):
            cls.spectrum = Kernel.spectrum  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.store("anisotropy", as_anisotropy(self.anisotropy))

    def own_geometry(self) -> Geometry | None:
        """Return how this kernel measures distance, or None if it does as its model does."""
        if self.anisotropy is None:
            return None
        dimension = self.anisotropy.dimension
        return Geometry(Space(dimension), self.anisotropy.metric(dimension))

    def _along_main_axis(self) -> Self:
        """Return the kernel without its anisotropy, on which `correlation` does not depend."""
        plain = copy.copy(self)
        plain.store("anisotropy", None)
        return plain

    def correlation(self, distance: ArrayLike) -> Array:
        """Return the correlation at each distance along the main axis. It is 1 at zero."""
        needed = [slot for slot in slots(self._along_main_axis()) if slot.role is not Role.SILL]
        if unset := [slot.name for slot in needed if slot.value is None]:
            raise InputError(f"A correlation needs a value for the {' and the '.join(unset)}.")
        distances = np.asarray(distance, dtype=float)
        if np.isnan(distances).any():
            raise InputError("Some distances are not numbers.")
        return np.reshape(self._closed_form().at(distances.reshape(-1, 1)), distances.shape)

    def _closed_form(self) -> RadialFunction:
        raise InputError(f"{type(self).__name__} must define its method `correlation`.")

    def radial_function(self) -> RadialFunction:
        """Return the correlation in the form that the compiled loops evaluate."""
        if type(self).correlation is IsotropicKernel.correlation:
            return self._closed_form()
        function = table_of(self._along_main_axis(), "correlation", "range")
        at_zero = getval(function.table)[0, 0]
        if abs(at_zero - 1) > 1e-3:
            raise InputError(
                f"The correlation of {type(self).__name__} must be 1 at distance zero, not "
                f"{at_zero:.4g}. Leave the sill out of it."
            )
        return function

    def _range_guess(self, scale: DataScale, factor: Traced) -> Guess:
        if self.anisotropy is None or not self.anisotropy.zonal:
            return range_guess(scale, factor)
        # A zonal structure sees the survey edge on, where it may be thin and its sites lie closer.
        guess = range_guess(scale, factor * self.anisotropy.share_of_survey(scale.spans))
        return guess._replace(lower=guess.lower / 100)

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name == "range":
            return self._range_guess(scale, self.range_factor)
        return super().guess(name, index, scale)


@dataclass(frozen=True, eq=False)
class Matern(IsotropicKernel):
    r"""The Matérn covariance, equations (17) and (18) of Cressie & Zammit-Mangion (2016).

    .. math:: C(h) = \sigma^2 \frac{2^{1-\nu}}{\Gamma(\nu)} (h/\ell)^\nu K_\nu(h/\ell)

    Args:
        sill: The variance σ², or in an LCM the matrix V.
        range: ℓ, which is 1/κ. It is in km for longitude and latitude.
        smoothness: ν, up to 250. Beyond that the kernel is in effect `Gaussian`.

    Examples:
        >>> Matern(range=2, smoothness=1.5).correlation([0, 2]).round(4)
        array([1.    , 0.7358])
    """

    smoothness: Any = parameter(SMOOTHNESS, guess=SMOOTHNESS_GUESS, role=Role.SMOOTHNESS)

    @classmethod
    def from_zhang(cls, phi: float, smoothness: float, sill: Any = None) -> Self:
        """Convert from equation (4) of Zhang (2007), whose argument is 2√ν h/φ."""
        nu = SMOOTHNESS.check("smoothness", smoothness)
        return cls(sill, LENGTH.check("phi", phi) / (2 * np.sqrt(nu)), nu)

    def _closed_form(self) -> RadialFunction:
        return matern_function(self.range, self.smoothness)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        return anp.exp(matern_log_spectrum(frequency, self.range, self.smoothness, dimension))

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name == "range":
            # Holding ℓ√ν still as ν moves keeps the two nearly orthogonal in a search.
            return self._range_guess(scale, self.smoothness**-0.5)
        return super().guess(name, index, scale)


@dataclass(frozen=True, eq=False)
class Exponential(IsotropicKernel):
    """The covariance `sill` · exp(-h / `range`): a Matérn of smoothness ½."""

    range_factor = 1.4

    def _closed_form(self) -> RadialFunction:
        return RadialFunction(radial.EXPONENTIAL, self.range**-2.0)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        return anp.exp(matern_log_spectrum(frequency, self.range, 0.5, dimension))


@dataclass(frozen=True, eq=False)
class Spherical(IsotropicKernel):
    """The covariance `sill` · (1 - 3x/2 + x³/2) for x = h / `range` below 1, and zero beyond."""

    range_factor = 3.0

    def _closed_form(self) -> RadialFunction:
        return RadialFunction(radial.SPHERICAL, self.range**-2.0)


@dataclass(frozen=True, eq=False)
class Gaussian(IsotropicKernel):
    """The covariance `sill` · exp(-(h / `range`)²)."""

    range_factor = 1.5

    def _closed_form(self) -> RadialFunction:
        return RadialFunction(radial.GAUSSIAN, self.range**-2.0)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        volume = (np.sqrt(np.pi) * self.range) ** dimension
        return volume * anp.exp(-((frequency * self.range) ** 2) / 4)
