"""What a table remembers besides its cells. No other module touches `DataFrame.attrs`.

Notes travel with a DataFrame through the user's own code, which may make them stale. So they are
only defaults: `locate` settles where the sites are, and writes its answer over the old notes.
"""

from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from cokrige.tables.grids import Grid

_NAMES = ("coords", "spare", "variables", "covariates")
_PLACE = ("coords", "crs", "grid", "time")


@dataclass(frozen=True)
class Notes:
    """A table's notes. Each is kept as plain data, under its own name, in `attrs`.

    Attributes:
        coords: The columns that hold the table's own sites, east first.
        crs: The reference system of those columns.
        grid: The raster whose cells the rows are.
        time: The column that holds the time of each row of a result.
        spare: Columns that came from a geometry and are not in use, such as a height.
        variables: The columns that a long table's results became.
        covariates: The columns that were looked up in rasters.
        decimal: The decimal mark of the file, for columns that were kept as text.
        doubtful: The marks that might part either decimals or thousands in that file.
        merged: By column, two spellings in the file that were read as one number.
    """

    coords: tuple[str, ...] = ()
    crs: str | None = None
    grid: Grid | None = None
    time: str | None = None
    spare: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    decimal: str | None = None
    doubtful: str = ","
    merged: dict[str, list[str]] = field(default_factory=dict)


def read_notes(frame: pd.DataFrame) -> Notes:
    """Give a table's notes, with defaults for those that it lacks."""
    keys = [each.name for each in fields(Notes)]
    found = {key: frame.attrs[key] for key in keys if frame.attrs.get(key) is not None}
    found |= {key: tuple(found[key]) for key in _NAMES if key in found}
    if "grid" in found:
        found["grid"] = Grid(**found["grid"])
    return Notes(**found)


def write_notes(frame: pd.DataFrame, **notes: Any) -> None:
    """Set some of a table's notes, named as in `Notes`, and keep the others."""
    Notes(**notes)  # This refuses an unknown name.
    notes |= {key: list(notes[key]) for key in _NAMES if key in notes}
    frame.attrs = dict([*frame.attrs.items(), *notes.items()])
    if notes.get("grid") is not None:
        frame.attrs["grid"] = notes["grid"].to_dict()
    elif "grid" in notes:
        del frame.attrs["grid"]


def copy_notes(source: pd.DataFrame, target: pd.DataFrame) -> None:
    """Give `target` all the notes of `source`, and the user's own attributes with them."""
    target.attrs = dict(source.attrs)


def copy_place(source: pd.DataFrame, target: pd.DataFrame) -> None:
    """Give `target` only the notes that say where `source` is, which `write_table` needs."""
    target.attrs = {key: source.attrs[key] for key in _PLACE if key in source.attrs}


def drop_notes(frame: pd.DataFrame) -> None:
    """Make a table forget its notes."""
    frame.attrs = {}
