"""Models, kernels and interactions as a tree of parts with named parameters, and one walk over it.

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

from cokrige.core.parameters.domains import Domain, Guess
from cokrige.core.parameters.scale import DataScale
from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError, unknown_name
from cokrige.support.arrays import Traced


class Slot(NamedTuple):
    """One parameter in its place in a model: a number or a matrix.

    Attributes:
        name: What users call it, such as `"zinc->lead.aperture"`.
        domain: Its valid values.
        value: Its value, or None if it is to be estimated.
        guess: What the data suggest for it, if their scale is known.
        fields: The fields that lead to it, such as `("interactions", "aperture")`. They tell what
            kind of parameter it is, which its name cannot: that holds names of the user's.
    """

    name: str
    domain: Domain
    value: Any
    guess: Guess | None
    fields: tuple[str, ...]


def parameter(
    domain: Domain,
    *,
    default: Any = None,
    guess: Guess | None = None,
    vector: bool = False,
    optional: bool = False,
    stage: int = 0,
) -> Any:
    """Declare a dataclass field as a parameter.

    Args:
        domain: Its valid values.
        default: Its value when left out. None means that it is estimated.
        guess: Where a search starts, and its limits. Where these depend on the data, leave it
            out and override the class's `guess`.
        vector: Whether it is a tuple of numbers, each a parameter of its own. Until the length
            is known, True stands for a tuple to estimate.
        optional: Whether it can be False, which takes it out of the model.
        stage: A parameter's guess may depend on the values of parameters of lower stage.
    """
    metadata = {"domain": domain, "vector": vector, "optional": optional, "stage": stage}
    return dataclasses.field(default=default, metadata=metadata | {"guess": guess})


@dataclass(frozen=True, eq=False)
class Parametric:
    """Something with named parameters, checked when it is built."""

    def __post_init__(self) -> None:
        for field in _fields(self):
            if "domain" in field.metadata:
                self.store(field.name, self._checked(field))

    def _checked(self, field: dataclasses.Field[Any]) -> Any:
        value, domain = getattr(self, field.name), field.metadata["domain"]
        name = f"{field.name} of {type(self).__name__}"
        if value is False and field.metadata["optional"]:
            return False
        if not field.metadata["vector"]:
            return None if value is None else domain.check(name, value)
        if value is None or value is True:
            return True
        entries = np.ravel(np.array(value, dtype=object))
        return tuple(None if each is None else domain.check(name, each) for each in entries)

    def store(self, name: str, value: Any) -> None:
        """Set a field of a part that is still being built."""
        object.__setattr__(self, name, value)

    def guess(self, name: str, index: int, scale: DataScale) -> Guess:
        """Suggest a value for a field, or for one entry of a vector field, from the data."""
        raise InputError(
            f"The {name} of {type(self).__name__} has no start. Declare it with "
            "parameter(..., guess=Guess(start)), or override the method `guess`."
        )

    def labels(self, name: str, space: Space | None) -> Sequence[str]:
        """Name the entries of a vector field. By default there is one for each coordinate."""
        count = space.dimension if space else np.size(getattr(self, name))
        return [str(axis + 1) for axis in range(count)]

    def scale_for(self, field: str, key: Any, scale: DataScale) -> DataScale:
        """Return the scale for the part in a field, or under a key or an index of that field."""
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


P = TypeVar("P", bound=Parametric)


def _fields(part: Parametric) -> list[dataclasses.Field[Any]]:
    return sorted(dataclasses.fields(part), key=lambda field: field.metadata.get("stage", 0))


def _prefix(key: Any) -> str:
    if isinstance(key, int):
        return f"structure{key + 1}."
    return ("->".join(key) if isinstance(key, tuple) else key) + "."


def rebuild(
    part: P,
    visit: Callable[[Slot], Traced],
    scale: DataScale | None = None,
    *,
    check: bool = True,
    vectors: Mapping[str, Any] | None = None,
    prefix: str = "",
    fields: tuple[str, ...] = (),
) -> P:
    """Return a copy of a part in which each parameter has the value `visit(slot)`.

    Args:
        part: What to copy.
        visit: Gives each new value.
        scale: If given, each slot carries a guess.
        check: Whether to validate the copy. Values that carry derivatives cannot be validated.
        vectors: New values for whole vector fields, by name.
        prefix: Goes before each name.
        fields: The fields that lead to this part.
    """
    new = copy.copy(part)

    def descend(field: str, key: Any, child: Any) -> Any:
        if not isinstance(child, Parametric):
            return child
        share = scale and new.scale_for(field, key, scale)
        inner, path = prefix + _prefix(key), (*fields, field)
        return rebuild(child, visit, share, check=check, vectors=vectors, prefix=inner, fields=path)

    for field in _fields(part):
        value = getattr(new, field.name)
        if "domain" in field.metadata:
            # A part's only parameter, when it is called `value`, goes by the name of the part.
            name = prefix[:-1] if field.name == "value" else prefix + field.name
            if field.metadata["vector"] and vectors and name in vectors:
                value = True if vectors[name] is None else vectors[name]
            else:
                slot = Slot(name, field.metadata["domain"], value, None, (*fields, field.name))
                value = _visit_field(new, field, slot, visit, scale)
        elif isinstance(value, Mapping):
            value = {key: descend(field.name, key, child) for key, child in value.items()}
        elif isinstance(value, tuple | list):
            value = tuple(descend(field.name, index, child) for index, child in enumerate(value))
        else:
            value = descend(field.name, field.name, value)
        new.store(field.name, value)
    return dataclasses.replace(new) if check else new


def _visit_field(
    part: Parametric,
    field: dataclasses.Field[Any],
    whole: Slot,
    visit: Callable[[Slot], Traced],
    scale: DataScale | None,
) -> Traced:
    """Visit a field's one parameter, or each entry of its vector."""

    def slot(name: str, value: Any, index: int) -> Slot:
        guess = None
        if scale is not None:
            guess = field.metadata["guess"] or part.guess(field.name, index, scale)
        return Slot(name, whole.domain, value, guess, whole.fields)

    name, value = whole.name, whole.value
    if value is False:
        return value
    if not field.metadata["vector"]:
        return visit(slot(name, value, 0))
    if value is True and scale is None:
        new = visit(slot(name, None, 0))
        return True if new is None else new
    labels = part.labels(field.name, scale.space if scale else None)
    entries = (None,) * len(labels) if value is True else value
    if len(entries) != len(labels):
        raise InputError(f"{name} needs {len(labels)} numbers here, but has {len(entries)}.")
    return tuple(
        visit(slot(f"{name}[{label}]", entry, index))
        for index, (label, entry) in enumerate(zip(labels, entries, strict=True))
    )


def slots(part: Parametric, scale: DataScale | None = None) -> list[Slot]:
    """List a part's parameters. Guesses assume that each free parameter is at its start."""
    found: list[Slot] = []

    def note(slot: Slot) -> Any:
        found.append(slot)
        return slot.guess.start if slot.value is None and slot.guess else slot.value

    rebuild(part, note, scale, check=False)
    return found
