"""What one panel of a map shows: a column of a table, with the colours that suit it."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cokrige.errors import InputError
from cokrige.observations import Observations
from cokrige.plots.canvas import CLASS_COLOURS, Palette
from cokrige.support.arrays import Array

# Pale yellow is 0, so grey tells it from a place with no value.
_PROBABILITY = Palette("magma_r", limits=(0.0, 1.0), background="0.85")
_IN_OWN_UNITS = ("mean", "sd", "median", "lower", "upper")
_ROUNDING = 1e-9


class Theme(NamedTuple):
    """A column, ready to draw.

    Attributes:
        title: What the panel is called.
        values: A number for each row of the table.
        palette: Their colours.
        variable: The variable that the column describes, if it is named as `predict` names them.
        statistic: The rest of that name, such as `"sd"`.
    """

    title: str
    values: Array
    palette: Palette
    variable: str
    statistic: str


def read_theme(
    table: pd.DataFrame, column: str, data: Observations | None, probabilities: Sequence[str] = ()
) -> Theme:
    """Read a column of numbers or of classes, and choose its colours."""
    cells = table[column].infer_objects()
    variable, _, statistic = column.rpartition("_")
    title = textwrap.fill(column, 28, max_lines=3, placeholder="…")
    if column not in probabilities and cells.dtype.kind not in "iuf":
        codes, classes = _classes(cells)
        return Theme(title, codes, Palette(classes=classes), variable, statistic)
    if cells.dtype.kind not in "biuf":
        raise InputError(f"The column {column!r} holds no numbers, so it is no probability.")
    values = cells.to_numpy(float, na_value=np.nan)
    outside = values[(values < -_ROUNDING) | (values > 1 + _ROUNDING)]
    if column in probabilities and len(outside):
        raise InputError(f"A probability lies between 0 and 1, but {column!r} has {outside[0]:g}.")
    if column in probabilities or (statistic == "exceedance" and not len(outside)):
        return Theme(title, values, _PROBABILITY, variable, statistic)
    # Any transform leaves a median. Only the data tell which it was.
    logged = f"{variable}_median" in table and (data is None or variable in data.log)
    positive = statistic in _IN_OWN_UNITS and not (values <= 0).any()
    colours = "cividis" if statistic == "sd" else "viridis"
    palette = Palette(colours, "log" if logged and positive else "linear")
    return Theme(title, values, palette, variable, statistic)


def _classes(cells: "pd.Series[str]") -> tuple[Array, tuple[str, ...]]:
    """Number the classes of a column of text or of truth values, and return their names too."""
    if pd.api.types.infer_dtype(cells) == "boolean":
        # False and True keep their colours, even on a map that has only one of them.
        return np.where(cells.isna(), np.nan, cells.isin([True])), ("False", "True")
    classes = pd.Categorical(cells if cells.dtype == "category" else cells.astype("string"))
    if len(classes.categories) > len(CLASS_COLOURS):
        raise InputError(
            f"The column {cells.name!r} is not numeric, and its {len(classes.categories):,} "
            f"classes are more than the {len(CLASS_COLOURS)} that colours can tell apart. Merge "
            "some, or convert it to numbers."
        )
    codes = np.where(classes.codes < 0, np.nan, classes.codes)
    return codes, tuple(map(str, classes.categories))
