"""Where to take the next samples: one candidate at a time, each the best given those before."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige.core.covariance.terms import Covariance
from cokrige.core.engines.exact import ExactFactor
from cokrige.core.samples.points import Points
from cokrige.errors import InputError, choose
from cokrige.fitted import columns
from cokrige.fitted.choice import exact_size
from cokrige.fitted.counts import sizes_at
from cokrige.fitted.decisions.criteria import Criterion, MapError, WrongVerdicts
from cokrige.fitted.distributions import Predictive
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.questions import Request
from cokrige.fitted.sites import Sites, Targets, is_polygons, read_targets
from cokrige.observations import Names, as_names
from cokrige.observations.samples import Files
from cokrige.observations.times import refuse_time
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import MOST_DENSE, check_count, check_limit
from cokrige.tables.notes import copy_place, write_notes

MOST_CANDIDATE_VALUES = 20_000
MOST_CHOSEN_VALUES = 2_000

_MOST_PAIRS = 30_000_000
"""A map is thinned evenly until it has this many pairs of its own value and a candidate's."""
_MOST_MAP_VALUES = 10_000
_FLAT = 1e-10
"""A combination of a sample's values is known already if it keeps this share of its variance."""


class Errors(NamedTuple):
    """The errors of cokriging at some points, in a form that gives any of their covariances.

    Attributes:
        explained: Whitened covariances with the data, a column for each point.
        loadings: How each error depends on that of the estimated mean.
    """

    points: Points
    means: Array
    explained: Array
    loadings: Array

    @classmethod
    def at(
        cls, predictor: Predictor, points: Points, covariates: pd.DataFrame, wanted: Covariance
    ) -> "Errors":
        factor = predictor.factor
        assert isinstance(factor, ExactFactor)
        design, offset = predictor.mean_terms(points, covariates)
        explained = factor.whitened_cross(points, wanted)
        weighted = explained.T @ factor.condense(factor.whitened)
        means, loadings = predictor.kriging.regression.applied(weighted, design)
        return cls(points, means + offset, explained, loadings)

    def take(self, rows: Index) -> "Errors":
        points = self.points.take(rows)
        return Errors(points, self.means[rows], self.explained[:, rows], self.loadings[rows])

    def with_(self, other: "Errors", prior: Covariance) -> Array:
        """Return the covariances with the errors at other points, which are in other samples."""
        matrix = prior.between(self.points, other.points)
        matrix -= self.explained.T @ other.explained
        matrix += self.loadings @ other.loadings.T
        return np.asarray(matrix)

    def within(self, prior: Covariance, size: int) -> Array:
        """Return the covariance matrix of each run of `size` points."""
        explained = self.explained.T.reshape(-1, size, len(self.explained))
        loadings = self.loadings.reshape(len(explained), size, -1)
        own = prior.within_groups(self.points, size)
        return np.asarray(own - explained @ explained.mT + loadings @ loadings.mT)


def _sampling_variances(
    predictor: Predictor, name: str, offered: Targets, means: Array, variances: Array
) -> Array:
    """Return the variance that measuring adds at each candidate, beyond the model's nugget."""
    data = predictor.data
    if name not in data.counts:
        known_errors = predictor.detrended.stacked.noise[predictor.detrended.positions[name]]
        uncensored = known_errors[~predictor.detrended.likelihoods[name].indirect]
        return np.full(len(means), np.median(uncensored) if len(uncensored) else 0.0)
    # A count stands for a normal value whose precision is the count's expected information.
    counted = data.counts[name]
    rate, sd = Predictive(means, np.maximum(variances, 0), data.transforms[name]).moments()
    information = rate - rate**2 - sd**2 if counted.binomial else rate
    if (sizes := sizes_at(offered, counted)) is not None:
        information = information * sizes[offered.usable]
    elif counted.column is not None:
        raise InputError(
            f"What a new count of {name!r} tells depends on its {counted.size_name}, so the "
            f"candidates need a column {counted.column!r}."
        )
    return np.asarray(1 / np.maximum(information, 1e-12))


class Candidates:
    """The samples that could be taken, as they stand after those chosen so far."""

    def __init__(self, predictor: Predictor, offered: Targets, measured: Sequence[str]) -> None:
        points = predictor.points_at(offered.sites, measured)
        points = points.take(np.argsort(points.sample, kind="stable"))
        whole, self.size = predictor.covariance, len(measured)
        self._fields = whole.without_nugget()
        self.errors = Errors.at(predictor, points, offered.covariates, whole)
        self._own = self.errors.within(whole, self.size)
        means = self.errors.means.reshape(-1, self.size)
        for number, name in enumerate(measured):
            variances = self._own[:, number, number]
            variances += _sampling_variances(predictor, name, offered, means[:, number], variances)
        self._scale = np.sqrt(whole.within_groups(points.take(slice(self.size)), 1).ravel())
        self._learnt = np.zeros((len(points), 0))

    def whiteners(self) -> Array:
        """Return, for each candidate, W such that W' turns its errors into independent shocks."""
        eigenvalues, vectors = np.linalg.eigh(self._own / np.outer(self._scale, self._scale))
        sd = np.sqrt(np.where(eigenvalues > _FLAT, eigenvalues, np.inf))
        return np.asarray(vectors / sd[:, None, :] / self._scale[:, None])

    def take(self, chosen: int, whitener: Array) -> Array:
        """Take a sample, and return every candidate value's covariances with its shocks."""
        rows = chosen * self.size + np.arange(self.size)
        shared = self.errors.with_(self.errors.take(rows), self._fields)
        shared -= self._learnt @ self._learnt[rows].T
        learnt = shared @ whitener
        self._learnt = np.hstack([self._learnt, learnt])
        runs = learnt.reshape(-1, self.size, self.size)
        self._own -= runs @ runs.mT
        return np.asarray(learnt)


class Map:
    """One variable's map, and how much of its error the chosen samples explain."""

    def __init__(
        self,
        predictor: Predictor,
        request: Request,
        name: str,
        region: Targets,
        candidates: Candidates,
    ) -> None:
        # The map's sites only stand for the region, so they share no micro-scale variation.
        lasting = predictor.lasting(request.predictand)
        white = predictor.white_variance(request.predictand, name)
        points = predictor.points_at(region.sites, [name])
        errors = Errors.at(predictor, points, region.covariates, lasting)
        variances = np.maximum(errors.within(lasting, 1).ravel() + white, 1e-300)
        self.criterion: Criterion = MapError(variances)
        if name in request.thresholds:
            margins = _modelled_limit(request, name) - errors.means
            self.criterion = WrongVerdicts(variances, margins)
        self.explained = np.zeros(len(variances))
        self._shared = errors.with_(candidates.errors, lasting)

    def gains(self, whiteners: Array) -> Array:
        """Return the fall in the loss from taking each candidate next."""
        shared = self._shared.reshape(len(self._shared), len(whiteners), -1)
        further = np.zeros(shared.shape[:2])
        for shock in range(whiteners.shape[2]):
            covariances = np.einsum("mcv,cv->mc", shared, whiteners[:, :, shock])
            further += np.square(covariances, out=covariances)
        return self.criterion.gains(self.explained, further)

    def take(self, chosen: int, whitener: Array, learnt: Array) -> None:
        """Allow for a sample, given what `Candidates.take` returned."""
        size = len(whitener)
        own = self._shared[:, chosen * size : (chosen + 1) * size] @ whitener
        self.explained = self.explained + (own**2).sum(axis=1)
        self._shared -= own @ learnt.T


def _modelled_limit(request: Request, name: str) -> float:
    transform, threshold = request.transforms[name], request.thresholds[name]
    if transform.lower <= threshold < transform.upper:
        limit = float(transform.forward(threshold))
        if np.isfinite(limit):
            return limit
    raise InputError(
        f"Under this model every value of {name!r} is on one side of {threshold:g}, so no sample "
        "can change that verdict. Check the threshold's unit."
    )


def _thinned(region: Targets, most: int) -> Targets:
    """Return at most some number of a map's sites, spread over it as all of them are."""
    count = len(region.sites)
    if count <= most:
        return region
    # Sites that are close in this order are close in space. Each stretch of it gives one.
    order = KDTree(region.sites, leafsize=1).indices
    places = (np.arange(most) + np.random.default_rng(0).random(most)) * count / most
    kept = order[places.astype(int)]
    return region._replace(sites=region.sites[kept], covariates=region.covariates.iloc[kept])


def _exact(predictor: Predictor) -> Predictor:
    """Return the predictor with no neighbours, which lose the covariances of distant errors."""
    if predictor.neighbours is None:
        return predictor
    size = exact_size(predictor.stacked, predictor.covariance)
    advice = "Give the fitted model only the samples in and around the region."
    check_limit(size, MOST_DENSE, "values in the data of a design", advice)
    return dataclasses.replace(predictor, neighbours=None)


def _read(predictor: Predictor, sites: Sites, names: Sequence[str], rasters: Files) -> Targets:
    if is_polygons(sites):
        raise InputError("A design needs sites, not polygons. Make a grid `within` them.")
    targets = read_targets(sites, predictor.detrended, names, rasters)
    predictor.trend.check_classes(targets.covariates, names)
    return targets


def _choose(
    candidates: Candidates, maps: Mapping[str, Map], count: int
) -> tuple[list[int], dict[str, Array]]:
    """Return the candidates in the order chosen, and the columns that say what each brings."""
    order: list[int] = []
    losses = [[own.criterion.reported(own.explained) for own in maps.values()]]
    for _ in range(count):
        whiteners = candidates.whiteners()
        gains = np.sum([own.gains(whiteners) for own in maps.values()], axis=0)
        gains[order] = -np.inf
        # Of candidates that are equal but for rounding, the first is taken on every machine.
        chosen = int(np.argmax(gains >= gains.max() - 1e-9 * abs(gains.max())))
        learnt = candidates.take(chosen, whiteners[chosen])
        for own in maps.values():
            own.take(chosen, whiteners[chosen], learnt)
        order.append(chosen)
        losses.append([own.criterion.reported(own.explained) for own in maps.values()])

    results = {}
    for (name, own), loss in zip(maps.items(), np.transpose(losses), strict=True):
        results[f"{name}_{own.criterion.column}"] = loss[1:]
        results[f"{name}_gain"] = (loss[0] - loss[1:]) / max(loss[0], 1e-300)
    return order, results


def design(
    predictor: Predictor,
    candidates: Sites,
    count: int,
    request: Request,
    *,
    sites: Sites | None,
    measured: Names | None,
    covariates_from: Files,
) -> pd.DataFrame:
    """Return the chosen candidates: see `Fit.design`."""
    data = predictor.data
    refuse_time(data, "A design", "Fit each station's mean over time, and plan from that.")
    judged = list(request.thresholds or request.predictand.variables)
    asked = data.variables if measured is None else dict.fromkeys(as_names(measured))
    taken = [choose("measured variable", name, data.variables) for name in asked or [""]]
    check_count("count", count)
    check_limit(count * len(taken), MOST_CHOSEN_VALUES, "new samples × measured variables")
    predictor = _exact(predictor)

    needed = taken if sites is not None else [*taken, *judged]
    offered = _read(predictor, candidates, needed, covariates_from)
    region = offered if sites is None else _read(predictor, sites, judged, covariates_from)
    if count > len(offered.sites):
        raise InputError(f"{count} sites cannot be chosen from {len(offered.sites)} candidates.")
    values = len(offered.sites) * len(taken)
    advice = "Offer a coarser grid, and give the fine one as the map."
    check_limit(values, MOST_CANDIDATE_VALUES, "candidates × measured variables", advice)
    region = _thinned(region, min(_MOST_PAIRS // values, _MOST_MAP_VALUES) // len(judged))

    pool = Candidates(predictor, offered, taken)
    maps = {name: Map(predictor, request, name, region, pool) for name in judged}
    order, results = _choose(pool, maps, count)

    rows = offered.table.iloc[np.flatnonzero(offered.usable)[order]]
    own = [(str(name), column.array) for name, column in rows.items()]
    table = columns.joined([("order", np.arange(1, count + 1)), *own, *results.items()], rows.index)
    copy_place(offered.coordinates, table)
    write_notes(table, grid=None)
    return table
