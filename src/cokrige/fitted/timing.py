"""From the places and the times that a user names to the question that they ask."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.errors import InputError, choose, listing
from cokrige.fitted import columns
from cokrige.fitted.averages.periods import OverPeriods, Period
from cokrige.fitted.averages.regions import Offsets, Regions
from cokrige.fitted.averages.results import OverRegions, Rasters
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.questions import AtSites, Question
from cokrige.fitted.sites import Sites, is_polygons, read_sites
from cokrige.observations.repeats import group_rows
from cokrige.observations.times import PERIODS, period_starts, steady_covariates, steps_between
from cokrige.stations.factor import layered
from cokrige.stations.network import split_by
from cokrige.support.arrays import Array, Index
from cokrige.support.limits import MOST_RESULTS, check_limit
from cokrige.tables.notes import copy_place, write_notes
from cokrige.tables.polygons import polygon_table


def _steps(predictor: Predictor, table: pd.DataFrame, times: Any, over: str | None) -> Array | None:
    """Return the times at which every row is wanted, or None if each row has its own."""
    data = predictor.data
    if tables.has_column(table, data.time):
        if times is not None:
            raise InputError(
                f"The sites have their own times in {data.time!r}, so give no `times`."
            )
        return None
    if times is None and over is None:
        raise InputError(
            f"This fit varies in time, so the sites need a column {data.time!r}. Or give the first "
            "and last `times` (`--times FROM TO`), or a period to average `over` (`--over`)."
        )
    steps, steady = steps_between(data, times), [data.time, *steady_covariates(data)]
    changing = [name for name in predictor.trend.covariates if name not in steady]
    if changing and len(steps) > 1:
        raise InputError(
            f"{listing(map(repr, changing))} changes with time, so the sites need a row for each "
            f"time, with that in a column {data.time!r}."
        )
    check_limit(len(table) * len(steps), MOST_RESULTS, "sites × times", "Ask for fewer of either.")
    return steps


def at_times(predictor: Predictor, sites: Sites, times: Any) -> Sites:
    """Return sites with a row for each site and time. Data with no times leave them as they are."""
    clock = predictor.data.clock
    if clock is None:
        if times is not None:
            raise InputError("`times` and `over` need a fit to observations with a `time`.")
        return sites
    table = read_sites(sites, predictor.data)
    if (steps := _steps(predictor, table, times, None)) is None:
        return table
    crossed = table.iloc[np.tile(np.arange(len(table)), len(steps))].reset_index(drop=True)
    return crossed.assign(**{clock.column: clock.shown(steps.repeat(len(table)))})


def ask_in_time(
    predictor: Predictor,
    sites: Sites,
    ask_in_space: Callable[[Sites], Question],
    times: Any,
    over: str | None,
    blocks: bool,
) -> Question:
    """Read the places and times of `Fit.predict`, given the way to read places alone."""
    clock, polygons = predictor.data.clock, is_polygons(sites)
    if clock is None or not (polygons or blocks or over is not None):
        return ask_in_space(at_times(predictor, sites, times if clock else times or over))
    if over is not None:
        choose("period", over, PERIODS)
    table = polygon_table(sites, None) if polygons else read_sites(sites, predictor.data)
    steps = _steps(predictor, table, times, over)
    if steps is not None:
        table = table.assign(**{clock.column: clock.shown(steps[:1])[0]})
    question = ask_in_space(table)
    if not isinstance(question, AtSites | OverRegions):
        raise InputError("`given` is for the samples themselves, not for averages.")
    rows = np.arange(len(table))
    if steps is None:
        return _over_periods(predictor, question, rows, clock.read(table), over)
    return _over_periods(
        predictor, question, np.tile(rows, len(steps)), steps.repeat(len(rows)), over
    )


def _places(predictor: Predictor, question: Question, keys: pd.DataFrame) -> Index:
    """Number the rows' places. Rows are at one place if their drifting covariates agree too."""
    targets = question.targets
    place = group_rows(keys)
    drifting = [
        name for name in layered(predictor.covariance).covariates if name in targets.covariates
    ]
    kind = np.zeros(len(place), dtype=int)
    if drifting:
        kind[targets.usable] = group_rows(targets.covariates[drifting])
    return group_rows(np.column_stack([place, kind]))


def _over_periods(
    predictor: Predictor, question: Question, rows: Index, times: Array, over: str | None
) -> OverPeriods:
    """Gather pairs of a row of the targets and a time into averages."""
    data, targets = predictor.data, question.targets
    clock, polygons = data.clock, getattr(question, "polygons", None)
    assert clock is not None
    keys = (
        targets.coordinates[list(data.coords)] if polygons is None else polygons.geometry.to_wkb()
    )
    place = _places(predictor, question, pd.DataFrame(keys))[rows]
    starts = times if over is None else period_starts(clock, times, over)
    result: Index = np.arange(len(rows))
    if over is not None:
        # A table that is crossed with times keeps a result for each of its rows.
        crossed = len(rows) > len(targets.usable)
        result = group_rows(np.column_stack([rows if crossed else place, starts]))
    first = np.unique(result, return_index=True)[1]
    # An average with a row missing would be of another period than the one that it names.
    usable = np.bincount(result, ~targets.usable[rows]) == 0
    if not usable.any():
        raise InputError("Every average has a row that lacks a coordinate, a time or a covariate.")

    among_usable = targets.usable.cumsum() - 1
    _, examples, region = np.unique(place[first][usable], return_index=True, return_inverse=True)
    examples = among_usable[rows[first][usable][examples]]
    regions: Regions = Offsets(targets.sites, np.zeros((1, len(data.coords))))
    rasters = Rasters((), None, {})
    if isinstance(question, OverRegions):
        regions, rasters = question.regions, question.rasters
    members = [each for each, kept in zip(split_by(result), usable, strict=True) if kept]
    members = [each[np.argsort(times[each])] for each in members]
    periods = []
    for same in split_by(pd.factorize(pd.Series([times[each].tobytes() for each in members]))[0]):
        pairs = np.array([members[number] for number in same])
        periods.append(Period(times[pairs[0]], same, region[same], among_usable[rows[pairs]]))

    added = {clock.column: clock.shown(starts[first])}
    if over is not None:
        added["steps"] = np.bincount(result)
    shown = (targets.coordinates if polygons is None else polygons).iloc[rows[first]]
    if over is not None or len(rows) > len(targets.usable):
        shown = shown.reset_index(drop=True)
    shown = shown.drop(columns=tables.find_column(shown, clock.column))
    columns.joined([(str(name), []) for name in (*shown.columns, *added)])  # This refuses a clash.
    shown = shown.assign(**added)
    if polygons is None:
        copy_place(targets.coordinates, shown)
    write_notes(shown, time=clock.column)
    coordinates = shown if polygons is None else pd.DataFrame(index=shown.index)
    # A row's own columns, such as an exposure, do not stand for a whole period.
    own = targets.table.iloc[rows[first], : None if over is None else 0]
    return OverPeriods(
        question.request,
        targets._replace(coordinates=coordinates, usable=usable, table=own),
        regions.take(examples),
        rasters,
        None if polygons is None else shown,
        periods=periods,
        covariates=targets.covariates,
        places=len(examples),
        at_points=isinstance(question, AtSites),
    )
