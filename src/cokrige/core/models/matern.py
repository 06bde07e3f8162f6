"""The multivariate Matérn models of Gneiting, Kleiber & Schlather (2010)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from cokrige.core.covariance.interactions import SHIFT, shift_guess, shift_vector
from cokrige.core.covariance.kernels import (
    SMOOTHNESS_GUESS,
    matern_function,
    matern_log_spectrum,
    matern_log_volume,
    range_guess,
)
from cokrige.core.covariance.terms import RadialTerm, Term
from cokrige.core.models.base import NUGGET_SHARE, Model, as_variables
from cokrige.core.models.nuggets import check_square, per_variable
from cokrige.core.parameters.domains import CORRELATION, LENGTH, SMOOTHNESS, VARIANCE, Guess
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import parameter
from cokrige.core.samples.spaces import Geometry, Space
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced


@dataclass(frozen=True, eq=False)
class _MultivariateMatern(Model):
    """Every direct and cross-covariance is a Matérn. Subclasses say which, and when it is valid."""

    variables: Sequence[str]
    sill: Any = parameter(VARIANCE, vector=True, role=Role.SILL)
    range: Any = None
    smoothness: Any = parameter(SMOOTHNESS, vector=True, role=Role.SMOOTHNESS)
    correlation: Any = parameter(CORRELATION, stage=3, role=Role.CORRELATION)

    def __post_init__(self) -> None:
        self.store("variables", as_variables(self.variables))
        for name in ("sill", "smoothness"):
            self.store(name, per_variable(name, getattr(self, name), self.variables))
        super().__post_init__()
        size = len(self.variables)
        if size < 2:
            raise InputError("A multivariate Matérn needs two variables. For one, use an LCM.")
        if size == 2 and np.shape(self.correlation) == (2, 2):
            self.store("correlation", float(self.correlation[0, 1]))
        if size > 2 or np.ndim(self.correlation):
            check_square("correlation", self.correlation, size)
        # The dimension is not known yet. What is invalid on a line is invalid in every space.
        if self.correlation is not None and self._bound_is_known():
            self._check_validity(1)

    def _bound_is_known(self) -> bool:
        raise NotImplementedError

    def _bound(self, dimension: int) -> Traced:
        """Return the largest valid correlation, of two variables or of each pair."""
        raise NotImplementedError

    def _pair(self, i: int, j: int) -> tuple[Traced, Traced]:
        """Return the range and the smoothness of a direct or cross-covariance."""
        raise NotImplementedError

    def _shifts(self, dimension: int) -> list[Traced]:
        return [None] * len(self.variables)

    def _check_validity(self, dimension: int) -> None:
        correlation, bound = getval(self.correlation), getval(self._bound(dimension))
        where = "in any space" if dimension == 1 else f"in {dimension} dimensions"
        if np.ndim(bound) == 0 and abs(correlation) > bound * (1 + 1e-9):
            raise InputError(
                f"The correlation {correlation:.4g} is not valid {where}: with these "
                f"smoothnesses and ranges its size can be at most {bound:.4g}."
            )
        if np.ndim(bound) == 2 and np.linalg.eigvalsh(correlation / bound)[0] < -1e-9:
            raise InputError(
                f"The correlation matrix is not valid {where}: divided by the largest "
                "correlations that the smoothnesses allow, it is not positive semi-definite."
            )

    def terms(self, geometry: Geometry) -> Iterator[Term]:
        self._check_validity(geometry.space.embedding)
        shifts, size = self._shifts(geometry.space.dimension), len(self.variables)
        for i, j in combinations_with_replacement(range(size), 2):
            sill = self.sill[i]
            if i != j:
                correlation = self.correlation if size == 2 else self.correlation[i, j]
                sill = correlation * anp.sqrt(sill * self.sill[j])
            function = matern_function(*self._pair(i, j))
            coefficient = sill * np.ones((1, 1))
            yield RadialTerm(
                "field", (i,), (j,), coefficient, i != j, function, shifts[i], shifts[j]
            )

    def _sample_correlation(self, scale: DataScale) -> Array:
        size = np.sqrt(np.diag(scale.covariance))
        return np.asarray(scale.covariance / np.outer(size, size))

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name == "sill":
            return Guess((1 - NUGGET_SHARE) * scale.covariance[index, index])
        if name == "smoothness":
            return SMOOTHNESS_GUESS
        sample, bound = self._sample_correlation(scale), self._bound(scale.space.embedding)
        return Guess(getval(bound) * (sample[0, 1] if len(sample) == 2 else sample), bound)


@dataclass(frozen=True, eq=False)
class ParsimoniousMatern(_MultivariateMatern):
    r"""The parsimonious Matérn model: one range, and a smoothness for each variable.

    .. math:: C_{ij}(h) = \rho_{ij} \sigma_i \sigma_j M(h / \ell;\ (\nu_i + \nu_j) / 2)

    For two variables on the plane it is valid if :math:`|\rho| \le \sqrt{\nu_1 \nu_2} /
    \tfrac12 (\nu_1 + \nu_2)`. The bound for the data's own dimension is enforced, which on the
    Earth is three.

    Args:
        variables: The variables' names.
        sill: The variances σ², as a sequence or by name.
        range: ℓ.
        smoothness: The ν, as one number, a sequence or by name.
        correlation: ρ, a number for two variables and a matrix for more.
        shift: True to estimate a shift Δ_j for each variable after the first, or the shifts.
            Variable j at s is then the unshifted one at s + Δ_j (Li & Zhang, 2011).
    """

    range: Any = parameter(LENGTH, stage=1, role=Role.RANGE)
    shift: Any = parameter(SHIFT, default=False, vector=True, optional=True, role=Role.SHIFT)

    def _bound_is_known(self) -> bool:
        return None not in self.smoothness

    def _bound(self, dimension: int) -> Traced:
        nu = anp.array(self.smoothness)
        own = matern_log_volume(nu, dimension)
        cross = matern_log_volume((nu[:, None] + nu) / 2, dimension)
        bound = anp.exp((own[:, None] + own) / 2 - cross)
        return bound[0, 1] if len(nu) == 2 else bound

    def _pair(self, i: int, j: int) -> tuple[Traced, Traced]:
        return self.range, (self.smoothness[i] + self.smoothness[j]) / 2

    def _shifts(self, dimension: int) -> list[Traced]:
        others = len(self.variables) - 1
        if (flat := shift_vector(self.shift, others * dimension)) is None:
            return super()._shifts(dimension)
        return [None, *(flat[i * dimension : (i + 1) * dimension] for i in range(others))]

    def offsets(self, dimension: int) -> Array:
        shifts = self._shifts(dimension)
        return np.array([np.zeros(dimension) if each is None else getval(each) for each in shifts])

    def shifted_pairs(self, dimension: int) -> dict[tuple[int, int], Sequence[float | None]]:
        if self.shift is False:
            return {}
        others = range(1, len(self.variables))
        flat = (None,) * len(others) * dimension if self.shift is True else self.shift
        return {(0, j): flat[(j - 1) * dimension : j * dimension] for j in others}

    def labels(self, name: str, space: Space | None) -> Sequence[str]:
        if name != "shift":
            return self.variables
        others = self.variables[1:]
        dimension = space.dimension if space else len(self.shift) // len(others)
        return [f"{other},{axis + 1}" for other in others for axis in range(dimension)]

    def _sample_correlation(self, scale: DataScale) -> Array:
        if self.shift is False:
            return super()._sample_correlation(scale)
        loading = np.array([1.0] + [scale.lag(0, j)[1] for j in range(1, len(self.variables))])
        return np.asarray(np.outer(loading, loading) + np.diag(1 - loading**2))

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name == "range":
            return range_guess(scale, (sum(self.smoothness) / len(self.variables)) ** -0.5)
        if name == "shift":
            other, axis = divmod(index, scale.space.dimension)
            return shift_guess(scale, scale.lag(0, other + 1)[0][axis])
        return super().guess(name, index, scale)


@dataclass(frozen=True, eq=False)
class BivariateMatern(_MultivariateMatern):
    """The full bivariate Matérn model: each covariance has its own range and smoothness.

    It is valid if the squared cross-spectrum nowhere exceeds the product of the two spectra.
    That needs `cross_smoothness` to be at least the mean of the other two, and bounds the
    correlation. Both conditions are enforced.

    Args:
        variables: The two variables' names.
        sill: The variances, as a sequence or by name.
        range: The ranges, likewise.
        smoothness: The smoothnesses, likewise.
        correlation: The correlation of the two fields at one site.
        cross_range: The range of the cross-covariance.
        cross_smoothness: Its smoothness.
    """

    range: Any = parameter(LENGTH, vector=True, stage=1, role=Role.RANGE)
    cross_range: Any = parameter(LENGTH, stage=2, role=Role.RANGE)
    cross_smoothness: Any = parameter(SMOOTHNESS, stage=1)

    def __post_init__(self) -> None:
        variables = as_variables(self.variables)
        if len(variables) != 2:
            raise InputError(
                f"The full Matérn model is for two variables, not {len(variables)}. "
                "The parsimonious one takes any number from two."
            )
        self.store("range", per_variable("range", self.range, variables))
        super().__post_init__()
        if None not in (*self.smoothness, self.cross_smoothness):
            self._check_smoothness()

    def _check_smoothness(self) -> None:
        least, given = getval(sum(self.smoothness) / 2), getval(self.cross_smoothness)
        if given < least * (1 - 1e-12):
            raise InputError(
                f"The cross_smoothness must be at least {least:.4g}, the mean of the two "
                f"smoothnesses, not {given:.4g}."
            )

    def _bound_is_known(self) -> bool:
        return None not in (*self.smoothness, *self.range, self.cross_range, self.cross_smoothness)

    def _bound(self, dimension: int) -> Traced:
        self._check_smoothness()
        pairs = [self._pair(0, 0), self._pair(1, 1), self._pair(0, 1)]

        def log_ratio(frequency: Array) -> Traced:
            one, two, cross = (matern_log_spectrum(frequency, *each, dimension) for each in pairs)
            return (one + two) / 2 - cross

        # The ratio is least at zero, at infinity, or at a root of a quadratic in frequency².
        ranges, nus = np.array([[getval(each) for each in pair] for pair in pairs]).T
        rates, weights = (ranges[2] / ranges) ** 2, (nus + dimension / 2) * [1, 1, -2]
        roots = np.roots(sum(weights[k] * np.poly(-np.delete(rates, k)) for k in range(3))).real
        frequency = np.sqrt(np.r_[0, 1e12 * rates.max(), roots[roots > 0]]) / ranges[2]
        ratios = log_ratio(frequency)
        return anp.exp(ratios[np.argmin(getval(ratios))])

    def _pair(self, i: int, j: int) -> tuple[Traced, Traced]:
        if i == j:
            return self.range[i], self.smoothness[i]
        return self.cross_range, self.cross_smoothness

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name == "range":
            return range_guess(scale, self.smoothness[index] ** -0.5)
        if name == "cross_smoothness":
            least = sum(self.smoothness) / 2
            return Guess(1.1 * least, lower=least, upper=10 * least)
        if name == "cross_range":
            # Tied to the other two, since far from them no correlation is valid.
            reach = [r * nu**0.5 for r, nu in zip(self.range, self.smoothness, strict=True)]
            middle = (reach[0] * reach[1] / self.cross_smoothness) ** 0.5
            return Guess(middle, lower=middle / 100, upper=middle * 100)
        return super().guess(name, index, scale)
