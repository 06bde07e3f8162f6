"""An anisotropy in a volume as a geologist would give it: by dip and dip direction."""

import numpy as np

from cokrige.core.covariance.anisotropy import Anisotropy
from cokrige.core.models.base import Model
from cokrige.core.parameters.tree import parts
from cokrige.support.arrays import Array

_ALIKE = 1.01
"""Two axes whose ranges are within this factor have no directions of their own."""


def _bearing(vector: Array) -> str:
    return f"{round(np.degrees(np.arctan2(vector[0], vector[1]))) % 360:03d}°"


def _from_vertical(vector: Array) -> int:
    return round(float(np.degrees(np.arctan2(np.hypot(vector[0], vector[1]), abs(vector[2])))))


def _plane(normal: Array) -> str:
    """Describe a plane. Its upward normal leans the way that it dips."""
    dip, upward = _from_vertical(normal), np.copysign(1, normal[2]) * normal
    return f"dip {dip}°, dip direction {_bearing(upward)}" if dip else "dip 0°"


def _line(axis: Array) -> str:
    """Describe the longest axis, by the end that points down, or east if it is level."""
    plunge = 90 - _from_vertical(axis)
    if plunge == 90:
        return "longest axis vertical"
    if plunge == 0:
        return f"longest axis level, along {_bearing(np.copysign(1, axis[0] + 1e-9) * axis)}"
    return f"longest axis plunges {plunge}° towards {_bearing(-np.sign(axis[2]) * axis)}"


def describe(anisotropy: Anisotropy) -> str:
    """Give the plane of the two longest axes, and the longest, where the ranges tell them apart.

    Many sets of angles and ratios give one ellipsoid, so this reads the ellipsoid itself.
    """
    axes, stretches, _ = np.linalg.svd(anisotropy.metric(3))
    most, middle, least = np.maximum(stretches, 1e-12 * stretches[0])
    facts = []
    if most > _ALIKE * middle:
        facts.append(_plane(axes[:, 0]))
    if middle > _ALIKE * least:
        facts.append(_line(axes[:, 2]))
    return "; ".join(facts) or "the same range in every direction"


def orientations(model: Model) -> list[str]:
    """Describe each anisotropy of a model in a volume, after the name of the part that has it."""
    lines = []
    for prefix, part in parts(model):
        if isinstance(part, Anisotropy):
            owner = prefix.removesuffix("anisotropy.").removesuffix(".")
            lines.append(f"{owner}: {describe(part)}" if owner else describe(part))
    return lines
