"""Immutable parts with named parameters, and the one walk over them.

A part is a frozen dataclass. A field made by `parameter` holds a value that is fixed, or None for
one to estimate. Other fields may hold further parts. Listing, fixing, optimising and sampling
parameters are all done by `rebuild`.
"""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from cokrige.arrays import Array, Traced
from cokrige.errors import InputError, unknown_name
from cokrige.functions.domains import Domain, Guess
from cokrige.spaces import Space


@dataclass(frozen=True)
class Scale:
    """The sizes in a data set, from which parameters take their starts and search limits.

    Attributes:
        space: Where the sites lie.
        spacing: The usual distance from a site to the next.
        extent: The distance across all sites.
        length: A likely correlation length.
        covariance: The variance, or covariance matrix, that a part has to explain.
        lag: Given two variables' numbers, the lag at which they are most strongly
            correlated, and that correlation.
        sites: A few sites of each variable, by its number. A hidden one has none.
        shift: A likely shift, for a part that has one.
        correlation: The correlation at that shift.
        resolution: The least aperture that can be integrated.
        closest: The least distance between two sites.
    """

    space: Space
    spacing: float
    extent: float
    length: float
    covariance: Array
    lag: Callable[[int, int], tuple[Array, float]]
    sites: Sequence[Array] = ()
    shift: Array | None = None
    correlation: float = 0.0
    resolution: float = 0.0
    closest: float = 0.0

    def but(self, **changes: Any) -> Self:
        """Return a copy with some sizes changed."""
        return dataclasses.replace(self, **changes)


class Slot(NamedTuple):
    """One named parameter: a number or a matrix. The guess needs a scale."""

    name: str
    domain: Domain
    value: Any
    guess: Guess | None


def parameter(
    domain: Domain,
    *,
    default: Any = None,
    vector: bool = False,
    optional: bool = False,
    stage: int = 0,
) -> Any:
    """Declare a dataclass field as a parameter.

    Args:
        domain: Its valid values.
        default: Its value when left out. None means that it is estimated.
        vector: Whether it is a tuple of numbers, each a parameter of its own. Until the length
            is known, True stands for a tuple to estimate.
        optional: Whether it can be False, which takes it out of the model.
        stage: A parameter's guess may depend on the values of parameters of lower stage.
    """
    metadata = {"domain": domain, "vector": vector, "optional": optional, "stage": stage}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, eq=False)
class Part:
    """Something with named parameters, checked when it is built."""

    def __post_init__(self) -> None:
        for field in _fields(self):
            value = getattr(self, field.name)
            if "domain" not in field.metadata or value is None:
                continue
            if value is False and field.metadata["optional"]:
                continue
            name, domain = f"{field.name} of {type(self).__name__}", field.metadata["domain"]
            if not field.metadata["vector"]:
                self._set(field.name, domain.check(name, value))
            elif value is not True:
                entries = np.ravel(np.array(value, dtype=object))
                checked = (None if each is None else domain.check(name, each) for each in entries)
                self._set(field.name, tuple(checked))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _guess(self, name: str, index: int, scale: Scale) -> Guess:
        """Suggest a value for a field, or for one entry of a vector field."""
        raise NotImplementedError

    def _labels(self, name: str, space: Space | None) -> Sequence[str]:
        """Name the entries of a vector field. By default there is one for each coordinate."""
        count = space.dimension if space else np.size(getattr(self, name))
        return [str(axis + 1) for axis in range(count)]

    def _share(self, key: Any, scale: Scale) -> Scale:
        """Return the scale for the part held under a field's name, a key or an index."""
        return scale

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter's value by name, with None for those to be estimated."""
        return {slot.name: slot.value for slot in slots(self)}

    def fix(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with the named parameters set. None frees a parameter.

        A vector is set whole, as `"a->b.shift"`, or by entry, as `"a->b.shift[1]"`.
        """
        known = list(self.parameters)
        known += sorted({name.rpartition("[")[0] for name in known if name.endswith("]")})
        for name in values:
            if name not in known:
                raise unknown_name("parameter", name, known)
        return rebuild(self, lambda slot: values.get(slot.name, slot.value), vectors=values)


P = TypeVar("P", bound=Part)


def _fields(part: Part) -> list[dataclasses.Field[Any]]:
    return sorted(dataclasses.fields(part), key=lambda field: field.metadata.get("stage", 0))


def _prefix(key: Any) -> str:
    if isinstance(key, int):
        return f"structure{key + 1}."
    return ("->".join(key) if isinstance(key, tuple) else key) + "."


def rebuild(
    part: P,
    visit: Callable[[Slot], Traced],
    scale: Scale | None = None,
    *,
    check: bool = True,
    vectors: Mapping[str, Any] | None = None,
    prefix: str = "",
) -> P:
    """Return a copy of a part in which each parameter has the value `visit(slot)`.

    Args:
        part: What to copy.
        visit: Gives each new value.
        scale: If given, each slot carries a guess.
        check: Whether to validate the copy. Values that carry derivatives cannot be validated.
        vectors: New values for whole vector fields, by name.
        prefix: Goes before each name.
    """
    new = copy.copy(part)

    def descend(key: Any, child: Any) -> Any:
        if not isinstance(child, Part):
            return child
        share = scale and new._share(key, scale)
        inner = prefix + _prefix(key)
        return rebuild(child, visit, share, check=check, vectors=vectors, prefix=inner)

    for field in _fields(part):
        value = getattr(new, field.name)
        if "domain" in field.metadata:
            # A part's only parameter, when it is called `value`, goes by the name of the part.
            name = prefix[:-1] if field.name == "value" else prefix + field.name
            if field.metadata["vector"] and vectors and name in vectors:
                value = True if vectors[name] is None else vectors[name]
            else:
                value = _visit_field(new, field, name, visit, scale)
        elif isinstance(value, Mapping):
            value = {key: descend(key, child) for key, child in value.items()}
        elif isinstance(value, tuple):
            value = tuple(descend(index, child) for index, child in enumerate(value))
        else:
            value = descend(field.name, value)
        new._set(field.name, value)
    return dataclasses.replace(new) if check else new


def _visit_field(
    part: Part,
    field: dataclasses.Field[Any],
    name: str,
    visit: Callable[[Slot], Traced],
    scale: Scale | None,
) -> Traced:
    value, domain = getattr(part, field.name), field.metadata["domain"]

    def guess(index: int) -> Guess | None:
        return None if scale is None else part._guess(field.name, index, scale)

    if value is False:
        return value
    if not field.metadata["vector"]:
        return visit(Slot(name, domain, value, guess(0)))
    if value is True and scale is None:
        new = visit(Slot(name, domain, None, None))
        return True if new is None else new
    labels = part._labels(field.name, scale.space if scale else None)
    entries = (None,) * len(labels) if value is True else value
    if len(entries) != len(labels):
        raise InputError(f"{name} needs {len(labels)} numbers here, but has {len(entries)}.")
    return tuple(
        visit(Slot(f"{name}[{label}]", domain, entry, guess(i)))
        for i, (label, entry) in enumerate(zip(labels, entries, strict=True))
    )


def slots(part: Part, scale: Scale | None = None) -> list[Slot]:
    """List a part's parameters. Guesses assume that each free parameter is at its start."""
    found: list[Slot] = []

    def note(slot: Slot) -> Any:
        found.append(slot)
        return slot.guess.start if slot.value is None and slot.guess else slot.value

    rebuild(part, note, scale, check=False)
    return found
