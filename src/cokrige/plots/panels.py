"""What all figures share: their panels, their colours and their labels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cokrige.errors import InputError, choose, listing, warn
from cokrige.observations import Names, Observations, as_names
from cokrige.observations.measurements import ABOVE, BELOW
from cokrige.support.arrays import Array, Index, Mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 7.5
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Those of Okabe and Ito, which readers with colour blindness can tell apart."""
DASHES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P")
MOST_SHOWN = len(COLOURS)

_LONGEST_LABEL = 28
_LIMITS = {BELOW: ("v", "Below a limit"), ABOVE: ("^", "Above a limit")}


def require(value: object, kind: type | tuple[type, ...], what: str) -> None:
    """Refuse an argument of the wrong kind."""
    if not isinstance(value, kind):
        raise InputError(f"This figure needs {what}, not {type(value).__name__}.")


def shown(variables: Names | None, known: Sequence[str]) -> list[str]:
    """Return the variables that were asked for, or else as many as stay legible."""
    if variables is None:
        if len(known) > MOST_SHOWN:
            warn(
                f"The figure leaves out {listing(known[MOST_SHOWN:])}. "
                "Choose what to show with `variables`."
            )
        return list(known[:MOST_SHOWN])
    if not (names := list(dict.fromkeys(as_names(variables)))):
        raise InputError("Name at least one variable.")
    return [choose("variable", name, known) for name in names]


def panels(
    rows: int, columns: int, height: float, *, width: float = WIDTH, **options: Any
) -> tuple["Figure", Any]:
    """Return a new figure and its two-dimensional array of axes, each row `height` inches high."""
    import matplotlib.pyplot as plt  # Slow to import, and most runs draw nothing.

    size = (width, rows * height + 0.4)
    return plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)


def short(name: str) -> str:
    """Cut a name that would squeeze its panel out of the figure."""
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def number_text(value: float, digits: int = 12) -> str:
    """Write a coordinate in full, such as 5,712,350, to so many significant digits."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.15g}".replace("-", "−")


def modelled_name(transform: str, name: str) -> str:
    """Return a variable's name on its modelled scale, such as "log zinc"."""
    return short(f"{transform} {name}")


def label(axes: Any, **texts: str) -> None:
    """Set the `title`, `xlabel` and so on as plain text: a `$` in a name starts no maths."""
    for what, text in texts.items():
        getattr(axes, f"set_{what}")(text, parse_math=False, fontsize="medium")


def legend(owner: Any, handles: Sequence[Any], texts: Sequence[str], **options: Any) -> None:
    """Add a legend of plain text. Matplotlib would drop a label that starts with `_`."""
    made = owner.legend(handles, ["?"] * len(texts), frameon=False, fontsize="small", **options)
    for entry, text in zip(made.get_texts(), texts, strict=True):
        entry.set(text=text, parse_math=False)


def true_zeros(data: Observations, name: str) -> Mask:
    """Say which samples are zero on a floor of 0, as rain is on a dry day.

    The model takes these as censored, but they were measured, and are below no limit.
    """
    below = data.censoring[:, data.variables.index(name)] == BELOW
    return np.asarray(below & (data.as_predicted(name) == 0) & (data.transforms[name].floor == 0))


def limit_sides(data: Observations, name: str) -> Index:
    """Return -1 for each sample that is below a limit, 1 above, and 0 for a value or a gap."""
    return np.where(true_zeros(data, name), 0, data.censoring[:, data.variables.index(name)])


def mark_censored(axes: Any, points: Array, censoring: Index, size: float, **style: Any) -> None:
    """Draw the censored ones of some points as open triangles, which point towards the value."""
    style = {"facecolors": "none", "edgecolors": "0.25", "linewidths": 0.6, "zorder": 3} | style
    for side, (marker, meaning) in _LIMITS.items():
        if (own := censoring == side).any():
            axes.scatter(*points[own].T, s=size, marker=marker, gid=meaning, **style)


def explain_censored(figure: "Figure") -> None:
    """Add a key to the triangles, if the figure has any."""
    from matplotlib.lines import Line2D

    drawn = {each.get_gid() for axes in figure.axes for each in axes.collections}
    style: dict[str, Any] = {"linestyle": "", "color": "0.25", "markerfacecolor": "none"}
    keys = {
        text: Line2D([], [], marker=m, **style) for m, text in _LIMITS.values() if text in drawn
    }
    if keys:
        legend(figure, list(keys.values()), list(keys), loc="outside lower center", ncols=2)


def dot_size(count: int) -> float:
    """Return the area of a marker, in points², at which this many do not hide each other."""
    return float(np.clip(3000 / max(count, 1), 0.5, 18))
