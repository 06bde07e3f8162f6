"""A fit as plain JSON that stands alone. The manual describes the format."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import InputError, silenced
from cokrige.fitted import kinds
from cokrige.fitted.estimation import METHODS, Estimation
from cokrige.fitted.predictor import Predictor
from cokrige.limits import MOST_FIT_BYTES, check_limit
from cokrige.models.matching import detrend
from cokrige.observations import Observations

FORMAT = 1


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


def write(predictor: Predictor, estimation: Estimation, path: str | PathLike[str]) -> None:
    """Save a fit. An earlier file is replaced only by a complete one."""
    data = predictor.data
    index = data.frame.index
    content = {
        "format": FORMAT,
        "loglik": estimation.loglik,
        "converged": estimation.converged,
        "method": estimation.method,
        "neighbours": predictor.neighbours,
        "model": kinds.encode(predictor.model),
        "mean": predictor.trend.mean,
        "status": dict(estimation.status),
        "standard_errors": {name: _numbers(each) for name, each in estimation.errors.items()},
        "remarks": estimation.remarks,
        "starts": _numbers(estimation.starts),
        "profile": _columns(estimation.profile),
        "trace": _columns(estimation.trace),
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


def _restore(content: dict[str, Any]) -> tuple[Predictor, Estimation]:
    stored = dict(content["data"])
    frame = _frame(stored.pop("columns"), stored.pop("rows"))
    with silenced():  # The table's warnings were given when it was first read.
        data = Observations(frame, **stored)
    model = kinds.decode(content["model"])
    method = {name: name for name in METHODS}[content["method"]]
    detrended = detrend(model, data, content["mean"])
    predictor = Predictor(model, detrended, content["neighbours"], method == "reml")
    model.covariance_in(data.space)
    estimation = Estimation(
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
    return predictor, estimation


def read(path: str | PathLike[str]) -> tuple[Predictor, Estimation]:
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
    except kinds.UnknownKindError as error:
        raise InputError(f"Cannot load {path}. {error}") from None
    except KeyError as error:
        raise InputError(f"{path} is damaged: {error} is missing or unknown.") from None
    except (TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
