"""Geometric anisotropy."""

from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from cokrige.arrays import Traced
from cokrige.errors import InputError
from cokrige.observations.spaces import Space
from cokrige.parameters.domains import Guess, Positive, Real
from cokrige.parameters.scale import DataScale
from cokrige.parameters.tree import Parametric, parameter

ANGLE = Real(spread=np.pi / 2)
RATIO = Positive(spread=0.5)


def _rotation(degrees: Traced, first: int, second: int) -> Traced:
    plane, turn = np.zeros((3, 3)), np.zeros((3, 3))
    plane[[first, second], [first, second]] = 1
    turn[[first, second], [second, first]] = 1, -1
    angle = degrees * (np.pi / 180)
    return np.eye(3) - plane + anp.cos(angle) * plane + anp.sin(angle) * turn


@dataclass(frozen=True, eq=False)
class Anisotropy(Parametric):
    """Ranges and apertures that differ by direction, in the same way throughout a model.

    A model's ranges are those along the main axis. Pass `anisotropy=True` to a model to
    estimate the angle and the ratios.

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

    angle: Any = parameter(ANGLE)
    ratio: Any = parameter(RATIO)
    vertical: Any = parameter(RATIO, optional=True)
    dip: Any = parameter(ANGLE, default=0.0, optional=True)
    roll: Any = parameter(ANGLE, default=0.0, optional=True)

    def in_space(self, space: Space) -> "Anisotropy":
        """Return the anisotropy without the parameters that the space has no use for."""
        if space.lonlat or space.dimension == 1:
            raise InputError(
                "Anisotropy needs two or three projected coordinates. "
                "A line has one direction, and longitude and latitude must be projected first."
            )
        if space.dimension == 3:
            return self
        return Anisotropy(self.angle, self.ratio, False, False, False)

    def metric(self, dimension: int) -> Traced:
        """Return the matrix that takes a lag, as a row, to the isotropic space."""
        axes = _rotation(self.angle, 0, 1)
        if dimension == 2:
            return axes[:2, :2] / anp.array([self.ratio, 1.0])
        axes = anp.dot(axes, anp.dot(_rotation(self.dip, 2, 1), _rotation(self.roll, 0, 2)))
        return axes / anp.array([self.ratio, 1.0, self.vertical])

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        if name in ("ratio", "vertical"):
            return Guess(0.8, lower=1e-3, upper=1e3)
        return Guess(30.0 if name == "angle" else 0.0, 180 / np.pi)
