"""The points from which a search climbs."""

from typing import Any

import numpy as np
from scipy.stats import qmc

from cokrige.core.models.anisotropy import own_anisotropies
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import slots
from cokrige.support.arrays import Array

_DIRECTIONS_IN_A_PLANE, _DIRECTIONS_IN_A_VOLUME = 128, 512


def starting_vectors(free: FreeParameters[Model], count: int) -> list[Array]:
    """Return the suggested start, then designed ones, then starts scattered about these.

    A smooth field with a nugget and a rough one without are the two modes met most often. A shift
    has modes of its own, which `lags.find_summits` tries afterwards.
    """
    values, spread = free.build(free.start).parameters, np.empty(free.size)
    rough = {}
    for name, slot in free.slots.items():
        # A large triangular factor with widely scattered entries is all but singular.
        entries = free.places[name].stop - free.places[name].start
        spread[free.places[name]] = slot.domain.spread / max(1, entries / 10) ** 0.5
        if slot.role is Role.NUGGET:
            rough[name] = values[name] / 30
        elif slot.role is Role.SMOOTHNESS:
            rough[name] = 0.4
        elif slot.role in (Role.RANGE, Role.SHAPE):
            values[name] = None  # Its start may follow the smoothness.
    designed = [free.start, free.encode(values | rough)] if rough else [free.start]
    scatter = qmc.Sobol(free.size, rng=0).random_base2(int(np.ceil(np.log2(count))))
    scattered = [designed[i % len(designed)] + spread * (2 * u - 1) for i, u in enumerate(scatter)]
    return (designed + scattered)[:count]


def zonal_directions(free: FreeParameters[Model], vector: Array, prefix: str) -> list[Array]:
    """Return copies of a vector in which one zonal structure starts afresh, in every direction.

    Such a structure links distant sites only when it lies within a few degrees of the truth, so a
    climb seldom finds the way. There are no copies if the kernel is not zonal, or has its angles.
    """
    names = (f"{prefix}anisotropy.{name}" for name in ("angle", "dip", "roll"))
    angles = [name for name in names if name in free.slots]
    anisotropy = own_anisotropies(free.model)[prefix]
    if not (angles and anisotropy.zonal):
        return []
    values = free.build(vector).parameters
    others = {name: value for name, value in values.items() if not name.startswith(prefix)}
    count = _DIRECTIONS_IN_A_PLANE if len(angles) == 1 else _DIRECTIONS_IN_A_VOLUME
    turn = 180 if anisotropy.dimension == 2 else 360
    degrees = turn * qmc.Sobol(len(angles), rng=0).random(count)
    return [free.encode(others | dict(zip(angles, row, strict=True))) for row in degrees]


def _long_axis_first(values: dict[str, Any], prefix: str, lengths: list[str]) -> dict[str, Any]:
    """Return the values that describe one anisotropy, and the lengths it governs, by that axis."""
    angle, ratio, vertical = (f"{prefix}anisotropy.{n}" for n in ("angle", "ratio", "vertical"))
    factor = values[ratio]
    if factor <= 1:
        return {angle: values[angle] % 180}
    turned = {angle: (values[angle] + 90) % 180, ratio: 1 / factor}
    if vertical in values:
        turned[vertical] = values[vertical] / factor
    return turned | {name: values[name] * factor for name in lengths}


def upright(free: FreeParameters[Model], vector: Array) -> Array | None:
    """Describe each anisotropy whose main axis is the short one by its long axis, if need be."""
    model = free.build(vector)
    lengths = [slot.name for slot in slots(model) if slot.role in (Role.RANGE, Role.APERTURE)]
    own = tuple(own_anisotropies(model))
    governed = {prefix: [name for name in lengths if name.startswith(prefix)] for prefix in own}
    # A fixed range pins its kernel's main axis, and must not keep the other kernels from turning.
    governed = {prefix: names for prefix, names in governed.items() if {*names} <= {*free.slots}}
    governed[""] = [name for name in lengths if not name.startswith(own)]

    values = model.parameters
    turned: dict[str, Any] = {}
    for prefix, names in governed.items():
        if {f"{prefix}anisotropy.angle", f"{prefix}anisotropy.ratio"} <= set(free.slots):
            turned |= _long_axis_first(values, prefix, names)
    return free.encode(values | turned) if turned else None
