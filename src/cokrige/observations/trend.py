"""The means of the variables: known, or linear in covariates."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.core.samples.points import TIME, Points
from cokrige.errors import InputError, choose, listing, warn
from cokrige.observations.samples import Observations
from cokrige.support.arrays import Array, Index, Mask

Mean: TypeAlias = float | Sequence[str] | Mapping[str, float | Sequence[str] | None] | None


def _specification(mean: Any, data: Observations) -> float | list[str]:
    if mean is None:
        return list(data.covariates)
    if isinstance(mean, int | float | np.number) and np.isfinite(mean):
        return float(mean)
    if not isinstance(mean, Sequence) or not all(isinstance(name, str) for name in mean):
        raise InputError(f"A mean is a known number or a list of covariates, not {mean!r}.")
    names = [mean] if isinstance(mean, str) else mean
    return [choose("covariate", name, data.covariates) for name in dict.fromkeys(names)]


def _central_meridian(data: Observations) -> float:
    """Return the longitude in the middle of a survey."""
    longitudes = data.space.unwrap(data.sites, data.sites)[:, 0]
    if np.ptp(longitudes) > 330:  # A survey of the whole globe has its seam where its table does.
        longitudes = data.sites[:, 0]
    return float(longitudes.min() + longitudes.max()) / 2


class Trend:
    """The means μ_q(s) = x_q(s)'β_q of Cressie & Zammit-Mangion (2016), Section 3.1.

    Attributes:
        mean: For each observed variable, its known mean or the names of its covariates.
        labels: The (variable, term) of each column of the design matrix.
        unbounded: By variable and covariate, the classes in which every value is censored on one
            side. The likelihood rises for ever as such a class's mean moves away from the limit.
    """

    def __init__(self, data: Observations, variables: Sequence[str], mean: Mean) -> None:
        """Set up the means of a model's `variables`. Those without data have mean zero."""
        by_name = mean if isinstance(mean, Mapping) else dict.fromkeys(data.variables, mean)
        for name in by_name:
            choose("variable", name, data.variables)
        self.mean = {name: _specification(by_name.get(name), data) for name in data.variables}
        self.labels: list[tuple[str, str]] = []
        self._variables = list(variables)
        self._columns: list[tuple[int, str | None, Any]] = []
        self._clock = data.clock
        self._longitude = data.coords[0] if data.lonlat else None
        self._meridian = _central_meridian(data) if data.lonlat else 0.0
        self._classes = {name: list(data.frame[name].cat.categories) for name in data.factors}
        self._levels: dict[tuple[str, str], list[str]] = {}
        self.unbounded: dict[tuple[str, str], list[Any]] = {}
        for name, terms in self.mean.items():
            if isinstance(terms, list):
                measured = data.frame[name].notna().to_numpy()
                self._add(name, terms, data.frame[measured])
                sides = data.censoring[measured, data.variables.index(name)]
                self._find_unbounded(name, data.frame.loc[measured, terms], sides)

    def _find_unbounded(self, name: str, covariates: pd.DataFrame, sides: Index) -> None:
        for covariate, column in covariates.items() if sides.any() else ():
            # A covariate with two values sets two classes apart, even if they are numbers.
            if covariate in self._classes or column.nunique() == 2:
                share = pd.Series(sides).groupby(column.to_numpy()).mean()
                if classes := list(share.index[share.abs() == 1]):
                    self.unbounded[name, str(covariate)] = classes

    def _add(self, name: str, covariates: list[str], frame: pd.DataFrame) -> None:
        number = self._variables.index(name)
        self._columns.append((number, None, None))
        self.labels.append((name, "intercept"))
        for covariate in covariates:
            column = frame[covariate]
            if column.nunique() < 2:
                raise InputError(
                    f"The covariate {covariate!r} is constant where {name!r} is measured."
                )
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels = self._levels[name, covariate] = sorted(column.unique())
                self._columns += [(number, covariate, level) for level in levels[1:]]
                self.labels += [(name, f"{covariate}={level}") for level in levels[1:]]
            else:
                values = self.unwrapped(covariate, column.to_numpy())
                self._columns.append((number, covariate, (values.mean(), values.std(ddof=1))))
                self.labels.append((name, covariate))

    def unwrapped(self, covariate: str, values: Array) -> Array:
        """Return a covariate's values, with longitudes written so as not to jump in the survey."""
        if covariate != self._longitude:
            return values
        return np.asarray(values - 360 * np.round((values - self._meridian) / 360))

    @property
    def covariates(self) -> list[str]:
        """The covariates that some mean depends on."""
        return list(dict.fromkeys(name for _, name, _ in self._columns if name is not None))

    def read(
        self, table: pd.DataFrame, variables: Sequence[str], only: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Return any times, and the covariates that some variables' means need, from new sites.

        A class is spelt as in the data if it is there, whatever its case. With `only`, no other
        columns are read.
        """
        columns: dict[str, Any] = {}
        if self._clock is not None and only is None:
            columns[self._clock.column] = self._clock.read(table)
        for name in variables:
            terms = self.mean.get(name)
            for covariate in terms if isinstance(terms, list) else ():
                if covariate in columns or (only is not None and covariate not in only):
                    continue
                try:
                    tables.find_column(table, covariate)
                except InputError:
                    raise InputError(
                        f"The mean of {name!r} depends on {covariate!r}, so the sites need a "
                        "column of that name."
                    ) from None
                if (classes := self._classes.get(covariate)) is None:
                    columns[covariate] = self.unwrapped(covariate, tables.numbers(table, covariate))
                    continue
                given = tables.categories(table, covariate).astype("string")
                known = given.str.casefold().map({each.casefold(): each for each in classes})
                columns[covariate] = known.where(known.notna(), given).to_numpy(object)
        return pd.DataFrame(columns, index=table.index)

    def context(self, covariates: pd.DataFrame) -> dict[str, Array]:
        """Return what a model in time needs of each row: its time and its covariates of numbers."""
        if self._clock is None:
            return {}
        names = (
            name for name in self.covariates if name in covariates and name not in self._classes
        )
        context = {name: self.unwrapped(name, covariates[name].to_numpy(float)) for name in names}
        return context | {TIME: covariates[self._clock.column].to_numpy(float)}

    def check_classes(self, covariates: pd.DataFrame, variables: Sequence[str]) -> None:
        """Warn of rows in a class whose mean the data cannot give.

        If no row is in a class where the variables were measured at all, they are refused.
        """
        for (name, covariate), lost in self.unbounded.items():
            if name in variables and (rows := covariates[covariate].isin(lost).to_numpy()).any():
                warn(
                    f"Every value of {name!r} is censored where {covariate!r} is {listing(lost)}, "
                    f"so new values in {tables.name_rows(covariates, rows)} are left empty. Merge "
                    "the class with another, or leave the covariate out."
                )
        unknown: dict[tuple[str, tuple[str, ...]], list[str]] = {}
        for (name, covariate), levels in self._levels.items():
            if name in variables:
                column = covariates[covariate].dropna()
                if len(new := column[~column.isin(levels)].unique()):
                    unknown.setdefault((covariate, tuple(new)), []).append(name)
        for (covariate, classes), names in unknown.items():
            rows = covariates[covariate].isin(classes).to_numpy()
            fault = (
                f"{listing(map(repr, names))} {'was' if len(names) == 1 else 'were'} never "
                f"measured where {covariate!r} is {listing(classes)}"
            )
            known = f"The classes are: {listing(self._levels[names[0], covariate], 30)}."
            if rows.all() and len(names) == len(variables):
                raise InputError(f"{fault}. {known}")
            warn(
                f"{fault}, so the results in {tables.name_rows(covariates, rows)} are empty. "
                f"{known} Merge the class with one of these, or leave the covariate out."
            )

    def known(self, points: Points) -> Array:
        """Return the known part of the mean of each pair."""
        means = [self.mean.get(name) for name in self._variables]
        return np.array([each if isinstance(each, float) else 0 for each in means])[points.variable]

    def design(self, points: Points, covariates: pd.DataFrame) -> Array:
        """Return the design matrix, given a row of covariates for each sample."""
        out = np.zeros((len(points), len(self._columns)))
        for j, (variable, covariate, detail) in enumerate(self._columns):
            own = points.variable == variable
            if covariate is None or not own.any():
                out[own, j] = 1
                continue
            values = covariates[covariate].to_numpy()[points.sample[own]]
            if isinstance(detail, str):
                out[own, j] = values == detail
            else:
                centre, spread = detail
                out[own, j] = (self.unwrapped(covariate, values) - centre) / spread
        return out

    def without_mean(self, points: Points, covariates: pd.DataFrame) -> Mask:
        """Mark the pairs in a class whose mean the data cannot give."""
        out = np.zeros(len(points), dtype=bool)
        for name, covariate in self._levels | self.unbounded:
            own = np.flatnonzero(points.variable == self._variables.index(name))
            if len(own):
                column = covariates[covariate]
                lost = column.isin(self.unbounded.get((name, covariate), []))
                if (name, covariate) in self._levels:
                    lost |= ~column.isin(self._levels[name, covariate])
                out[own] |= lost.to_numpy()[points.sample[own]]
        return out

    def check_rank(self, design: Array) -> None:
        """Refuse a design in which a column is a combination of earlier ones."""
        diagonal = np.abs(np.diag(np.linalg.qr(design, mode="r")))
        for j in np.flatnonzero(diagonal < 1e-7 * np.linalg.norm(design, axis=0)):
            weights = np.linalg.lstsq(design[:, :j], design[:, j])[0]
            others = [self.labels[k][1] for k in np.flatnonzero(np.abs(weights) > 1e-6)]
            variable, term = self.labels[j]
            raise InputError(
                f"The covariates of {variable!r} are collinear: {term!r} is a combination of "
                f"{listing(map(repr, others))}. Leave one out."
            )

    def unscale(self) -> Array:
        """Return the matrix that takes coefficients of the design to the covariates' own units."""
        out = np.eye(len(self._columns))
        for j, (variable, _, detail) in enumerate(self._columns):
            if isinstance(detail, tuple):
                out[j, j] = 1 / detail[1]
                out[self._columns.index((variable, None, None)), j] = -detail[0] / detail[1]
        return out
