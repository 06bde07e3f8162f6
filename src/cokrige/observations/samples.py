"""The samples of a survey."""

import copy
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige import tables
from cokrige.core.samples.remote import remote_sites
from cokrige.core.samples.spaces import Space, as_sites
from cokrige.errors import InputError, choose
from cokrige.observations import cleaning, doubts, groups, joining, repeats, replicates
from cokrige.observations.counts import as_sizes, check_informative, choose_counts, read_counts
from cokrige.observations.measurements import (
    Measurements,
    choose_transform,
    read_errors,
    read_measurements,
)
from cokrige.observations.normal_scores import choose_ends, scores_of
from cokrige.observations.restoring import checked_again
from cokrige.observations.times import hint_at_time
from cokrige.observations.transforms import NormalScores, Transform
from cokrige.support.arrays import Array, Index, Mask
from cokrige.support.limits import MOST_OBSERVATIONS, MOST_VARIABLES, check_limit
from cokrige.support.process import keeps_warning_filters
from cokrige.tables.dates import Clock
from cokrige.tables.notes import read_notes

Names = str | Sequence[str]
Files: TypeAlias = str | PathLike[str] | Sequence[str | PathLike[str]]


def as_names(names: Names) -> tuple[str, ...]:
    """Return one name, or several, as a tuple."""
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def coordinate_names(space: Space) -> tuple[str, ...]:
    """Name coordinates that came without names."""
    return ("lon", "lat") if space.lonlat else ("x", "y", "z")[: space.dimension]


class Observations:
    """Measurements of several variables, each a (variable, site, value) triple.

    Each row of the table is one sample. An empty cell is a variable that was not measured there,
    so variables need not share sites. A cell such as `<0.5` or `>100` is a censored value. Rows
    with equal coordinates are replicates, but a row that was pasted twice is used once.

    Args:
        table: A DataFrame, a GeoDataFrame of points, a file, or several files of one survey.
        coords: The one, two or three coordinate columns. A table with geometry needs none.
        variables: The measured columns. By default, all other columns.
        covariates: Columns on which the means depend. Text columns are classes.
        factors: Further covariates, whose numbers are codes for classes.
        covariates_from: Rasters whose bands, looked up at each site, are further covariates.
        log: Variables to model by their natural logarithm. Predictions are transformed back.
        sqrt: Variables to model by their square root.
        logit: The totals of variables to model by their logit, such as `{"clay": 100}`.
        normal_scores: Variables to model by the normal quantiles of their weighted ranks. The
            table of scores is made once, here, and subsets and saved fits keep it.
        decluster: The weights of those ranks. By default, sites share the weight of a cell as wide
            as the spacing of the survey's sparser parts. Give another width, the column of your
            own weights, or False for equal ones.
        tails: By variable with normal scores, its least and its greatest possible value, such as
            `{"gold": (0, 150)}`. Where there is none, the tail keeps the slope of the table's end,
            and stops at zero if no value is negative.
        floor: Least values by variable, such as `{"rain": 0}`. A value at or below its floor is
            censored there, and no prediction or draw is lower.
        sd: By variable, the column of its values' known standard errors, in its own units. They
            add to the nugget.
        count: Poisson variables, each with the column of its exposure or with None for an
            exposure of 1, such as `{"cases": "population"}`. The log of the rate is modelled.
        binomial: Numbers of successes, each with the column of its trials or with None for
            presence or absence. The logit of the probability is modelled.
        lonlat: Whether the coordinates are longitude and latitude in degrees. Distances and
            ranges are then chords in km. By default, a geographic `crs` decides it.
        missing: Codes, such as -9999, that mean "not measured".
        crs: The coordinate reference system, which is kept for maps written later. A
            GeoDataFrame brings its own, and is reprojected if another is given.
        join: Sites this close or closer are one site, in km for longitude and latitude. Its rows
            become one sample where they have equal covariates and no variable in common. By
            default only sites that differ by rounding are joined, with a warning, and with False
            none are.
        time: A column of dates, times or numbers. The sites are then stations that are followed
            through time, and rows with no value are kept, so that `Fit.fill` returns them.
        date_order: `"dmy"` or `"mdy"`, if the dates could have the day or the month first.
        group: A column of labels, such as holes, stations or folds, which every sample must have.
            `Fit.cross_validate("group")` leaves each group out, and `select` judges by that.

    Attributes:
        frame: The cleaned table, before any transform. A censored cell holds its limit, and
            a date is the number of days since 1970.
        clock: How the times are written, or None if there are none.
        censoring: By sample and variable, -1 for a value below its limit, 1 above, and else 0.
        transforms: Each variable's scale, with its `label`, `forward` and `inverse`.
        counts: For each counted variable, whether it is `binomial`, and the `column` of its sizes.
        space: Where the sites lie.

    Examples:
        >>> table = pd.DataFrame({"x": [0, 1, 2], "a": [1.0, 2.0, 4.0], "b": [3.0, None, 5.0]})
        >>> Observations(table, "x")
        Observations(3 samples at x; values: a 3, b 2)
    """

    frame: pd.DataFrame
    clock: Clock | None = None
    group: str | None = None

    @keeps_warning_filters
    def __init__(
        self,
        table: pd.DataFrame | Files,
        coords: Names | None = None,
        variables: Names | None = None,
        *,
        covariates: Names = (),
        factors: Names = (),
        covariates_from: Files = (),
        log: Names = (),
        sqrt: Names = (),
        logit: Mapping[str, float] | None = None,
        normal_scores: Names = (),
        decluster: bool | float | str = True,
        tails: Mapping[str, tuple[float | None, float | None]] | None = None,
        floor: Mapping[str, float] | None = None,
        sd: Mapping[str, str] | None = None,
        count: Mapping[str, str | None] | Names | None = None,
        binomial: Mapping[str, str | None] | Names | None = None,
        lonlat: bool | None = None,
        missing: Sequence[float | str] = (),
        crs: str | None = None,
        join: float | None = None,
        time: str | None = None,
        date_order: str | None = None,
        group: str | None = None,
    ) -> None:
        missing = [missing] if isinstance(missing, str | int | float) else list(missing)
        errors = tuple(sd.values()) if isinstance(sd, Mapping) else ()
        count, binomial = as_sizes("count", count), as_sizes("binomial", binomial)
        sizes = tuple(dict.fromkeys(filter(None, [*count.values(), *binomial.values()])))
        named = as_names(covariates) + as_names(factors)
        if not isinstance(group, str | None):
            raise InputError(f"`group` is the name of one column, not {type(group).__name__}.")
        weights = decluster if isinstance(decluster, str) else None
        others = errors + sizes + tuple(name for name in (group, weights) if name is not None)
        in_use = None if variables is None else as_names(variables) + named + others
        joining_files = {"variables": in_use, "time": time, "date_order": date_order}
        table = _as_table(table, missing=missing, coords=coords, crs=crs, **joining_files)
        located = tables.locate(table, coords, crs=crs, lonlat=lonlat, missing=missing)
        table, self.coords, self.crs, self.lonlat = located
        self.space = Space(len(self.coords), self.lonlat)

        if covariates_from:
            table = tables.add_covariates(
                table, covariates_from, self.coords, self.crs, lonlat=self.lonlat
            )
            named += read_notes(table).covariates
        self.covariates = tuple(dict.fromkeys(named))
        if time is None:
            hint_at_time(table, self.coords, self.covariates)
        else:
            self.clock = Clock.of(table, time, date_order, missing)
        taken = self.keys + self.covariates + others
        self.variables = _variables(table, variables, taken)

        def by_variable(option: str, given: Any) -> dict[str, Any]:
            return cleaning.by_variable(option, given, table, self.variables)

        self.sd: dict[str, str] = by_variable("sd", sd)
        logged = list(by_variable("log", dict.fromkeys(as_names(log))))
        rooted = list(by_variable("sqrt", dict.fromkeys(as_names(sqrt))))
        totals, floors = by_variable("logit", logit), by_variable("floor", floor)
        self.transforms: dict[str, Transform] = {
            name: choose_transform(name, logged, rooted, totals, floors) for name in self.variables
        }
        scored = list(by_variable("normal_scores", dict.fromkeys(as_names(normal_scores))))
        ends = choose_ends(scored, by_variable("tails", tails), decluster, self.transforms)
        transformed = (name for name, each in self.transforms.items() if not each.plain)
        continuous = {*self.sd, *scored, *transformed}
        count, binomial = by_variable("count", count), by_variable("binomial", binomial)
        self.counts = choose_counts(count, binomial, continuous)
        self.transforms |= {name: each.link for name, each in self.counts.items()}

        # A coordinate may also be a covariate: that is a linear trend.
        for roles in (self.keys, self.covariates, tuple(set(self.sd.values()))):
            cleaning.check_distinct(table, roles + sizes + self.variables)
        used = self._read(table, as_names(factors), missing)
        self._check()
        roles = tuple(self.frame.columns)
        if group is not None:
            self.group = self._attach(used, group, groups.read_labels(used, group, missing))
            groups.check_labels(self)
        if weights is not None:
            decluster = self._attach(used, weights, tables.numbers(used, weights, missing=missing))
        doubts.check_data(self)
        if join is None:
            self._join(joining.twins(self))
        elif join is not False:
            self._join(joining.within(self, join))

        if scored:
            self.transforms |= {name: scores_of(self, name, ends[name], decluster) for name in ends}
            self.frame = self.frame[[name for name in self.frame if name in (*roles, self.group)]]
            self._forget()

    def _attach(self, table: pd.DataFrame, name: str, cells: ArrayLike) -> str:
        """Add a column that the model does not use, and return its name in `frame`.

        A column that has another role too, as a station's name may, is there already.
        """
        cleaning.check_distinct(table, (name, *self.variables))
        present = {tables.find_column(table, each): str(each) for each in self.frame}
        if (column := tables.find_column(table, name)) in present:
            return present[column]
        self.frame = self.frame.assign(**{name: np.asarray(cells)})
        return name

    def _read(
        self, table: pd.DataFrame, factors: Sequence[str], missing: Sequence[float | str]
    ) -> pd.DataFrame:
        """Set `frame` and `censoring`, and return the rows of the table that they hold."""
        placed = table[list(self.coords)].notna().all(axis=1).to_numpy()
        self.space.check(table[list(self.coords)].to_numpy(float)[placed])
        measured, censoring = self._read_columns(table, self.variables, missing)
        columns: dict[str, Any] = {name: table[name].to_numpy(float) for name in self.coords}
        if self.clock is not None:
            columns[self.clock.column] = self.clock.read(table, missing)
        columns |= measured
        for name in self.covariates:
            if name not in self.keys:
                columns[name] = cleaning.read_covariate(table, name, name in factors, missing)
        frame = pd.DataFrame(columns, index=table.index)

        # A site that no raster covers was named when it was looked up.
        looked_up = [name for name in read_notes(table).covariates if name in frame]
        rows = np.flatnonzero(frame[looked_up].notna().all(axis=1))
        needed, timed = self.keys + self.covariates, self.clock is not None
        rows = rows[cleaning.usable_rows(frame.iloc[rows], self.variables, needed, timed)]
        self.frame = cleaning.with_classes(frame.iloc[rows], self.covariates)
        self.censoring: Index = censoring[rows]
        kept = replicates.original_rows(self, table.iloc[rows])
        self.frame, self.censoring = self.frame[kept], self.censoring[kept]
        return table.iloc[rows[kept]]

    def read_values(
        self, table: pd.DataFrame, variables: Sequence[str], missing: Sequence[float | str] = ()
    ) -> tuple[dict[str, Array], Index]:
        """Read new values of some variables by these data's rules, and warn of suspect ones.

        Returns:
            Their columns with those of their `companions`, and a `censoring` for all variables.
        """
        columns, censoring = self._read_columns(table, variables, missing)
        for name in (name for name in variables if name not in self.counts):
            new = Measurements(columns[name], censoring[:, self.variables.index(name)]).exact
            fitted = self.uncensored[name].to_numpy()
            doubts.check_given(table, name, new, fitted, self.transforms[name])
        return columns, censoring

    def _read_columns(
        self, table: pd.DataFrame, variables: Sequence[str], missing: Sequence[float | str]
    ) -> tuple[dict[str, Array], Index]:
        roles = self.variables + self.covariates
        columns: dict[str, Array] = {}
        censoring = np.zeros((len(table), len(self.variables)), dtype=np.int8)
        for name in variables:
            if name in self.counts:
                columns |= read_counts(table, name, self.counts[name], missing)
                continue
            measured = read_measurements(table, name, self.transforms[name], missing, roles)
            columns[name] = measured.values
            censoring[:, self.variables.index(name)] = measured.censoring
            if name in self.sd:
                columns[self.sd[name]] = read_errors(table, self.sd[name], measured, missing)
        return columns, censoring

    def _join(self, site: Index | None) -> None:
        if site is not None:
            self.frame, self.censoring = joining.joined(self, site)
            self._forget()

    def _forget(self) -> None:
        for cached in ("sites", "values", "error_variances", "site_ids", "site_numbers", "remote"):
            vars(self).pop(cached, None)

    def _check(self) -> None:
        measured = self.frame[list(self.variables)].notna().to_numpy()
        check_limit(int(measured.sum()), MOST_OBSERVATIONS, "values")
        for name, own, sides in zip(self.variables, measured.T, self.censoring.T, strict=True):
            if not own.any():
                raise InputError(f"The column {name!r} has no usable values.")
            if name in self.counts:
                check_informative(name, self.counts[name].likelihood(self.frame, name))
            if sides[own].all():
                raise InputError(
                    f"Every value of {name!r} is censored, so nothing tells how much it varies. "
                    "Leave it out, or check its floor."
                )

    @classmethod
    def from_arrays(
        cls, measurements: Mapping[str, tuple[ArrayLike, ArrayLike]], *, lonlat: bool = False
    ) -> Self:
        """Build observations from `{variable: (sites, values)}`.

        Values of different variables at one site count as one sample, and masked values as missing.
        The coordinates are named x, y and z, or lon and lat.
        """
        columns = []
        for name, (sites, values) in measurements.items():
            places = as_sites(sites)
            if np.shape(values) != (len(places),):
                raise InputError(f"{name!r} has {len(places)} sites but {np.size(values)} values.")
            frame = pd.DataFrame(places)
            repeat = frame.groupby(list(frame.columns)).cumcount()
            index = pd.MultiIndex.from_arrays([*places.T, repeat])
            column = pd.Series(np.ma.getdata(values), index=index, name=name)
            columns.append(column.mask(np.ma.getmaskarray(np.ma.asarray(values))))
        if len({column.index.nlevels for column in columns}) != 1:
            raise InputError("Give at least one variable, and as many coordinates for each.")
        table = pd.concat(columns, axis=1, sort=False)
        names = coordinate_names(Space(table.index.nlevels - 1, lonlat))
        coords = [name + "_" * (name in measurements) for name in names]
        for axis, name in enumerate(coords):
            table[name] = table.index.get_level_values(axis)
        return cls(table.reset_index(drop=True), coords, list(measurements), lonlat=lonlat)

    @classmethod
    def from_cleaned(cls, frame: pd.DataFrame, censoring: Index, **attributes: Any) -> Self:
        """Restore observations from the attributes of earlier ones, which may have been edited.

        No row is dropped or joined, but the values must keep the rules that a table's do.
        """
        data = cls.__new__(cls)
        vars(data).update(attributes)
        data.space = Space(len(data.coords), data.lonlat)
        frame, data.censoring = checked_again(data, frame, censoring)
        data.frame = cleaning.with_classes(frame, data.covariates)
        data.space.check(as_sites(data.sites))
        data._check()
        groups.check_labels(data)
        doubts.check_data(data)
        return data

    def _with(self, frame: pd.DataFrame, censoring: Index, **changes: Any) -> Self:
        """Return a copy that has other rows, and perhaps fewer variables or other covariates."""
        new = copy.copy(self)
        new._forget()
        vars(new).update(changes)
        new.transforms = {name: self.transforms[name] for name in new.variables}
        new.sd = {name: column for name, column in self.sd.items() if name in new.variables}
        new.counts = {name: each for name, each in self.counts.items() if name in new.variables}
        used = (*new.keys, *new.variables, *(c for _, c in new.companions), *new.covariates)
        used += () if new.group is None else (new.group,)
        new.frame = cleaning.with_classes(frame[list(dict.fromkeys(used))], new.covariates)
        new.censoring = censoring
        new._check()
        return new

    def subset(self, rows: ArrayLike | None = None, variables: Names | None = None) -> Self:
        """Return some samples, by position or by mask, and some variables."""
        names = self.variables if variables is None else as_names(variables)
        columns = [self.variables.index(choose("variable", n, self.variables)) for n in names]
        _variables(self.frame, names, ())
        cleaning.check_distinct(self.frame, names)
        kept = np.arange(len(self.frame))
        if rows is not None:
            kept = kept[np.asarray(rows)]
        if self.clock is None:
            kept = kept[np.isfinite(self.values[kept][:, columns]).any(axis=1)]
        return self._with(self.frame.iloc[kept], self.censoring[kept][:, columns], variables=names)

    def with_covariates(self, names: Names) -> Self:
        """Return the same samples with other covariates: any of these data's, or coordinates."""
        known = self.covariates + self.keys
        covariates = dict.fromkeys(choose("covariate", name, known) for name in as_names(names))
        return self._with(self.frame, self.censoring, covariates=tuple(covariates))

    def extended(self, frame: pd.DataFrame, censoring: Index) -> Self:
        """Return these samples followed by more, which `read_values` has read."""
        joined = pd.concat([self.frame.astype(dict.fromkeys(self.factors, object)), frame])
        return self._with(joined, np.concatenate([self.censoring, censoring]))

    @property
    def time(self) -> str | None:
        """The name of the column of times, if there is one."""
        return None if self.clock is None else self.clock.column

    @property
    def times(self) -> Array:
        """Each sample's time as a number. With no times, all are zero."""
        return np.zeros(len(self.frame)) if self.time is None else self.frame[self.time].to_numpy()

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that say where a sample was taken, and when."""
        return self.coords if self.time is None else (*self.coords, self.time)

    @property
    def group_numbers(self) -> Index:
        """A number for each sample, the same within a `group`. With none, all are zero."""
        if self.group is None:
            return np.zeros(len(self.frame), dtype=np.intp)
        return repeats.group_rows(self.frame[[self.group]])

    @property
    def group_count(self) -> int:
        """The number of groups that hold a value. With no `group`, it is 1."""
        return len(np.unique(self.group_numbers[np.isfinite(self.values).any(axis=1)]))

    @property
    def log(self) -> tuple[str, ...]:
        """The variables that are modelled by their logarithm."""
        logged = (name for name, each in self.transforms.items() if each.label == "log")
        return tuple(name for name in logged if name not in self.counts)

    @property
    def companions(self) -> list[tuple[str, str]]:
        """Each variable with the column of its known errors, exposures or numbers of trials."""
        sizes = [(name, each.column) for name, each in self.counts.items() if each.column]
        return [*self.sd.items(), *sizes]

    def as_predicted(self, name: str) -> Array:
        """Return a variable in the units of its predictions: a count is divided by its size."""
        values = self.frame[name].to_numpy(float)
        return values / self.counts[name].sizes(self.frame) if name in self.counts else values

    @property
    def factors(self) -> list[str]:
        """The covariates that are classes."""
        return [name for name in self.covariates if self.frame[name].dtype == "category"]

    @property
    def uncensored(self) -> pd.DataFrame:
        """The variables in their own units, with NaN for a value that is only a limit."""
        return self.frame[list(self.variables)].mask(self.censoring != 0)

    @cached_property
    def sites(self) -> Array:
        """The coordinates, with a row for each sample."""
        return np.array(self.frame[list(self.coords)], dtype=float, order="C")

    @cached_property
    def site_ids(self) -> Index:
        """An id for each sample's site, the same for replicates. A sample's own id is its place."""
        return repeats.group_rows(self.space.canonical(self.sites))

    @cached_property
    def site_numbers(self) -> Index:
        """A number for each sample, the same where sites are equal or differ only by rounding."""
        measured: Mask = np.isfinite(self.values)
        sites = self.space.unwrap(self.sites, self.sites[~self.remote])
        return repeats.site_numbers(sites, measured, self.remote)

    @cached_property
    def remote(self) -> Mask:
        """Whether each sample is so far from all the others that it sets no scale."""
        return remote_sites(self.space.embed(self.sites))

    @cached_property
    def values(self) -> Array:
        """The values on their modelled scales, by sample and variable. NaN is not measured.

        A count has no value on that scale, so a rough guess stands in for it.
        """
        values = np.array(self.frame[list(self.variables)], dtype=float)
        for own, name in zip(values.T, self.variables, strict=True):
            if name in self.counts:
                own[np.isfinite(own)] = self.counts[name].likelihood(self.frame, name).stand_ins
            else:
                own[:] = self.transforms[name].forward(own)
        return values

    @cached_property
    def error_variances(self) -> Array:
        """The known error variances of `values`, which are zero unless `sd` gives them."""
        variances = np.zeros(self.values.shape)
        for name, column in self.sd.items():
            own, stated = self.frame[name].to_numpy(), self.frame[column].to_numpy()
            sd = self.transforms[name].forward_sd(own, stated)
            variances[:, self.variables.index(name)] = np.nan_to_num(sd**2)
        return variances

    def describe_values(self) -> str:
        """Say how many values each variable has, on what scale, and how many are censored."""
        parts = []
        for name, sides in zip(self.variables, self.censoring.T, strict=True):
            transform = self.transforms[name]
            notes = [f"{np.count_nonzero(sides):,} censored"] if sides.any() else []
            if np.isfinite(transform.floor):
                notes.append(f"floor {transform.floor:g}")
            if isinstance(transform, NormalScores):
                notes.append(transform.weighting)
            if name in self.sd:
                notes.append(f"errors in {self.sd[name]}")
            label = transform.label
            if name in self.counts:
                label, notes = "", [self.counts[name].describe()]
            count = f"{label} {name} {self.frame[name].count():,}".lstrip(" ")
            parts.append(f"{count} ({', '.join(notes)})" if notes else count)
        return ", ".join(parts)

    def __len__(self) -> int:
        """Return the number of measured values."""
        return int(np.isfinite(self.values).sum())

    def __repr__(self) -> str:
        where = f"{len(self.frame):,} samples at {', '.join(self.keys)}"
        where += "" if self.group is None else f", grouped by {self.group}"
        return f"Observations({where}; values: {self.describe_values()})"


def _as_table(table: Any, **options: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    files = table if isinstance(table, list | tuple) else [table]
    if not files or not all(isinstance(each, str | PathLike) for each in files):
        raise InputError(f"Observations need a DataFrame or a path, not {type(table).__name__}.")
    try:
        return tables.read_table(table, **options)
    except InputError as error:
        if not re.search("`(sheet|layer|encoding)`", str(error)):
            raise
        raise InputError(f"{error} That is an option of `read_table`: pass its result.") from None


def _variables(table: pd.DataFrame, given: Names | None, taken: Sequence[str]) -> tuple[str, ...]:
    """Return the variables' names: by default, the columns that have no other role."""
    if given is None:
        used = {tables.find_column(table, name) for name in taken}
        used |= set(read_notes(table).spare)
        offered = [name for name in read_notes(table).variables if name in table]
        given = [str(name) for name in offered or table.columns if name not in used]
    if not (names := as_names(given)):
        raise InputError("Name at least one variable.")
    check_limit(len(names), MOST_VARIABLES, "variables")
    return names
