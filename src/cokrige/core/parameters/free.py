"""A model's free parameters as one unconstrained vector."""

from collections.abc import Mapping
from typing import Any, Generic

import numpy as np

from cokrige.core.parameters.domains import Guess
from cokrige.core.parameters.scale import DataScale
from cokrige.core.parameters.tree import P, Slot, rebuild, slots
from cokrige.errors import InputError
from cokrige.support.arrays import Array, Traced


def _guess(slot: Slot) -> Guess:
    assert slot.guess is not None
    return slot.guess


class FreeParameters(Generic[P]):
    """The map between models and vectors in which a step of 1 is a telling change.

    Args:
        model: The parameters that are None in it are free.
        scale: The data's scale.
        start: Starting values by name, in place of those that the scale suggests.

    Attributes:
        slots: The free parameters, by name.
        places: Each one's part of the vector.
        start: The vector to start from.
    """

    def __init__(self, model: P, scale: DataScale, start: Mapping[str, Any] | None = None) -> None:
        self.model = model
        self.scale = scale
        self.slots = {slot.name: slot for slot in slots(model, scale) if slot.value is None}
        self.places: dict[str, slice] = {}
        size = 0
        for name, slot in self.slots.items():
            count = len(slot.domain.encode(_guess(slot).start, _guess(slot)))
            self.places[name], size = slice(size, size + count), size + count
        self.size = size
        self.start = self.encode(self._named(start or {}))

    def _named(self, start: Mapping[str, Any]) -> dict[str, Any]:
        """Check starting values, and spell whole vectors out entry by entry."""
        if not start:
            return {}
        spelt = self.build(self.encode({}), check=False)
        spelt = rebuild(spelt, lambda slot: None if slot.name in self.slots else slot.value)
        values = spelt.fix(start).parameters
        before = spelt.parameters
        for name, value in values.items():
            if name not in self.slots and not np.array_equal(value, before.get(name, np.nan)):
                raise InputError(f"{name} is fixed in the model, so it takes no starting value.")
        return values

    def encode(self, values: Mapping[str, Any]) -> Array:
        """Return the vector for some values by name. The rest are at their suggested starts."""
        vector = np.empty(self.size)

        def visit(slot: Slot) -> Any:
            if slot.value is not None:
                return slot.value
            value = values.get(slot.name)
            free = slot.domain.encode(_guess(slot).start if value is None else value, _guess(slot))
            vector[self.places[slot.name]] = free
            return slot.domain.decode(free, _guess(slot))

        rebuild(self.model, visit, self.scale, check=False)
        return vector

    def build(self, vector: Traced, check: bool = False) -> P:
        """Return the model at a vector. With `check` the vector must carry no derivatives."""

        def visit(slot: Slot) -> Traced:
            if slot.value is not None:
                return slot.value
            return slot.domain.decode(vector[self.places[slot.name]], _guess(slot))

        return rebuild(self.model, visit, self.scale, check=check)

    def boundaries(self, model: P) -> dict[str, str]:
        """Say which free parameters of a fitted model lie on a boundary, and how."""
        found = {
            slot.name: slot.domain.boundary(slot.value, _guess(slot))
            for slot in slots(model, self.scale)
            if slot.name in self.slots
        }
        return {name: how for name, how in found.items() if how is not None}
