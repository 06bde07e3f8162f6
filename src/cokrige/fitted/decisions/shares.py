"""How much of a map is above each threshold, and the mean there, from joint draws."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige import tables
from cokrige.errors import InputError, warn
from cokrige.fitted import columns, drawing
from cokrige.fitted.choice import Neighbours
from cokrige.fitted.decisions.extents import Extents, extents
from cokrige.fitted.predictor import Predictor, chosen_variables
from cokrige.fitted.questions import Request
from cokrige.fitted.sites import Sites
from cokrige.observations.repeats import group_rows
from cokrige.observations.samples import Files
from cokrige.stations.network import split_by
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import MOST_RESULTS, check_count, check_limit

Thresholds: TypeAlias = float | Sequence[float] | Mapping[str, float | Sequence[float]]

ANY = "any"
"""What stands in place of a variable's name, on the row for any of the thresholds."""

_MOST_VALUES_DRAWN = 2_000_000_000
_MOST_THRESHOLDS = 1_000
_NUMBERS_AT_ONCE = 20_000_000


def _read_thresholds(predictor: Predictor, threshold: Thresholds) -> dict[str, list[float]]:
    """Return the distinct thresholds of each variable that has some, in increasing order."""
    if not isinstance(threshold, Mapping):
        names = predictor.model.observed
        if len(names) > 1:
            example = {names[0]: threshold}
            raise InputError(f"Say which variable each threshold is for, as in {example!r}.")
        threshold = {names[0]: threshold}
    found = {}
    for name, given in threshold.items():
        (name,) = chosen_variables(predictor.model, [name])
        values = np.array(given, dtype=object).ravel()
        check_limit(len(values), _MOST_THRESHOLDS, "thresholds for a variable")
        found[name] = sorted({columns.check_thresholds({name: v}, [name])[name] for v in values})
    if not found or not all(found.values()):
        raise InputError("A summary needs at least one threshold for each variable that it names.")
    return found


def _check_draws(draws: int, interval: float) -> None:
    """Refuse too few draws to have one beyond each end of the interval."""
    columns.check_interval(interval if interval is not None else np.nan)
    fewest = int(np.ceil(np.round(2 / (1 - interval) - 1, 6)))
    if check_count("draws", draws) < fewest:
        raise InputError(f"An interval of {interval:g} needs at least {fewest} draws, not {draws}.")


def _parts(plan: drawing.Drawing, time: str | None, by: str | None) -> pd.DataFrame:
    """Return, for each usable row, the labels of the part of the map that it is in."""
    targets = plan.question.targets
    labels = pd.DataFrame(index=targets.table.index)
    if time is not None:
        labels[time] = targets.coordinates[time].array
    if by is not None:
        column = tables.find_column(targets.table, by)
        labels[column] = targets.table[column].array
    return labels[targets.usable].reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Summary:
    """What `Fit.summarise` is asked, checked.

    Attributes:
        labels: A row for each part of the map that is summarised alone.
        members: Each part's places among the usable rows.
    """

    plan: drawing.Drawing
    thresholds: dict[str, list[float]]
    any_exceedance: bool
    interval: float
    extents: Extents
    labels: pd.DataFrame
    members: list[Index]

    @classmethod
    def checked(
        cls,
        predictor: Predictor,
        sites: Sites,
        threshold: Thresholds,
        *,
        any_exceedance: bool,
        by: str | None,
        block: ArrayLike | None,
        cell: ArrayLike | None,
        target: str,
        interval: float,
        draws: int,
        neighbours: Neighbours,
        covariates_from: Files,
        times: Sequence[Any] | None,
    ) -> Self:
        """Read a user's options and places, with every warning about them."""
        thresholds = _read_thresholds(predictor, threshold)
        _check_draws(draws, interval)
        if any_exceedance and any(len(own) > 1 for own in thresholds.values()):
            raise InputError("`any_exceedance` needs a single threshold for each variable.")
        if any_exceedance and ANY in thresholds:
            raise InputError(f"`any_exceedance` adds a row named {ANY!r}. Rename that variable.")
        request = Request.checked(predictor, list(thresholds), target=target)
        plan = drawing.plan(
            predictor,
            sites,
            request,
            block=block,
            covariates_from=covariates_from,
            times=times,
            neighbours=neighbours,
        )
        advice = "Use a coarser grid, or fewer draws."
        check_limit(plan.size * draws, _MOST_VALUES_DRAWN, "sites × variables × draws", advice)

        parts = _parts(plan, predictor.data.time, by)
        codes = [pd.factorize(own, sort=False)[0] for _, own in parts.items()]
        members = split_by(group_rows(np.column_stack([np.zeros(len(parts)), *codes])))
        count = len(members) * sum(map(len, thresholds.values()))
        check_limit(count * draws, MOST_RESULTS, "parts × thresholds × draws")
        labels = parts.iloc[[own[0] for own in members]]
        _warn_if_repeated(plan, members)
        sizes = extents(plan.question, predictor.data.space, cell)
        return cls(plan, thresholds, any_exceedance, interval, sizes, labels, members)

    def batches(self, predictor: Predictor, draws: int, seed: int) -> Iterator[Array]:
        """Yield one predictor's draws, as many at a time as fit in memory."""
        rng = np.random.default_rng(check_count("seed", seed, 0))
        step = max(1, _NUMBERS_AT_ONCE // self.plan.size)
        for start in range(0, draws, step):
            yield self.plan.values(predictor, min(step, draws - start), rng)

    def _totals(self, values: Array, sizes: Array) -> Array:
        """Return the whole extent, the extent above and the amount above, by threshold and draw."""
        # A region that lacks a covariate has no draws, and is no part of the whole.
        known = np.isfinite(values).all(axis=(0, 2))
        values, sizes = values[:, known], sizes[known]
        rows, anywhere = [], np.zeros(values.shape[1:], dtype=bool)
        for own, thresholds in zip(values, self.thresholds.values(), strict=True):
            for threshold in thresholds:
                above = own > threshold
                rows.append([sizes @ above, sizes @ (own * above)])
                anywhere |= above
        if self.any_exceedance:
            rows.append([sizes @ anywhere, np.full(values.shape[2], np.nan)])
        extent, amount = np.stack(rows, axis=1)
        return np.stack([np.full(extent.shape, sizes.sum()), extent, amount])

    def _described(self, name: str, estimate: Array, draws: Array) -> dict[str, Array]:
        """Return an estimate's column, and the columns of its interval from the known draws."""
        levels = [(1 - self.interval) / 2, (1 + self.interval) / 2]
        ends = np.full((2, len(draws)), np.nan)
        for row, own in enumerate(draws):
            if len(known := own[np.isfinite(own)]):
                # With this rule a further draw falls between the ends with just that chance.
                ends[:, row] = np.quantile(known, levels, method="weibull")
        return {name: estimate, f"{name}_lower": ends[0], f"{name}_upper": ends[1]}

    def table(self, batches: Iterable[Array]) -> pd.DataFrame:
        """Summarise draws, which come in batches as `Drawing.values` gives them."""
        rows, sizes = np.flatnonzero(self.plan.question.targets.usable), self.extents.sizes
        totals = [
            np.hstack([self._totals(values[:, rows[own]], sizes[own]) for own in self.members])
            for values in batches
        ]
        whole, extent, amount = np.concatenate(totals, axis=2)
        with np.errstate(invalid="ignore"):
            share, mean_above = extent / whole, amount / extent
            pooled = amount.sum(axis=1) / extent.sum(axis=1)
        results = self._described("share", share.mean(axis=1), share)
        if self.extents.name is not None:
            results |= self._described(self.extents.name, extent.mean(axis=1), extent)
        results |= self._described("mean_above", pooled, mean_above)

        asked = [(name, value) for name, own in self.thresholds.items() for value in own]
        asked += [(ANY, np.nan)] * self.any_exceedance
        names, values = zip(*asked * len(self.members), strict=True)
        labels = self.labels.iloc[np.arange(len(self.members)).repeat(len(asked))]
        keys = [(str(name), column.array) for name, column in labels.items()]
        return columns.joined([*keys, ("variable", names), ("threshold", values), *results.items()])


def _warn_if_repeated(plan: drawing.Drawing, members: Sequence[Index]) -> None:
    """Warn if a part of the map lists a site twice, which would count its cell twice."""
    targets = plan.question.targets
    if not targets.coordinates.shape[1]:
        return
    repeated = np.zeros_like(targets.usable)
    rows = np.flatnonzero(targets.usable)
    for own in members:
        repeated[rows[own]] = pd.DataFrame(targets.sites[own]).duplicated().to_numpy()
    if repeated.any():
        warn(
            f"The site in {tables.name_rows(targets.coordinates, repeated)} is listed before, so "
            "its cell counts twice. List each site once."
        )
