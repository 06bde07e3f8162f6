"""Interaction functions b(s, v): how a child at s depends on its parent at v.

They are the b of equations (2) and (22) of Cressie & Zammit-Mangion (2016). Amplitudes,
apertures and shifts are in the units of the coordinates, so in degrees on the Earth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from numpy.typing import ArrayLike
from scipy import special
from scipy.spatial import KDTree

from cokrige.core.covariance.kernels import SMOOTHNESS_GUESS, matern_function, matern_log_spectrum
from cokrige.core.covariance.tabulation import spectrum_of, table_of
from cokrige.core.parameters.domains import LENGTH, SMOOTHNESS, Guess, Real
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import Parametric, parameter
from cokrige.core.samples.spaces import as_sites
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced

AMPLITUDE = Real(spread=0.3)
SHIFT = Real(spread=1.0)


def shift_guess(scale: DataScale, start: float) -> Guess:
    """Suggest one coordinate of a shift."""
    limit = scale.extent / scale.space.unit / 2
    return Guess(start, scale.length / scale.space.unit, -limit, limit)


def shift_vector(shift: Any, size: int) -> Traced:
    """Return a shift field as an array, or None if there is no shift."""
    if shift is False:
        return None
    if len(shift) != size:
        raise InputError(f"The shift needs {size} numbers for these sites, but has {len(shift)}.")
    return anp.array(shift)


def _as_numbers(values: Any, demand: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{demand}: {error}") from None


@dataclass(frozen=True, eq=False)
class Interaction(Parametric):
    """An interaction function: an amplitude times a shape."""

    amplitude: Any = parameter(AMPLITUDE, stage=2, role=Role.AMPLITUDE)

    def volume(self, dimension: int) -> Traced:
        """Return the integral of the shape."""
        return 1.0

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name == "shift":
            return shift_guess(scale, 0.0 if scale.shift is None else scale.shift[index])
        if name != "amplitude":
            return super().guess(name, index, scale)
        # The data tell the integral of b far better than its height, so the search moves that.
        parent, child = np.diag(scale.covariance)
        unit = np.sqrt(child / parent) / self.volume(scale.space.dimension)
        return Guess(scale.correlation * unit, unit)


@dataclass(frozen=True, eq=False)
class Pointwise(Interaction):
    """The child at s depends on the parent at s + Δ alone: b(s, v) = A δ(v - s - Δ).

    Args:
        amplitude: A, the regression coefficient.
        shift: Δ. False for none, True to estimate it, or a number for each coordinate.
    """

    shift: Any = parameter(SHIFT, default=False, vector=True, optional=True, role=Role.SHIFT)


@dataclass(frozen=True, eq=False)
class RadialInteraction(Interaction):
    """An amplitude times a shape that depends on the distance from s + Δ to v.

    A new interaction is a frozen dataclass that overrides `shape`. The library tabulates that,
    takes its Fourier transform and differentiates both, so it may use any NumPy or SciPy.

    Attributes:
        amplitude: A, the factor on the shape.
        aperture: r, the distance by which the shape is scaled.
        shift: Δ. False for none, True to estimate it, or a number for each coordinate.
        reach: The number of apertures beyond which the shape is zero. A mesh is summed that far.
    """

    aperture: Any = parameter(LENGTH, stage=1, role=Role.APERTURE)
    shift: Any = parameter(SHIFT, default=False, vector=True, optional=True, role=Role.SHIFT)

    reach: ClassVar[float] = np.inf

    def __init_subclass__(cls) -> None:
        # A new shape outdates the closed forms of the interaction that it is derived from.
        for name in ("at_lags", "spectrum", "reach"):
            if "shape" in vars(cls) and name not in vars(cls):
                setattr(cls, name, getattr(RadialInteraction, name))

    def shape(self, distance: Array) -> Array:
        """Return b / A at each distance from its centre. Its integral must be finite."""
        if type(self).at_lags is RadialInteraction.at_lags:
            raise InputError(f"{type(self).__name__} must define its method `shape`.")
        return np.reshape(self.at_lags(np.reshape(distance, (-1, 1))), np.shape(distance))

    def at_lags(self, lags: Traced) -> Traced:
        """Return the shape at each row of lags from its centre, with derivatives."""
        return table_of(self, "shape", "aperture").at(lags)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        """Return the Fourier transform of the shape, with derivatives."""
        return spectrum_of(self, "shape", "aperture", dimension).at(frequency[:, None])

    def volume(self, dimension: int) -> Traced:
        return self.spectrum(np.zeros(1), dimension)[0]

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name != "aperture":
            return super().guess(name, index, scale)
        unit = scale.space.unit
        lower = scale.resolution or scale.spacing / unit / 20
        upper = max(scale.extent / unit, 4 * lower)
        return Guess(max(scale.length / unit, 1.5 * lower), lower=lower, upper=upper)

    def __call__(self, lags: ArrayLike) -> Array:
        """Return b at each lag v - s."""
        if None in self.parameters.values():
            raise InputError("An interaction needs a value for every parameter to be evaluated.")
        points = as_sites(lags)
        shift = shift_vector(self.shift, points.shape[1])
        return np.asarray(
            self.amplitude * self.at_lags(points if shift is None else points - shift)
        )


@primitive  # type: ignore[untyped-decorator]
def _bessel_ratio(x: Array, order: float) -> Array:
    """Return Γ(order + 1) (2/x)^order J_order(x), which is 1 at 0. Twice the order is whole."""
    out, small, large = np.zeros(np.shape(x)), x < 5, (x >= 5) & (x < 1e5)
    # SciPy's J of any order is several times slower than a power series and a recurrence.
    k = np.arange(1, 20)
    series = np.r_[1, np.cumprod(-1 / (4 * k * (order + k)))]
    out[small] = np.polynomial.polynomial.polyval(x[small] ** 2, series)
    far = x[large]
    if order % 1:
        lowest, before, latest = 0.5, np.cos(far), np.sin(far) / far
    else:
        lowest, before, latest = 1.0, special.j0(far), 2 * special.j1(far) / far
    for n in np.arange(lowest, order):
        before, latest = latest, 4 * n * (n + 1) / far**2 * (latest - before)
    out[large] = latest
    return out


defvjp(
    _bessel_ratio,
    lambda _, x, order: lambda bar: -bar * x / (2 * order + 2) * _bessel_ratio(x, order + 1),
)


@dataclass(frozen=True, eq=False)
class Bisquare(RadialInteraction):
    r"""The bisquare function, equation (19) of Cressie & Zammit-Mangion (2016).

    .. math:: b(s, v) = A \{1 - (\|v - s - \Delta\| / r)^2\}^2
        \quad\text{for } \|v - s - \Delta\| \le r

    Args:
        amplitude: A, the height of the peak.
        aperture: r, the radius beyond which b is zero.
        shift: Δ. False for none, True to estimate it, or a number for each coordinate.

    Examples:
        >>> Bisquare(amplitude=5, aperture=0.3, shift=-0.3)([-0.3, -0.15, 0.1])
        array([5.    , 2.8125, 0.    ])
    """

    reach = 1.0

    def at_lags(self, lags: Traced) -> Traced:
        return anp.maximum(1 - anp.sum(lags**2, axis=1) / self.aperture**2, 0.0) ** 2

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        order = dimension / 2 + 2
        volume = 2 * np.pi ** (dimension / 2) / special.gamma(order + 1) * self.aperture**dimension
        return volume * _bessel_ratio(frequency * self.aperture, order)


@dataclass(frozen=True, eq=False)
class GaussianInteraction(RadialInteraction):
    """The interaction A exp(-(‖v - s - Δ‖ / r)²), with the arguments of `Bisquare`."""

    reach = 6.0

    def at_lags(self, lags: Traced) -> Traced:
        return anp.exp(-anp.sum(lags**2, axis=1) / self.aperture**2)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        volume = (np.sqrt(np.pi) * self.aperture) ** dimension
        return volume * anp.exp(-((frequency * self.aperture) ** 2) / 4)


@dataclass(frozen=True, eq=False)
class MaternInteraction(RadialInteraction):
    """A times a Matérn correlation, as in Appendix 1 of Cressie & Zammit-Mangion (2016).

    Args:
        amplitude: A, the paper's σ_b².
        aperture: The Matérn's range, the paper's 1/κ.
        shift: As for `Bisquare`.
        smoothness: ν_b.
    """

    smoothness: Any = parameter(SMOOTHNESS, guess=SMOOTHNESS_GUESS, role=Role.SMOOTHNESS)

    def at_lags(self, lags: Traced) -> Traced:
        return matern_function(self.aperture, self.smoothness).at(lags)

    def spectrum(self, frequency: Traced, dimension: int) -> Traced:
        return anp.exp(matern_log_spectrum(frequency, self.aperture, self.smoothness, dimension))


@dataclass(frozen=True, eq=False, init=False)
class FunctionInteraction(Interaction):
    """Any interaction function, stationary or not. It is integrated on a mesh.

    Args:
        function: b(s, v). It gets arrays of shapes (n, 1, d) and (1, m, d), for n sites and
            m vertices with d coordinates, and returns an array of shape (n, m).
        amplitude: A factor on b. None estimates it.
    """

    function: Callable[[Array, Array], ArrayLike] | None = None

    def __init__(
        self, function: Callable[[Array, Array], ArrayLike], amplitude: float | None = 1.0
    ) -> None:
        if not callable(function):
            raise InputError(f"An interaction function must be callable, but is {function!r}.")
        self.store("function", function)
        self.store("amplitude", amplitude)
        self.__post_init__()

    def weights(self, sites: Array, vertices: Array, areas: Array) -> Array:
        """Return B, with a row for each site and a column for each vertex."""
        assert self.function is not None
        returned = self.function(sites[:, None, :], vertices[None, :, :])
        values = _as_numbers(returned, "b(s, v) must return numbers")
        shape = (len(sites), len(vertices))
        if values.shape[2:] == (1,):
            values = values[..., 0]
        # A function that ignores s or v returns one row or one column.
        if values.shape not in (shape, (1, shape[1]), (shape[0], 1), ()):
            raise InputError(f"b(s, v) must return the shape {shape}, not {values.shape}.")
        if not np.isfinite(values).all():
            raise InputError("b(s, v) returned values that are missing or infinite.")
        return np.asarray(np.broadcast_to(values, shape) * areas)


@dataclass(frozen=True, eq=False, init=False)
class MatrixInteraction(Interaction):
    """A known matrix B, such as a transport model's, with E(child | parent) = B · parent.

    Args:
        matrix: A row for each of `sites` and a column for each vertex of the parent's mesh.
            The mesh's areas are not applied to it.
        sites: Where the child is defined. It can be observed and predicted there only.
        amplitude: A factor on B. None estimates it.
    """

    matrix: Any = None
    sites: Any = None

    def __init__(self, matrix: ArrayLike, sites: ArrayLike, amplitude: float | None = 1.0) -> None:
        weights, places = _as_numbers(matrix, "The matrix must hold numbers"), as_sites(sites)
        if weights.ndim != 2 or len(weights) != len(places) or not np.isfinite(weights).all():
            raise InputError(
                f"The matrix needs a row of finite numbers for each of its {len(places)} sites, "
                f"but its shape is {weights.shape}."
            )
        distinct, counts = np.unique(places, axis=0, return_counts=True)
        if len(twice := distinct[counts > 1]):
            raise InputError(f"The matrix has more than one row for the site {twice[0].tolist()}.")
        weights.flags.writeable = places.flags.writeable = False
        self.store("matrix", weights)
        self.store("sites", places)
        self.store("amplitude", amplitude)
        self.__post_init__()

    def weights(self, sites: Array, vertices: Array, areas: Array) -> Array:
        """Return B, with a row for each site and a column for each vertex."""
        if self.matrix.shape[1] != len(vertices) or self.sites.shape[1] != sites.shape[1]:
            raise InputError(
                f"The matrix has {self.matrix.shape[1]} columns and sites with "
                f"{self.sites.shape[1]} coordinates, but the mesh has {len(vertices)} vertices "
                f"with {sites.shape[1]}."
            )
        distance, row = KDTree(self.sites).query(sites)
        if (absent := distance > 1e-12 * np.abs(self.sites).max()).any():
            raise InputError(f"The matrix has no row for the site {sites[absent][0].tolist()}.")
        return np.asarray(self.matrix[row])
