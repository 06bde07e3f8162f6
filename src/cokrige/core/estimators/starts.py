"""The points from which a search climbs."""

import numpy as np
from scipy.stats import qmc

from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import slots
from cokrige.support.arrays import Array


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


def upright(free: FreeParameters[Model], vector: Array) -> Array | None:
    """Describe an anisotropy whose main axis is the short one by its long axis, if need be."""
    model = free.build(vector)
    if not {"anisotropy.angle", "anisotropy.ratio"} <= set(free.slots):
        return None
    values, ratio = model.parameters, model.anisotropy.ratio
    values["anisotropy.angle"] = (model.anisotropy.angle + 90 * (ratio > 1)) % 180
    if ratio > 1:
        lengths = [slot for slot in slots(model) if slot.role in (Role.RANGE, Role.APERTURE)]
        values |= {slot.name: slot.value * ratio for slot in lengths}
        values["anisotropy.ratio"] = 1 / ratio
        if "anisotropy.vertical" in values:
            values["anisotropy.vertical"] /= ratio
    return free.encode(values)
