"""The table of normal scores: each value gets the normal quantile of its weighted rank."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from cokrige.errors import InputError
from cokrige.observations.declustering import check_decluster, weights_of
from cokrige.observations.measurements import ABOVE, BELOW, Measurements
from cokrige.observations.transforms import NormalScores, Transform
from cokrige.support.arrays import Array

if TYPE_CHECKING:
    from cokrige.observations.samples import Observations

Ends = tuple[float | None, float | None]
"""The least and the greatest value that a variable can take, where the user has stated them."""

_MOST_ROWS = 200
_LEAST_STEP = 1e-5
_LEAST_SHARE = 1e-12
_SETTLED, _MOST_SWEEPS = 1e-10, 2_000
_LEFT_AT_THE_END = 0.1
"""A tail reaches its end with this share of its probability left, which then lies at the end."""
_FARTHEST = 40.0
"""A tail with no end runs to this score, beyond which no probability can be written down."""


class Table(NamedTuple):
    """Values and their scores, both increasing."""

    values: Array
    scores: Array

    def mirrored(self) -> "Table":
        """Return the table of the negated variable, whose lower tail is this one's upper."""
        return Table(-self.values[::-1], -self.scores[::-1])


def _read_ends(name: str, given: Any) -> Ends:
    """Return a variable's entry in the option `tails`, or refuse it."""

    def is_end(end: Any) -> bool:
        is_number = isinstance(end, Real) and not isinstance(end, bool)
        return end is None or (is_number and bool(np.isfinite(end)))

    is_pair = isinstance(given, Sequence | np.ndarray) and len(given) == 2
    if not (is_pair and all(map(is_end, given))):
        raise InputError(
            f"The `tails` of {name!r} are its least and its greatest possible value, each a finite "
            f"number or None, as in (0, None), not {given!r}."
        )
    low, high = (None if end is None else float(end) for end in given)
    return low, high


def choose_ends(
    scored: Sequence[str],
    tails: Mapping[str, Any],
    decluster: Any,
    transforms: Mapping[str, Transform],
) -> dict[str, Ends]:
    """Check the options for normal scores, and return the tails of each variable that has them."""
    check_decluster(decluster)
    if decluster is not True and not scored:
        raise InputError(
            "`decluster` weights normal scores, so name a variable in `normal_scores`."
        )
    for name in tails:
        if name not in scored:
            raise InputError(f"{name!r} has `tails`, so it must be named in `normal_scores` too.")
    for name in scored:
        if label := transforms[name].label:
            raise InputError(f"{name!r} can have only one transform: {label} or `normal_scores`.")
    return {name: _read_ends(name, tails.get(name, (None, None))) for name in scored}


def _shares(levels: Array, measured: Measurements, weights: Array) -> Array:
    """Return the share of the weight below all the measured `levels`, at each, and above all.

    A censored value's weight is spread over its side of its limit, in proportion to the shares
    there. That is Turnbull's estimate, and Kaplan and Meier's if all limits are on one side.
    """
    values, side = measured
    count, weights = len(levels) + 2, weights / weights.sum()
    exact, below, above = side == 0, side == BELOW, side == ABOVE
    known = np.bincount(1 + np.searchsorted(levels, values[exact]), weights[exact], count)
    # Each censored value is filed under the last share that it may belong to, or the first.
    last = np.searchsorted(levels, values[below], side="left")
    first = np.searchsorted(levels, values[above], side="right") + 1
    up_to = np.bincount(last, weights[below], count)
    onwards = np.bincount(first, weights[above], count)

    shares: Array = known.astype(float)
    shares[0], shares[-1] = up_to[0], onwards[-1]
    tiny = np.finfo(float).tiny
    for _ in range(_MOST_SWEEPS):
        from_below = up_to / np.maximum(np.cumsum(shares), tiny)
        from_above = onwards / np.maximum(np.cumsum(shares[::-1])[::-1], tiny)
        spread = shares * (np.cumsum(from_below[::-1])[::-1] + np.cumsum(from_above))
        before, shares = shares, known + spread
        if np.abs(shares - before).sum() < _SETTLED:
            break
    return np.asarray(shares)


def _ranked(measured: Measurements, weights: Array) -> Table:
    """Score each level at the middle of its share, and an outer limit at the edge of its own."""
    values, side = measured
    levels = np.unique(values[side == 0])
    shares = _shares(levels, measured, weights)
    middles = (np.cumsum(shares) - shares / 2)[1:-1]
    # A value that was measured at an outer limit takes that limit's score.
    if shares[0] > 0:
        limit = values[side == BELOW].min()
        inside = levels > limit
        levels, middles = np.r_[limit, levels[inside]], np.r_[shares[0], middles[inside]]
    if shares[-1] > 0:
        limit = values[side == ABOVE].max()
        inside = levels < limit
        levels, middles = np.r_[levels[inside], limit], np.r_[middles[inside], 1 - shares[-1]]
    return Table(levels, special.ndtri(np.clip(middles, _LEAST_SHARE, 1 - _LEAST_SHARE)))


def _thinned(table: Table) -> Table:
    """Keep the first and the last row in each of many equal steps of score, if there are many."""
    values, scores = table
    if len(values) > _MOST_ROWS:
        steps = np.digitize(scores, np.linspace(scores[0], scores[-1], _MOST_ROWS // 2)[1:-1])
        changes = np.diff(steps) > 0
        kept = np.r_[True, changes] | np.r_[changes, True]
        values, scores = values[kept], scores[kept]
    # Values of next to no weight must still have scores of their own.
    ramp = _LEAST_STEP * np.arange(len(scores))
    return Table(values, np.maximum.accumulate(scores - ramp) + ramp)


def _lower_end(table: Table, stated: float | None, bound: float) -> tuple[float, float]:
    """Return the value and the score at which the lower tail ends.

    It runs straight to a `stated` end. Otherwise it keeps the slope of the table's first unit of
    score, unless that would take it to the `bound` too soon.
    """
    value, score = table.values[0], table.scores[0]
    soonest = float(special.ndtri(_LEFT_AT_THE_END * special.ndtr(score)))
    if stated is not None:
        return stated, soonest
    inner = min(score + 1, table.scores[-1])
    slope = (np.interp(inner, table.scores, table.values) - value) / (inner - score)
    farthest = value - slope * (score + _FARTHEST)
    if farthest >= bound:
        return farthest, -_FARTHEST
    return bound, min(soonest, score - (value - bound) / slope)


def _with_lower_tail(table: Table, end: tuple[float, float]) -> Table:
    if end[0] >= table.values[0]:
        return table
    return Table(np.r_[end[0], table.values], np.r_[end[1], table.scores])


def _check_ends(name: str, table: Table, ends: Ends, floor: float) -> None:
    (low, high), least, greatest = ends, table.values[0], table.values[-1]
    if low is not None and np.isfinite(floor) and low != floor:
        raise InputError(
            f"The lower tail of {name!r} ends at its floor of {floor:g}, not at {low:g}. Leave "
            "that end of its `tails` open, or drop the floor."
        )
    if (low is not None and low > least) or (high is not None and high < greatest):
        raise InputError(
            f"The values of {name!r} run from {least:g} to {greatest:g}, which is beyond the ends "
            "of its `tails`. Widen those, or correct the values."
        )


def score_table(
    name: str, measured: Measurements, weights: Array, ends: Ends, floor: float
) -> Table:
    """Return a variable's table of normal scores, with a row for the end of each tail.

    Args:
        name: The variable.
        measured: Its values, of which none is missing.
        weights: A positive weight for each.
        ends: Its stated tails.
        floor: Its floor, or minus infinity.
    """
    table = _ranked(measured, weights)
    if len(table.values) < 2:
        raise InputError(
            f"Normal scores need at least two different values, but {name!r} has only "
            f"{table.values[0]:g}. Leave it out, or give it no transform."
        )
    _check_ends(name, table, ends, floor)
    table, (low, high) = _thinned(table), ends
    is_amount = table.values[0] >= 0 and not np.isfinite(floor)
    lower = _lower_end(table, low, 0.0 if is_amount else floor)
    upper = _lower_end(table.mirrored(), None if high is None else -high, -np.inf)
    return _with_lower_tail(_with_lower_tail(table, lower).mirrored(), upper).mirrored()


def scores_of(data: "Observations", name: str, ends: Ends, decluster: float | str) -> NormalScores:
    """Return the transform of one variable of some cleaned data."""
    rows, floor = data.frame[name].notna().to_numpy(), data.transforms[name].floor
    censoring = data.censoring[rows, data.variables.index(name)]
    measured = Measurements(data.frame[name].to_numpy()[rows], censoring)
    weights, weighting = weights_of(data, rows, decluster)
    values, scores = score_table(name, measured, weights, ends, floor)
    return NormalScores(floor, tuple(values.tolist()), tuple(scores.tolist()), weighting)


def restored_scores(name: str, stored: Mapping[str, Any], floor: float) -> NormalScores:
    """Return a transform that was saved, or refuse a table that has been spoilt."""
    values, scores = (np.array(stored[key], dtype=float) for key in ("values", "scores"))
    is_table = values.ndim == 1 and len(values) > 1 and values.shape == scores.shape
    if not (
        is_table and np.isfinite([values, scores]).all() and np.diff([values, scores]).min() > 0
    ):
        raise InputError(
            f"The normal scores of {name!r} need two lists of increasing numbers, equally long."
        )
    weighting = str(stored["weighting"])
    return NormalScores(floor, tuple(values.tolist()), tuple(scores.tolist()), weighting)
