"""Who was measured where."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige import tables
from cokrige.arrays import Array
from cokrige.errors import InputError, choose, listing, silenced, warn
from cokrige.limits import MOST_LEVELS, MOST_OBSERVATIONS, MOST_VARIABLES, check_limit
from cokrige.observations.spaces import Space, as_sites
from cokrige.process import keeps_warning_filters
from cokrige.tables.cells import to_number

Names = str | Sequence[str]


def as_names(names: Names) -> tuple[str, ...]:
    """Return one name, or several, as a tuple."""
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def coordinate_names(space: Space) -> tuple[str, ...]:
    """Name coordinates that came without names."""
    return ("lon", "lat") if space.lonlat else ("x", "y", "z")[: space.dimension]


def _is_categorical(column: "pd.Series[Any]") -> bool:
    """Tell classes from numbers, so that a stray `<0.5` is an error and not a class."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    present = tables.categories(column.to_frame("column"), "column").dropna().astype(str)
    counts = present.value_counts()
    return 2 * sum(n for cell, n in counts.items() if to_number(str(cell)) is None) > len(present)


class Observations:
    """Measurements of several variables, each a (variable, site, value) triple.

    Each row of the table is one sample. An empty cell is a variable that was not measured there,
    so variables need not share sites. Rows with equal coordinates are replicates.

    Args:
        table: A DataFrame, a GeoDataFrame of points, or the path of a CSV or .xlsx file.
        coords: The one, two or three coordinate columns. A GeoDataFrame needs none.
        variables: The measured columns. By default, all other columns.
        covariates: Columns on which the means depend. Text columns are classes.
        factors: Further covariates, whose numbers are codes for classes.
        log: Variables to model by their natural logarithm. Predictions are transformed back.
        lonlat: Whether the coordinates are longitude and latitude in degrees. Distances and
            ranges are then chords in km.
        missing: Codes, such as -9999, that mean "not measured".
        crs: The coordinate reference system, which is kept for maps written later. A
            GeoDataFrame brings its own, and is reprojected if another is given.

    Attributes:
        frame: The cleaned table, before any logarithm.
        space: Where the sites lie.

    Examples:
        >>> table = pd.DataFrame({"x": [0, 1, 2], "a": [1.0, 2.0, 4.0], "b": [3.0, None, 5.0]})
        >>> Observations(table, "x")
        Observations(3 samples at x; values: a 3, b 2)
    """

    @keeps_warning_filters
    def __init__(
        self,
        table: pd.DataFrame | str | PathLike[str],
        coords: Names | None = None,
        variables: Names | None = None,
        *,
        covariates: Names = (),
        factors: Names = (),
        log: Names = (),
        lonlat: bool = False,
        missing: Sequence[float | str] = (),
        crs: str | None = None,
    ) -> None:
        missing = [missing] if isinstance(missing, str | int | float) else list(missing)
        if isinstance(table, str | PathLike):
            table = tables.read_table(table, missing=missing)
        if not isinstance(table, pd.DataFrame):
            raise InputError(
                f"Observations need a DataFrame or a path, not {type(table).__name__}."
            )
        table, own_coords, own_crs, geographic = tables.plain_frame(table, crs=crs)
        if coords is None:
            if own_coords is None:
                raise InputError("Name the coordinate columns, as in coords=['x', 'y'].")
            # Many files give every point a height, which is no axis if level or beside degrees.
            flat = geographic or table[own_coords[-1]].nunique() < 2
            coords = own_coords[:2] if flat else own_coords
        self.coords = as_names(coords)
        if own_coords is not None and self.coords[:2] == own_coords[:2]:
            lonlat, crs = lonlat or geographic, own_crs
        self.covariates = tuple(dict.fromkeys(as_names(covariates) + as_names(factors)))
        if variables is None:
            placed = self.coords + (own_coords or ()) + self.covariates
            used = {tables.find_column(table, name) for name in placed}
            variables = [str(name) for name in table.columns if name not in used]
        self.variables = as_names(variables)
        self.lonlat, self.crs = bool(lonlat), crs
        self.space = Space(len(self.coords), self.lonlat)
        self._check_roles(table)
        by_column = {tables.find_column(table, name): name for name in self.variables}
        logged = [str(by_column.get(tables.find_column(table, n), n)) for n in as_names(log)]
        self.log = tuple(choose("variable to log", name, self.variables) for name in logged)
        self.frame = self._clean(table, as_names(factors), missing)

    def _check_roles(self, table: pd.DataFrame) -> None:
        if not self.variables:
            raise InputError("Name at least one variable.")
        check_limit(len(self.variables), MOST_VARIABLES, "variables")
        # A coordinate may also be a covariate: that is a linear trend.
        for names in (self.coords + self.variables, self.covariates + self.variables):
            columns = [tables.find_column(table, name) for name in names]
            if twice := {str(each) for each in columns if columns.count(each) > 1}:
                raise InputError(f"A column is named twice: {listing(sorted(twice))}.")

    def _clean(
        self, table: pd.DataFrame, factors: Sequence[str], missing: Sequence[float | str]
    ) -> pd.DataFrame:
        columns: dict[str, Any] = {
            name: tables.numbers(table, name, missing=missing)
            for name in self.coords + self.variables
        }
        for name in (name for name in self.covariates if name not in columns):
            if name in factors or _is_categorical(table[tables.find_column(table, name)]):
                columns[name] = tables.categories(table, name, missing=missing).to_numpy(object)
            else:
                columns[name] = tables.numbers(table, name, missing=missing)
        frame = pd.DataFrame(columns, index=table.index)
        frame = frame[frame[list(self.variables)].notna().any(axis=1).to_numpy()]
        for name in self.coords + self.covariates:
            if (absent := frame[name].isna().to_numpy()).any():
                warn(f"{name!r} is missing in {tables.name_rows(frame, absent)}: left out.")
                frame = frame[~absent]
        for name in self.variables:
            if frame[name].isna().all():
                raise InputError(f"The column {name!r} has no usable values.")
            if name in self.log and (bad := (frame[name] <= 0).to_numpy()).any():
                raise InputError(
                    f"The log of {name!r} needs positive values, but it is zero or less in "
                    f"{tables.name_rows(frame, bad)}. Replace those values (by half the detection "
                    "limit, say), declare them as missing, or do not take the log."
                )
        for name in self.covariates:
            if not pd.api.types.is_float_dtype(frame[name]):
                frame = frame.astype({name: str}).astype({name: "category"})
                check_limit(frame[name].nunique(), MOST_LEVELS, f"classes in {name!r}")
        check_limit(int(frame[list(self.variables)].count().sum()), MOST_OBSERVATIONS, "values")
        self.space.check(frame[list(self.coords)].to_numpy())
        return frame

    @classmethod
    def from_arrays(
        cls, measurements: Mapping[str, tuple[ArrayLike, ArrayLike]], *, lonlat: bool = False
    ) -> Self:
        """Build observations from `{variable: (sites, values)}`.

        Values of different variables at one site count as one sample. The coordinates are named
        x, y and z, or lon and lat.
        """
        columns = []
        for name, (sites, values) in measurements.items():
            places = as_sites(sites)
            if np.shape(values) != (len(places),):
                raise InputError(f"{name!r} has {len(places)} sites but {np.size(values)} values.")
            coords = list(coordinate_names(Space(places.shape[1], lonlat)))
            frame = pd.DataFrame(places, columns=coords)
            index = pd.MultiIndex.from_frame(frame.assign(repeat=frame.groupby(coords).cumcount()))
            columns.append(pd.Series(np.asarray(values), index=index, name=name))
        if len({column.index.nlevels for column in columns}) != 1:
            raise InputError("Give at least one variable, and as many coordinates for each.")
        joined = pd.concat(columns, axis=1, sort=False).droplevel("repeat").reset_index()
        return cls(joined, coords, list(measurements), lonlat=lonlat)

    @cached_property
    def sites(self) -> Array:
        """The coordinates, with a row for each sample."""
        return np.array(self.frame[list(self.coords)], dtype=float, order="C")

    @cached_property
    def values(self) -> Array:
        """The modelled values, logged where asked, by variable. NaN is not measured."""
        values = np.array(self.frame[list(self.variables)], dtype=float)
        logged = [name in self.log for name in self.variables]
        values[:, logged] = np.log(values[:, logged])
        return values

    def subset(self, rows: ArrayLike | None = None, variables: Names | None = None) -> Self:
        """Return some samples, by position or by mask, and some variables."""
        names = self.variables if variables is None else as_names(variables)
        names = tuple(choose("variable", name, self.variables) for name in names)
        frame = self.frame if rows is None else self.frame.iloc[np.asarray(rows)]
        return self._rebuilt(frame, names, self.covariates)

    def with_covariates(self, names: Names) -> Self:
        """Return the same samples with other covariates: any of these data's, or coordinates."""
        known = self.covariates + self.coords
        covariates = [choose("covariate", name, known) for name in as_names(names)]
        return self._rebuilt(self.frame, self.variables, covariates)

    def _rebuilt(
        self, frame: pd.DataFrame, variables: Sequence[str], covariates: Sequence[str]
    ) -> Self:
        # The table has been cleaned, and its warnings were given then.
        with silenced():
            return type(self)(
                frame,
                self.coords,
                variables,
                covariates=covariates,
                log=[name for name in self.log if name in variables],
                lonlat=self.lonlat,
                crs=self.crs,
            )

    def __len__(self) -> int:
        """Return the number of measured values."""
        return int(np.isfinite(self.values).sum())

    def __repr__(self) -> str:
        counts = (
            f"{'log ' * (name in self.log)}{name} {self.frame[name].count():,}"
            for name in self.variables
        )
        where = ", ".join(self.coords)
        return f"Observations({len(self.frame):,} samples at {where}; values: {', '.join(counts)})"
