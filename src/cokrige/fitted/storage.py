"""A fit as plain JSON that stands alone. The manual describes the format."""

import dataclasses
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
from cokrige.fitted.predictor import Predictor, condition
from cokrige.observations import Observations
from cokrige.observations.counts import choose_counts
from cokrige.observations.matching import detrend
from cokrige.observations.measurements import ABOVE, BELOW, choose_transform
from cokrige.observations.normal_scores import restored_scores
from cokrige.observations.transforms import Logit, NormalScores, Sqrt
from cokrige.support.limits import MOST_FIT_BYTES, check_limit
from cokrige.tables.dates import Clock

FORMAT = 3

_LATER_KEYS: dict[str, Any] = {
    "sqrt": [],
    "logit": {},
    "floor": {},
    "sd": {},
    "below": {},
    "above": {},
    "count": {},
    "binomial": {},
    "time": None,
    "normal_scores": {},
    "group": None,
}
"""The keys of `data` that format 1 lacks, each with what its absence means."""


def _numbers(values: Any) -> Any:
    """Return numbers as nested lists, with null for those that JSON cannot hold."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _labels(column: "pd.Series[Any]") -> list[Any]:
    return [None if pd.isna(cell) else cell for cell in column.tolist()]


def _columns(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): _numbers(column) if column.dtype.kind == "f" else _labels(column)
        for name, column in frame.items()
    }


def _frame(columns: dict[str, list[Any]], index: Any = None) -> pd.DataFrame:
    filled = {k: [np.nan if each is None else each for each in v] for k, v in columns.items()}
    return pd.DataFrame(filled, index=index)


def _rows_where(data: Observations, side: int) -> dict[str, list[int]]:
    """Return, by variable, the positions of the rows that are censored on one side."""
    sides = zip(data.variables, np.equal(data.censoring.T, side), strict=True)
    return {name: np.flatnonzero(own).tolist() for name, own in sides if own.any()}


def write(predictor: Predictor, estimation: Estimation, path: str | PathLike[str]) -> None:
    """Save a fit. An earlier file is replaced only by a complete one."""
    data = predictor.data
    index, counts = data.frame.index, data.counts.items()
    transforms = [pair for pair in data.transforms.items() if pair[0] not in data.counts]
    content = {
        "format": FORMAT,
        "loglik": estimation.loglik,
        "converged": estimation.converged,
        "method": estimation.method,
        **({"shrunk": True} if estimation.shrunk else {}),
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
            "factors": data.factors,
            "log": data.log,
            "sqrt": [name for name, each in transforms if isinstance(each, Sqrt)],
            "logit": {name: each.total for name, each in transforms if isinstance(each, Logit)},
            "normal_scores": {
                name: {"values": each.values, "scores": each.scores, "weighting": each.weighting}
                for name, each in transforms
                if isinstance(each, NormalScores)
            },
            "floor": {name: each.floor for name, each in transforms if np.isfinite(each.floor)},
            "sd": data.sd,
            "count": {name: each.column for name, each in counts if not each.binomial},
            "binomial": {name: each.column for name, each in counts if each.binomial},
            "below": _rows_where(data, BELOW),
            "above": _rows_where(data, ABOVE),
            "time": data.clock and dataclasses.asdict(data.clock),
            "group": data.group,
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


def _upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Return a file's content in the current format."""
    return content | {"format": FORMAT, "data": _LATER_KEYS | content["data"]}


def _observations(stored: dict[str, Any]) -> Observations:
    """Restore the data as they were fitted, with the checks of values that a table gets."""
    frame = _frame(stored["columns"], stored["rows"])
    labelled = list(stored["factors"])
    if stored["group"] is not None and frame[stored["group"]].dtype.kind == "O":
        labelled.append(stored["group"])
    numeric = [name for name in frame.columns if name not in labelled]
    frame = frame.astype(dict.fromkeys(numeric, float))
    variables = tuple(stored["variables"])
    censoring = np.zeros((len(frame), len(variables)), dtype=np.int8)
    for key, side in (("below", BELOW), ("above", ABOVE)):
        for name, rows in stored[key].items():
            if min(rows, default=0) < 0:
                raise InputError(f"The rows in {key!r} count from 0.")
            censoring[rows, variables.index(name)] = side
    options = [stored[key] for key in ("log", "sqrt", "logit", "floor")]
    counts = choose_counts(stored["count"], stored["binomial"])
    transforms = {name: choose_transform(name, *options) for name in variables}
    transforms |= {name: counted.link for name, counted in counts.items()}
    for name, table in stored["normal_scores"].items():
        transforms[name] = restored_scores(name, table, transforms[name].floor)
    return Observations.from_cleaned(
        frame,
        censoring,
        coords=tuple(stored["coords"]),
        variables=variables,
        covariates=tuple(stored["covariates"]),
        transforms=transforms,
        counts=counts,
        sd=dict(stored["sd"]),
        lonlat=bool(stored["lonlat"]),
        crs=stored["crs"],
        clock=stored["time"] and Clock(**stored["time"]),
        group=stored["group"],
    )


def _restore(content: dict[str, Any]) -> tuple[Predictor, Estimation]:
    with silenced():
        data = _observations(content["data"])
    model = kinds.decode(content["model"])
    method = {name: name for name in METHODS}[content["method"]]
    detrended = detrend(model, data, content["mean"])
    model.covariance_in(data.space)
    predictor = condition(model, detrended, content["neighbours"], method == "reml")
    # Data that still give the saved likelihood had their warnings when they were first read.
    # With neighbours it would take too long to find that out.
    if content["neighbours"] or not np.isclose(predictor.loglik, float(content["loglik"])):
        _observations(content["data"])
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
        content.get("shrunk") is True,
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
        return _restore(_upgraded(content))
    except kinds.UnknownKindError as error:
        raise InputError(f"Cannot load {path}. {error}") from None
    except KeyError as error:
        raise InputError(f"{path} is damaged: {error} is missing or unknown.") from None
    except (TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
