"""Quasi-Newton acceleration of EM, after Jamshidian & Jennrich (1997).

The closed-form step of (18) and (20) is the score times the inverse of the information that the
complete data would hold. That is more than the data do hold, so the step is too short. Earlier
steps show by how much, and limited-memory BFGS turns them into a correction. ψ follows the
score of the data's own likelihood, as in ECME (Liu & Rubin, 1994), so no R is ever inverted.
"""

import itertools
from collections import deque
from collections.abc import Generator

import numpy as np

from cokrige.core.estimators.em.steps import Expectation, expect
from cokrige.core.parameters.roles import Role
from cokrige.support.arrays import Array

Iterations = Generator[Expectation, None, bool]
"""Yields the state after each iteration, and returns whether the last is a maximum."""

_MEMORY = 60
_PATIENCE = 5
_NEGLIGIBLE = 2e-5
_LONGEST = 1.5
_FLOOR = 0.1
_SAME_RANGE = 0.05
_SECOND_CLIMB = 200


def _scaled(state: Expectation, score: Array) -> Array:
    """Multiply a score by the inverse information of the complete data.

    That vanishes as a V nears a singular matrix, where EM stalls, so it is given a floor.
    """
    unknowns = state.unknowns
    slopes, shape = unknowns.split(score)
    steps = []
    for sill, factor, slope in zip(unknowns.sills, state.factors, slopes, strict=True):
        metric = factor @ factor.T + _FLOOR * np.eye(len(factor))
        steps.append(metric @ (slope * sill.free) / (2 * sill.count))
    return unknowns.join(steps, shape / len(unknowns.points))


def _quasi_newton_step(state: Expectation, history: deque[tuple[Array, Array]]) -> Array:
    """Return the step, given each earlier step with the fall in the score along it."""
    score, shares = state.score, []
    for step, fall in reversed(history):
        shares.append(step @ score / (step @ fall))
        score = score - shares[-1] * fall
    step, fall = history[-1]
    direction = _scaled(state, score) * (step @ fall) / (fall @ _scaled(state, fall))
    for (step, fall), share in zip(history, reversed(shares), strict=True):
        direction += (share - fall @ direction / (step @ fall)) * step
    return direction


def _line_search(state: Expectation, direction: Array) -> Expectation | None:
    """Return a state with a higher likelihood along a direction, if one can be found."""
    slope = float(state.score @ direction)
    if not slope > 1e-13:
        return None
    longest = _LONGEST / float(np.abs(direction).max())
    best, length, shortened = None, min(1.0, longest), False
    for _ in range(12):
        trial = expect(state.unknowns, state.vector + length * direction)
        gain = -np.inf if trial is None else trial.loglik - state.loglik
        if trial is None or gain < 1e-4 * length * slope:
            if best is not None:
                break
            length *= max(0.1, 0.5 * slope * length / (slope * length - gain))
            shortened = True
        elif best is not None and trial.loglik <= best.loglik:
            break
        else:
            best = trial
            if shortened or length >= longest or gain < 0.9 * length * slope:
                break
            length = min(4 * length, longest)
    return best


def _with_rank_raised(state: Expectation) -> Expectation | None:
    """Return a better state with variance added to a V in its most promising direction.

    EM never raises the rank of a V, and barely moves one that is nearly singular, even where
    the likelihood would rise. At a maximum no S(R) has a positive eigenvalue.
    """
    for k, (sill, slope) in enumerate(zip(state.unknowns.sills, state.slopes, strict=True)):
        rates, directions = np.linalg.eigh(sill.unit.T @ slope @ sill.unit * sill.free / 2)
        factor, added = state.factors[k], np.outer(directions[:, -1], directions[:, -1])
        for amount in 0.1 ** np.arange(1, 7):
            if amount * rates[-1] < 50 * _NEGLIGIBLE:
                break
            factors = list(state.factors)
            factors[k] = sill.moved(np.eye(len(factor)), factor @ factor.T + amount * added)
            trial = expect(state.unknowns, state.unknowns.join(factors, state.shape))
            if trial is not None and trial.loglik > state.loglik + _NEGLIGIBLE:
                return trial
    return None


def _climb(state: Expectation) -> Generator[Expectation, None, tuple[Expectation, bool]]:
    """Iterate until several steps gain next to nothing, and nothing more is in prospect."""
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    recent = deque([state.loglik], maxlen=_PATIENCE + 1)
    while True:
        if history:
            direction = _quasi_newton_step(state, history)
        else:
            direction = state.update() - state.vector
            shapes = slice(len(direction) - len(state.shape), None)
            direction[shapes] = _scaled(state, state.score)[shapes]
        prospect = state.score @ direction / 2
        settled = len(recent) > _PATIENCE and recent[-1] - recent[0] + prospect < _NEGLIGIBLE
        new = None if settled else _line_search(state, direction)
        if new is not None:
            step, fall = new.vector - state.vector, state.score - new.score
            if step @ fall > 1e-10 * np.linalg.norm(step) * np.linalg.norm(fall):
                history.append((step, fall))
        elif history and not settled:
            history.clear()
            continue
        elif (new := _with_rank_raised(state)) is None:
            return state, bool(prospect < _NEGLIGIBLE)
        else:
            history.clear()
        state = new
        recent.append(state.loglik)
        yield state


def _with_ranges_apart(state: Expectation) -> Expectation | None:
    """Return a better state, by climbing again with two ranges that had met set apart.

    Where ranges meet, variance passes between their structures for nothing, and a climb can stall
    on that ridge.
    """
    unknowns, values = state.unknowns, state.model.parameters
    ranges = [name for name, slot in unknowns.shapes.slots.items() if slot.role is Role.RANGE]
    for shorter, longer in itertools.combinations(ranges, 2):
        if not np.isclose(values[shorter], values[longer], rtol=_SAME_RANGE, atol=0):
            continue
        shape = state.shape.copy()
        shape[unknowns.shapes.places[shorter]] -= 0.5
        shape[unknowns.shapes.places[longer]] += 0.5
        if (start := expect(unknowns, unknowns.join(state.factors, shape))) is not None:
            top = start
            for step in itertools.islice(_climb(start), _SECOND_CLIMB):
                top = step
            if top.loglik > state.loglik + 50 * _NEGLIGIBLE:
                return top
    return None


def accelerated_steps(state: Expectation) -> Iterations:
    """Climb to a maximum, past any ridge on the way."""
    while True:
        state, converged = yield from _climb(state)
        if (better := _with_ranges_apart(state)) is None:
            return converged
        state = better
        yield state
