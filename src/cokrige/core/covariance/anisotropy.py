"""Geometric and zonal anisotropy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from cokrige.core.parameters.domains import Guess, Positive, Real
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import Parametric, parameter
from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced


class _Ratio(Positive):
    """A ratio of ranges. It can be given as infinite, though no search reaches that."""

    def check(self, name: str, value: Any) -> float:
        infinite = isinstance(value, float | np.floating) and value == np.inf
        return np.inf if infinite else super().check(name, value)


ANGLE = Real(spread=np.pi / 2)
RATIO = _Ratio(spread=0.5)

_THIN = 0.02


def _rotation(degrees: Traced, first: int, second: int) -> Traced:
    plane, turn = np.zeros((3, 3)), np.zeros((3, 3))
    plane[[first, second], [first, second]] = 1
    turn[[first, second], [second, first]] = 1, -1
    angle = degrees * (np.pi / 180)
    return np.eye(3) - plane + anp.cos(angle) * plane + anp.sin(angle) * turn


@dataclass(frozen=True, eq=False)
class Anisotropy(Parametric):
    """Ranges and apertures that differ by direction, throughout a model or for one kernel.

    Ranges are those along the main axis. Pass `anisotropy=True` to a model or to a kernel to
    estimate the angle and the ratios. For a kernel, `ratio` and `vertical` can be `math.inf`. Its
    structure is then constant along that axis, which is zonal anisotropy.

    Args:
        angle: The direction of the main axis in degrees, clockwise from the second coordinate's
            axis (north), as in gstat.
        ratio: The range across the main axis over the range along it.
        vertical: With three coordinates, the range along the third axis over that along the
            main axis. None estimates it.
        dip: With three coordinates, the degrees by which the main axis rises. None estimates it.
        roll: With three coordinates, the degrees by which the other axes turn about the main
            one, in the same sense as in gstat. None estimates it.
    """

    angle: Any = parameter(ANGLE, role=Role.ANISOTROPY)
    ratio: Any = parameter(RATIO, role=Role.ANISOTROPY)
    vertical: Any = parameter(RATIO, optional=True, role=Role.ANISOTROPY)
    dip: Any = parameter(ANGLE, default=0.0, optional=True, role=Role.ANISOTROPY)
    roll: Any = parameter(ANGLE, default=0.0, optional=True, role=Role.ANISOTROPY)

    @property
    def zonal(self) -> bool:
        """Whether there is a direction along which nothing varies."""
        return any(getval(ratio) == np.inf for ratio in (self.ratio, self.vertical))

    @property
    def dimension(self) -> int:
        """The number of coordinates, once `in_space` has settled it."""
        return 2 if self.vertical is False else 3

    def in_space(self, space: Space) -> "Anisotropy":
        """Return the anisotropy without the parameters that the space has no use for."""
        if space.lonlat or space.dimension == 1:
            raise InputError(
                "Anisotropy needs two or three projected coordinates. "
                "A line has one direction, and longitude and latitude must be projected first."
            )
        if space.dimension == 3:
            if self.vertical is False:
                raise InputError(
                    "This anisotropy is for two coordinates, and these sites have three. Give "
                    "an Anisotropy with a `vertical` ratio, or use two coordinates."
                )
            return self
        return Anisotropy(self.angle, self.ratio, False, False, False)

    def metric(self, dimension: int) -> Traced:
        """Return the matrix that takes a lag, as a row, to the isotropic space."""
        axes = _rotation(self.angle, 0, 1)
        if dimension == 2:
            return axes[:2, :2] / anp.array([self.ratio, 1.0])
        axes = anp.dot(axes, anp.dot(_rotation(self.dip, 2, 1), _rotation(self.roll, 0, 2)))
        return axes / anp.array([self.ratio, 1.0, self.vertical])

    def share_of_survey(self, spans: Sequence[float]) -> Traced:
        """Return about how wide a survey is along the main axis, as a share of its widest span."""
        main_axis = self.metric(len(spans))[:, 1]
        shares = np.maximum(np.divide(spans, max(spans)), 1e-6)
        return anp.sqrt(anp.sum((main_axis * shares) ** 2))

    def levelled(self, sites: Array, spans: Array) -> Array:
        """Return sites rescaled so that their ranges are likely to be alike along every axis."""
        ratios = self._likely_ratios(spans)
        if self.ratio is not None:
            ratios[:2] = 1
        if self.vertical:
            ratios[2] = self.vertical
        return sites / ratios

    @staticmethod
    def _likely_ratios(spans: Sequence[float] | Array) -> Array:
        """Guess each axis's range over the main one, from the survey's width along each.

        A survey is usually laid out to suit the ranges, and its axes may be in different units.
        """
        widest = max(spans[:2]) or 1.0
        shares = np.array(spans) / widest
        ratios = np.ones(len(shares))
        if 0 < shares[:2].min() < _THIN:
            ratios[:2] = shares[:2]
        if len(shares) == 3:
            ratios[2] = shares[2] or 1.0
        return ratios

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        likely = self._likely_ratios(scale.spans)
        across, degree = likely[:2].min(), 180 / np.pi
        if name == "ratio":
            return Guess(0.8 * across, lower=1e-3 * across, upper=1e3 * across)
        if name == "vertical":
            return Guess(0.8 * likely[2], lower=1e-5 * likely[2], upper=1e5 * likely[2])
        if name == "angle" and across < 1:
            # Along a thin survey, the least turn mixes a great deal of one axis into the other.
            return Guess(90.0 if likely[0] == 1 else 0.0, degree * across)
        if name == "angle":
            return Guess(30.0, degree)
        return Guess(0.0, degree * min(1.0, likely[2]))


def as_anisotropy(value: Any) -> Anisotropy | None:
    """Return what the keyword `anisotropy` of a model or a kernel stands for."""
    if isinstance(value, bool):
        return Anisotropy() if value else None
    if not isinstance(value, Anisotropy | None):
        raise InputError(f"anisotropy must be True or an Anisotropy, not {value!r}.")
    return value
