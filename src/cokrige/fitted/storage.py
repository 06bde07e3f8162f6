"""A fit as plain JSON that stands alone. The manual describes the format."""

import dataclasses
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.engines.setting import Setting
from cokrige.errors import InputError
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.record import METHODS, Record
from cokrige.functions import interactions, kernels
from cokrige.functions.mesh import Mesh
from cokrige.limits import MOST_FIT_BYTES, check_limit
from cokrige.models import anisotropy, conditional, lcm, matern, nuggets
from cokrige.observations import Observations

FORMAT = 1

# These keys, and the fields of these classes, are the file format. Changing one needs a new FORMAT
# and a migration in `read`.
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
}
_KEYS = {kind: key for key, kind in KINDS.items()}


def _encode(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        if type(value) not in _KEYS:
            raise InputError(
                f"A {type(value).__name__} holds code, which a JSON file cannot. "
                "Keep the script that builds the model, and give it `fit.model.parameters`."
            )
        fields = {f.name: _encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"kind": _KEYS[type(value)], **fields}
    if isinstance(value, Mapping):
        return {"kind": "mapping", "items": _encode(list(value.items()))}
    if isinstance(value, list | tuple):
        return [_encode(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(each) for each in value)
    if not isinstance(value, dict):
        return value
    fields = {name: _decode(each) for name, each in value.items() if name != "kind"}
    return dict(fields["items"]) if value["kind"] == "mapping" else KINDS[value["kind"]](**fields)


def _numbers(values: Any) -> Any:
    """Return numbers as nested lists, with null for those that JSON cannot hold."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _columns(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): _numbers(column) if column.dtype.kind == "f" else column.tolist()
        for name, column in frame.items()
    }


def _frame(columns: dict[str, list[Any]], index: Any = None) -> pd.DataFrame:
    filled = {k: [np.nan if each is None else each for each in v] for k, v in columns.items()}
    return pd.DataFrame(filled, index=index)


def write(predictor: Predictor, record: Record, path: str | PathLike[str]) -> None:
    """Save a fit. An earlier file is replaced only by a complete one."""
    data = predictor.setting.data
    index = data.frame.index
    content = {
        "format": FORMAT,
        "loglik": record.loglik,
        "converged": record.converged,
        "method": record.method,
        "neighbours": predictor.neighbours,
        "model": _encode(predictor.model),
        "mean": predictor.setting.trend.mean,
        "status": dict(record.status),
        "standard_errors": {name: _numbers(each) for name, each in record.errors.items()},
        "remarks": record.remarks,
        "starts": _numbers(record.starts),
        "profile": _columns(record.profile),
        "trace": _columns(record.trace),
        "data": {
            "coords": data.coords,
            "variables": data.variables,
            "covariates": data.covariates,
            "factors": [k for k in data.covariates if data.frame[k].dtype == "category"],
            "log": data.log,
            "lonlat": data.lonlat,
            "crs": None if data.crs is None else str(data.crs),
            "rows": index.tolist() if index.dtype.kind in "iu" else [str(row) for row in index],
            "columns": _columns(data.frame),
        },
    }
    # One line for each entry keeps the head of the file readable.
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in content.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    with tables.replace_file(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _restore(content: dict[str, Any]) -> tuple[Predictor, Record]:
    stored = dict(content["data"])
    frame = _frame(stored.pop("columns"), stored.pop("rows"))
    data, model = Observations._restored(frame, **stored), _decode(content["model"])
    method = {name: name for name in METHODS}[content["method"]]
    setting = Setting(model, data, content["mean"])
    predictor = Predictor(model, setting, content["neighbours"], method == "reml")
    model._complete(data._space)
    record = Record(
        method,
        float(content["loglik"]),
        bool(content["converged"]),
        dict(content["status"]),
        {k: np.array(v, dtype=float) for k, v in content["standard_errors"].items()},
        tuple(content["remarks"]),
        _frame(content["trace"]),
        tuple(-np.inf if each is None else float(each) for each in content["starts"]),
        _frame(content["profile"]),
    )
    return predictor, record


def read(path: str | PathLike[str]) -> tuple[Predictor, Record]:
    """Load a fit, or say what is wrong with the file."""
    file = Path(path).expanduser()
    try:
        check_limit(file.stat().st_size, MOST_FIT_BYTES, "bytes in a saved fit")
        with file.open("rb") as stream:
            raw = stream.read(MOST_FIT_BYTES if not file.is_file() else -1)
    except OSError as error:
        raise InputError(f"Cannot read {path}. {error.strerror or error}.") from None
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved fit, or is truncated: {error}.") from None
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is not a saved fit: it has no format number.")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a newer cokrige. This one reads up to format "
            f"{FORMAT}: upgrade it."
        )
    try:
        return _restore(content)
    except KeyError as error:
        raise InputError(f"{path} is damaged: {error} is missing or unknown.") from None
    except (TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
