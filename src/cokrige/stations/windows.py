"""c'C⁻¹c, by which the data reduce the variance of targets at any places and times.

The targets of a *window* lie between two times. Outside it, their covariances with the data only
fade. So one matrix stands for all earlier values and one for all later ones, and only the values
inside the window are filtered for each target.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cokrige.stations.filter import Filter
from cokrige.support.arrays import Array


class Window(NamedTuple):
    """Some targets.

    Attributes:
        first: The place in the record of the first time that is not before any of theirs.
        stop: That of the first time that is after all of theirs.
        cross: Gives their covariances with the state at a time, by layer, cell and target.
        errors: A sparse matrix of their covariances with the values' errors, if they have any.
    """

    first: int
    stop: int
    cross: Callable[[float], Array]
    errors: Any = None


def _products(left: Array, right: Array, size: int) -> Array:
    """Return left'right within each run of `size` columns."""
    if size == 1:
        return np.asarray(np.einsum("it,it->t", left, right)).reshape(-1, 1, 1)
    left, right = (each.T.reshape(-1, size, len(each)) for each in (left, right))
    return np.asarray(np.ascontiguousarray(left) @ np.ascontiguousarray(right).mT)


def _earlier_information(kalman: Filter) -> Iterator[Array]:
    """Yield for each time Ω, for which it and all earlier times take KΩK off the state's K."""
    information = np.zeros((kalman.size, kalman.size))
    for number, step in enumerate(kalman.record.steps):
        kalman.fade(information, number)
        unknown = -kalman.priors[step.cell] @ information
        unknown.reshape(-1, kalman.layers, kalman.cells)[np.arange(len(unknown)), :, step.cell] += 1
        whitened = kalman.whiteners[number] @ unknown
        information += whitened.T @ whitened
        yield information


def _through(
    kalman: Filter, window: Window, earlier: Array | None, size: int
) -> tuple[Array, Array]:
    """Return what the values up to a window's end explain, and the covariances that they leave.

    Those are the covariances of the targets' errors with the state at the next time.
    """
    times, steps = kalman.record.times, kalman.record.steps
    cross = window.cross(times[max(window.first - 1, 0)]).reshape(kalman.size, -1)
    weighted = np.zeros(cross.shape) if earlier is None else earlier @ cross
    explained = _products(cross, weighted, size)
    state = kalman.system.fields @ kalman.by_layer(weighted)
    for number in range(window.first, window.stop):
        values = steps[number].pick(window.cross(times[number]))
        if window.errors is not None:
            values += window.errors[steps[number].rows].toarray()
        _, whitened = kalman.advance(state, number, values)
        explained += _products(whitened, whitened, size)
    if window.stop < len(times):
        state = window.cross(times[window.stop]) - kalman.kept[window.stop][:, None, None] * state
    return explained, state.reshape(kalman.size, -1)


def explain(kalman: Filter, windows: Sequence[Window], size: int) -> list[Array]:
    """Return c'C⁻¹c within each run of `size` targets, for each window."""
    found: dict[int, Array] = {}
    waiting: dict[int, list[tuple[int, Array]]] = {}
    forwards, earlier, passed = _earlier_information(kalman), None, 0
    for place, window in sorted(enumerate(windows), key=lambda pair: pair[1].first):
        while passed < window.first:
            earlier, passed = next(forwards), passed + 1
        found[place], left = _through(kalman, window, earlier, size)
        if window.stop < len(kalman.record.times):
            waiting.setdefault(window.stop, []).append((place, left))
    backwards = kalman.backwards()
    while waiting:
        now = next(backwards)
        for place, left in waiting.pop(now.number, []):
            found[place] += _products(left, now.information @ left, size)
    return [found[place] for place in range(len(windows))]
