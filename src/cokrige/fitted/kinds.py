"""Models as JSON. A file names each class by a registered key, and never by a path to import."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from cokrige import stations
from cokrige.core.covariance import anisotropy, interactions, kernels
from cokrige.core.covariance.mesh import Mesh
from cokrige.core.models import conditional, lcm, matern, nuggets
from cokrige.core.parameters.tree import Parametric
from cokrige.errors import InputError

Kind = TypeVar("Kind", bound=type[Parametric])

# These keys, and the fields of these classes, are the file format. Changing one needs a new FORMAT
# and a migration in `storage.py`.
KINDS: dict[str, type] = {
    "lcm": lcm.LCM,
    "conditional": conditional.Conditional,
    "parsimonious_matern": matern.ParsimoniousMatern,
    "bivariate_matern": matern.BivariateMatern,
    "matern": kernels.Matern,
    "exponential": kernels.Exponential,
    "spherical": kernels.Spherical,
    "gaussian": kernels.Gaussian,
    "white_noise": kernels.WhiteNoise,
    "pointwise": interactions.Pointwise,
    "bisquare": interactions.Bisquare,
    "gaussian_interaction": interactions.GaussianInteraction,
    "matern_interaction": interactions.MaternInteraction,
    "matrix_interaction": interactions.MatrixInteraction,
    "full_nugget": nuggets.FullNugget,
    "diagonal_nugget": nuggets.DiagonalNugget,
    "shared_nugget": nuggets.SharedNugget,
    "anisotropy": anisotropy.Anisotropy,
    "mesh": Mesh,
    "layered": stations.Layered,
    "layer": stations.Layer,
    "slope": stations.Slope,
}
_BUILT_IN = frozenset([*KINDS, "mapping"])
_INFINITY = {"number": "infinity"}
"""A zonal anisotropy has an infinite ratio, for which JSON has no number."""


class UnknownKindError(InputError):
    """A file holds a class that has not been registered."""


def register(name: str) -> Callable[[Kind], Kind]:
    """Return a class decorator that lets fits which use the class be saved and loaded.

    The file holds this name and the values of the class's fields. To load it, define and register
    the class first. Registering a name again replaces its class, so a cell can be run twice.
    """
    if not isinstance(name, str) or not name:
        raise InputError('Give the name to register, as in @register("cauchy").')
    if name in _BUILT_IN:
        raise InputError(f"The name {name!r} belongs to the library. Register another.")

    def decorator(kind: Kind) -> Kind:
        if not (isinstance(kind, type) and issubclass(kind, Parametric)):
            raise InputError("Only a kernel, an interaction or a model can be registered.")
        KINDS[name] = kind
        _KEYS[kind] = name
        return kind

    return decorator


_KEYS = {kind: key for key, kind in KINDS.items()}


def encode(value: Any) -> Any:
    """Return a model, or any value in it, as plain lists and dictionaries."""
    if dataclasses.is_dataclass(value):
        return _encode_part(value)
    if isinstance(value, Mapping):
        return {"kind": "mapping", "items": encode(list(value.items()))}
    if isinstance(value, list | tuple):
        return [encode(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, float) and value == np.inf:
        return dict(_INFINITY)
    if not isinstance(value, str | int | float | None):
        raise InputError(
            f"The model holds code or a {type(value).__name__}, which a JSON file cannot. "
            "Keep the script that builds the model, and give it `fit.model.parameters`."
        )
    return value


def _encode_part(part: Any) -> dict[str, Any]:
    name = type(part).__name__
    fields = {field.name: encode(getattr(part, field.name)) for field in dataclasses.fields(part)}
    if type(part) not in _KEYS:
        raise InputError(
            f"To save a fit that holds a {name}, put @cokrige.extend.register(NAME) on that class."
        )
    if isinstance(part, kernels.IsotropicKernel) and part.anisotropy is None:
        del fields["anisotropy"]  # Its absence means the same, as it does in formats 1 and 2.
    if "kind" in fields:
        raise InputError(f"A saved {name} cannot have a field called 'kind'. Rename it.")
    return {"kind": _KEYS[type(part)], **fields}


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return tuple(decode(each) for each in value)
    if not isinstance(value, dict):
        return value
    if value == _INFINITY:
        return np.inf
    kind = value["kind"]
    if kind != "mapping" and kind not in KINDS:
        raise UnknownKindError(
            f"It holds the unknown kind {str(kind)[:80]!r}. If that is a class of your own, "
            "define it and register it with cokrige.extend.register before you load the fit."
        )
    fields = {name: decode(each) for name, each in value.items() if name != "kind"}
    return dict(fields["items"]) if kind == "mapping" else KINDS[kind](**fields)
