"""The search for a model's shifts: it starts at the scan's best peak, and then tries the others.

A likelihood has a summit at each shift where two variables happen to match, and a climb finds only
the nearest. So the number of starts does not govern this search.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import stats

from cokrige.core.estimators.scan import STEPS_APART, Peak, ShiftScan
from cokrige.core.models.base import Model
from cokrige.core.parameters.free import FreeParameters
from cokrige.core.parameters.roles import Role
from cokrige.errors import InputError
from cokrige.support.arrays import Array

Pair = tuple[int, int]
Result = TypeVar("Result")

RIVAL_SHIFT = "Two shifts fit about equally well"

_LEAST_SHARE = 0.5
"""A peak is a candidate if it has this share of the best peak's evidence."""
_MOST_CLIMBS = 4
_TIE = 0.01
_DESIGNED_STARTS = 2
"""The first start is the given one, and the second has rough fields and small nuggets."""
_MOST_REGAINED = 8.0
"""The log-likelihood that a climb may hope to gain, after only the shift has been moved."""


class Lags:
    """Suggests to a model the shift between two variables, and their correlation there.

    Args:
        scan: The evidence for shifts.
        model: The model. Where it fixes a coordinate of a shift, the suggestions keep to that.
    """

    def __init__(self, scan: ShiftScan, model: Model) -> None:
        self.scan = scan
        self._given = model.shifted_pairs(scan.dimension)
        self._peaks: dict[Pair, list[Peak]] = {}

    @property
    def free_pairs(self) -> list[Pair]:
        """The pairs of variables whose shift is to be estimated."""
        return [pair for pair, shift in self._given.items() if None in shift]

    def peaks(self, pair: Pair) -> list[Peak]:
        """Return the peaks of the evidence, the best first."""
        if pair not in self._peaks:
            self._peaks[pair] = self.scan(*pair).peaks(self._given.get(pair, ()))
        return self._peaks[pair]

    def __call__(self, parent: int, child: int) -> tuple[Array, float]:
        best = self.peaks((parent, child))[0]
        return best.shift, best.correlation


@dataclass(frozen=True, eq=False)
class Summit(Generic[Result]):
    """A local maximum of the likelihood, with the `result` of the climb that reached it."""

    model: Model
    loglik: float
    result: Result


class _Move(NamedTuple):
    """A move of one pair's shift to a peak, and the log-likelihood on arrival."""

    pair: Pair
    rank: int
    vector: Array
    loglik: float


def _shifts(model: Model, lags: Lags) -> dict[Pair, Array]:
    shifts = model.shifted_pairs(lags.scan.dimension)
    return {pair: np.array(shifts[pair], dtype=float) for pair in lags.free_pairs}


def _moved(free: FreeParameters[Model], vector: Array, pair: Pair, peak: Peak) -> Array:
    """Return a vector in which one pair has the shift and the correlation of a peak."""

    scale = free.scale

    def start(shift: Array, correlation: float) -> Array:
        def lag(parent: int, child: int) -> tuple[Array, float]:
            return (shift, correlation) if (parent, child) == pair else scale.lag(parent, child)

        return FreeParameters(free.model, scale.but(lag=lag)).start

    # The pair's own coordinates are those that change with what is suggested for it.
    aside = np.full_like(peak.shift, scale.spacing / scale.space.unit)
    own = ~np.isclose(start(-aside, 0.1), start(aside, 0.5))
    return np.where(own, start(peak.shift, peak.correlation), vector)


def _moves(
    free: FreeParameters[Model],
    lags: Lags,
    best: Model,
    visited: set[tuple[Pair, int]],
    loglik: Callable[[Model], float],
) -> list[_Move]:
    """Return the moves from the best model so far to peaks not yet visited, the best first."""
    vector, moves = free.encode(best.parameters), []
    for pair in lags.free_pairs:
        peaks = lags.peaks(pair)
        for rank, peak in enumerate(peaks):
            if (pair, rank) in visited or peak.evidence < _LEAST_SHARE * peaks[0].evidence:
                continue
            moved = _moved(free, vector, pair, peak)
            try:
                moves.append(_Move(pair, rank, moved, loglik(free.build(moved))))
            except (InputError, np.linalg.LinAlgError):
                continue  # The model is singular or invalid there.
    return sorted(moves, key=lambda move: -move.loglik)


def _start_after(free: FreeParameters[Model], best: Model, move: _Move) -> dict[str, Any]:
    """Return where to climb from after a move.

    Apertures start afresh, since they suited the old shift. So does a parameter on a boundary,
    where it would stay for lack of a gradient.
    """
    vector, stuck = move.vector.copy(), free.boundaries(best)
    for name, slot in free.slots.items():
        if slot.role is Role.APERTURE or name in stuck:
            vector[free.places[name]] = free.start[free.places[name]]
    values = free.build(vector).parameters
    return {name: values[name] for name in free.slots}


def _apart(one: Array, other: Array, steps: Array) -> bool:
    """Whether two shifts are far enough apart, in the scan's steps, to count as different."""
    return bool(np.linalg.norm((one - other) / steps) > STEPS_APART)


def _peaks_reached(model: Model, lags: Lags) -> set[tuple[Pair, int]]:
    """Return each pair, with the rank of any of its peaks at which a model's shift lies."""
    return {
        (pair, rank)
        for pair, shift in _shifts(model, lags).items()
        for rank, peak in enumerate(lags.peaks(pair))
        if not _apart(shift, peak.shift, lags.scan(*pair).steps)
    }


def shift_is_started(free: FreeParameters[Model]) -> bool:
    """Whether a shift has a starting value of the user's, in place of the scan's."""
    places = [free.places[name] for name, slot in free.slots.items() if slot.role is Role.SHIFT]
    return any((free.start[each] != free.encode({})[each]).any() for each in places)


def find_summits(
    free: FreeParameters[Model],
    first: Summit[Result],
    climb: Callable[[Mapping[str, Any], int], Summit[Result]],
    loglik: Callable[[Model], float],
    starts: int,
) -> list[Summit[Result]]:
    """Climb from each further peak of the scan that may lead as high as the best summit so far.

    Args:
        free: The model's free parameters.
        first: The summit that was reached from the best peaks.
        climb: Climbs from some starting values by name, with a number of starts about them.
        loglik: Gives the log-likelihood of a complete model.
        starts: The number of starts that led to `first`. A further peak that wins gets as many.

    Returns:
        The summits, the highest first. A model with no shift to estimate has only `first`.
    """
    lags = free.scale.lag
    assert isinstance(lags, Lags)
    # A climb may leave the peak that it starts from, before the other parameters have settled.
    visited = _peaks_reached(first.model, lags)
    best = first
    others: list[Summit[Result]] = []
    moves = _moves(free, lags, best.model, visited, loglik)
    while moves and moves[0].loglik > best.loglik - _MOST_REGAINED and len(others) < _MOST_CLIMBS:
        summit = climb(_start_after(free, best.model, moves[0]), 1)
        visited |= {(moves[0].pair, moves[0].rank)} | _peaks_reached(summit.model, lags)
        # A tie goes to the earlier summit, so that rounding does not choose.
        if summit.loglik > best.loglik + _TIE:
            best, summit = summit, best
            moves = _moves(free, lags, best.model, visited, loglik)
        moves = [move for move in moves if (move.pair, move.rank) not in visited]
        others.append(summit)
    # The starts that were tried at the best peak say little about another shift.
    at_best_peaks = {(pair, 0) for pair in lags.free_pairs} <= _peaks_reached(best.model, lags)
    if starts > 1 and not (best is first and at_best_peaks):
        values = {name: best.model.parameters[name] for name in free.slots}
        again = climb(values, _DESIGNED_STARTS if best is first else starts)
        if again.loglik > best.loglik + (_TIE if best is first else -_TIE):
            best, others = again, [*others, best]
    return [best, *sorted(others, key=lambda summit: -summit.loglik)]


def _written(shift: Array, steps: Array) -> str:
    """Write a shift to about a tenth of the scan's step."""
    places = np.maximum(0, np.ceil(-np.log10(steps)) + 1).astype(int)
    return "(" + ", ".join(f"{x:z.{n}f}" for x, n in zip(shift, places, strict=True)) + ")"


def rival_remarks(free: FreeParameters[Model], summits: list[Summit[Result]]) -> list[str]:
    """Name, for each pair of variables, the highest other summit that the data cannot rule out.

    That is one with another shift, which lies in the 95% region of the likelihood ratio.
    """
    lags, (best, *others) = free.scale.lag, summits
    assert isinstance(lags, Lags)
    margin = stats.chi2.ppf(0.95, lags.scan.dimension) / 2
    remarks = []
    for pair, shift in _shifts(best.model, lags).items():
        steps = lags.scan(*pair).steps
        for other in others:
            rival, gap = _shifts(other.model, lags)[pair], max(best.loglik - other.loglik, 0)
            if gap < margin and _apart(shift, rival, steps):
                parent, child = (best.model.variables[number] for number in pair)
                remarks.append(
                    f"{RIVAL_SHIFT} for {parent!r} -> {child!r}. The best is "
                    f"{_written(shift, steps)}, but the log-likelihood is only {gap:.1f} lower at "
                    f"{_written(rival, steps)}, which no standard error shows. Report both, or "
                    "fit a model with no shift. cokrige.plots.shifts maps the evidence."
                )
                break
    return remarks
