"""Models, kernels and interactions as a tree of parts with named parameters, and one walk over it.

A part is a frozen dataclass. A field made by `parameter` holds a value that is fixed, or None for
one to estimate. Other fields may hold further parts. Listing, fixing, optimising and sampling
parameters are all done by `rebuild`.
"""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from cokrige.core.parameters.domains import Domain, Guess
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.scale import DataScale
from cokrige.core.samples.spaces import Space
from cokrige.errors import InputError, choose, listing, unknown_name
from cokrige.support.arrays import Traced


class Slot(NamedTuple):
    """One parameter in its place in a model: a number or a matrix.

    Attributes:
        name: What users call it, such as `"zinc->lead.aperture"`.
        domain: Its valid values.
        value: Its value, or None if it is to be estimated.
        guess: What the data suggest for it, if their scale is known.
        role: What it does.
        fields: The fields that lead to it, such as `("interactions", "aperture")`.
    """

    name: str
    domain: Domain
    value: Any
    guess: Guess | None
    role: Role
    fields: tuple[str, ...]


def parameter(
    domain: Domain,
    *,
    default: Any = None,
    guess: Guess | None = None,
    vector: bool = False,
    optional: bool = False,
    stage: int = 0,
    role: str | None = None,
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
        role: What it does: `"sill"`, `"nugget"`, `"correlation"`, `"amplitude"`, `"range"`,
            `"aperture"`, `"smoothness"`, `"shift"`, `"anisotropy"` or `"shape"`. A search uses
            this to choose further starts. By default it is the role of the field that this one
            overrides, or else `"shape"`. A parameter's name has no effect.
    """
    if role is not None:
        role = Role(choose("role", role, [each.value for each in Role]))
    metadata = {"domain": domain, "vector": vector, "optional": optional, "stage": stage}
    return dataclasses.field(default=default, metadata=metadata | {"guess": guess, "role": role})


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

    def child_name(self, field: str, key: Any) -> str:
        """Name the part in a field, or under a key or an index of that field.

        The parts in a sequence are `structure1`, `structure2` and so on, and those in a mapping go
        by their keys. Where an earlier field uses the same key, this field's name tells them apart.
        """
        names = [each.name for each in dataclasses.fields(self)]
        earlier = (getattr(self, name) for name in names[: names.index(field)])
        taken = any(key in _children(value) for value in earlier)
        if isinstance(key, int):
            return f"{field if taken else 'structure'}{key + 1}"
        name = "->".join(key) if isinstance(key, tuple) else str(key)
        return f"{field}.{name}" if taken else name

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


def _children(value: Any) -> list[Any]:
    """Return the keys or the indices at which a field's value holds parts."""
    if isinstance(value, tuple | list):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        return []
    return [key for key, child in value.items() if isinstance(child, Parametric)]


def parts(part: Parametric, prefix: str = "") -> Iterator[tuple[str, Parametric]]:
    """Yield a part and all the parts within it, each after the prefix of its parameters' names."""
    yield prefix, part
    for field in _fields(part):
        value = getattr(part, field.name)
        inner = {key: value[key] for key in _children(value)}
        if isinstance(value, Parametric):
            inner = {field.name: value}
        for key, child in inner.items():
            yield from parts(child, f"{prefix}{part.child_name(field.name, key)}.")


def _role(kind: type, name: str) -> Role:
    """Return the role that a class, or else its nearest ancestor, declares for a field."""
    for ancestor in kind.__mro__:
        field = getattr(ancestor, "__dataclass_fields__", {}).get(name)
        if field is not None and field.metadata.get("role"):
            return Role(field.metadata["role"])
    return Role.SHAPE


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
        inner = f"{prefix}{part.child_name(field, key)}."
        path = (*fields, field)
        return rebuild(child, visit, share, check=check, vectors=vectors, prefix=inner, fields=path)

    for field in _fields(part):
        value = getattr(new, field.name)
        if "domain" in field.metadata:
            # A part's only parameter, when it is called `value`, goes by the name of the part.
            name = prefix[:-1] if field.name == "value" and prefix else prefix + field.name
            if field.metadata["vector"] and vectors and name in vectors:
                value = True if vectors[name] is None else vectors[name]
            else:
                domain, role = field.metadata["domain"], _role(type(part), field.name)
                slot = Slot(name, domain, value, None, role, (*fields, field.name))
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
        return whole._replace(name=name, value=value, guess=guess)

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
    names = [slot.name for slot in found]
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise InputError(
            f"Two parameters of this {type(part).__name__} have the same name: "
            f"{listing(repeated)}. Rename a field or a variable, or override `child_name`."
        )
    return found
