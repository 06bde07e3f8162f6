"""Columns of counts, with their exposures or numbers of trials."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cokrige import tables
from cokrige.core.samples.counts import Binomial, Counts, Poisson
from cokrige.errors import InputError, listing
from cokrige.observations.transforms import Log, Logit, Transform
from cokrige.support.arrays import Array, Mask

Codes = Sequence[float | str]

_LARGEST = 1e9
"""Beyond this, rounding would spoil the likelihood."""


class Counted(NamedTuple):
    """How a variable was counted.

    Attributes:
        binomial: Whether it is binomial, and not Poisson.
        column: The column of its exposures or numbers of trials. With None, each is 1.
    """

    binomial: bool
    column: str | None

    @property
    def family(self) -> type[Counts]:
        """The class of its likelihood."""
        return Binomial if self.binomial else Poisson

    @property
    def link(self) -> Transform:
        """The map from its rate or probability to the modelled scale."""
        return Logit() if self.binomial else Log()

    @property
    def size_name(self) -> str:
        """What its sizes are called."""
        return "number of trials" if self.binomial else "exposure"

    def describe(self) -> str:
        """Name the distribution and the column of sizes."""
        if self.column is None:
            return "presence or absence" if self.binomial else "Poisson"
        return f"binomial out of {self.column}" if self.binomial else f"Poisson per {self.column}"

    def sizes(self, frame: pd.DataFrame) -> Array:
        """Return the sizes on the rows of a cleaned table."""
        return np.ones(len(frame)) if self.column is None else frame[self.column].to_numpy(float)

    def likelihood(self, frame: pd.DataFrame, name: str) -> Counts:
        """Return the likelihood of the counts in a cleaned table, without its empty cells."""
        values = frame[name].to_numpy(float)
        measured = np.isfinite(values)
        return self.family(values[measured], np.zeros(measured.sum()), self.sizes(frame)[measured])


def as_sizes(option: str, given: Any) -> dict[str, str | None]:
    """Read the option `count` or `binomial`. Names alone are variables whose sizes are all 1."""
    if given is None or isinstance(given, str | list | tuple):
        return dict.fromkeys([given] if isinstance(given, str) else given or ())
    if not isinstance(given, Mapping) or not all(isinstance(v, str | None) for v in given.values()):
        raise InputError(
            f"`{option}` needs the name of a column, or None, for each variable, not {given!r}."
        )
    return dict(given)


def choose_counts(
    count: Mapping[str, str | None],
    binomial: Mapping[str, str | None],
    continuous: Collection[str] = (),
) -> dict[str, Counted]:
    """Return the counted variables, given those that have an option for continuous ones."""
    counts = {name: Counted(False, column) for name, column in count.items()}
    for name, column in binomial.items():
        if name in counts:
            raise InputError(f"{name!r} can be only one of `count` and `binomial`.")
        counts[name] = Counted(True, column)
    for name in counts:
        if name in continuous:
            raise InputError(
                f"{name!r} is counted, which sets its scale and its error. It can have no "
                "transform, floor or known standard errors."
            )
    return counts


def _refuse(table: pd.DataFrame, wrong: Mask, fault: str, way_out: str) -> None:
    if wrong.any():
        raise InputError(f"{fault} in {tables.name_rows(table, wrong)}. {way_out}")


def read_sizes(table: pd.DataFrame, counted: Counted, used: Mask, missing: Codes = ()) -> Array:
    """Read exposures or numbers of trials, and refuse any on the `used` rows that cannot be."""
    if counted.column is None:
        return np.ones(len(table))
    sizes = tables.numbers(table, counted.column, missing=missing)
    subject = f"The {counted.size_name}, {counted.column!r},"
    _refuse(table, used & np.isnan(sizes), f"{subject} is missing", "Fill it in.")
    _refuse(table, used & (sizes < 0), f"{subject} is negative", "Correct it.")
    if counted.binomial:
        fractional = used & (abs(sizes - np.round(sizes)) > 1e-6)
        _refuse(table, fractional, f"{subject} is not a whole number", "Correct it.")
        return np.round(sizes)
    return sizes


def read_counts(
    table: pd.DataFrame, name: str, counted: Counted, missing: Codes = ()
) -> dict[str, Array]:
    """Read a column of counts and that of their sizes. None out of none is not a measurement."""
    values, limits = tables.censored_numbers(table, name, missing=missing)
    subject = f"The count {name!r}"
    _refuse(table, limits != 0, f"{subject} is only a limit", "Counts cannot be censored.")
    code = "If that is a code, declare it with `missing`."
    _refuse(table, values < 0, f"{subject} is negative", code)
    as_amount = "Model such large numbers as continuous, by their `log`."
    _refuse(table, values > _LARGEST, f"{subject} is above {_LARGEST:,.0f}", as_amount)
    _refuse(
        table,
        abs(values - np.round(values)) > 1e-6,
        f"{subject} is not a whole number",
        f"Give the count itself, and its {counted.size_name} in another column.",
    )
    values = np.round(values)
    sizes = read_sizes(table, counted, np.isfinite(values), missing)
    if counted.binomial and counted.column is None:
        way_out = "Name the column that holds its number of trials."
        _refuse(table, values > 1, f"{name!r} is presence or absence, but is above 1", way_out)
    elif counted.binomial:
        fault = f"{name!r} has more successes than {counted.column!r} has trials"
        _refuse(table, values > sizes, fault, "Correct one of the two.")
    fault = f"{subject} has an exposure of 0"
    _refuse(table, (values > 0) & (sizes == 0), fault, "Correct it, or leave the count empty.")
    values[sizes == 0] = np.nan
    return {name: values} | ({} if counted.column is None else {counted.column: sizes})


def check_informative(name: str, counts: Counts) -> None:
    """Refuse counts whose likelihood is highest at a rate of 0, or a probability of 1."""
    if not counts.values.any():
        raise InputError(
            f"Every count of {name!r} is 0, so nothing tells its rate or how that varies. "
            "Leave it out."
        )
    if counts.binomial and (counts.values == counts.sizes).all():
        raise InputError(
            f"Every trial of {name!r} is a success, so nothing tells how its probability varies. "
            "Add the absences, or leave it out."
        )


def check_mean_is_finite(name: str, counts: Counts, design: Array, terms: Sequence[str]) -> None:
    """Refuse covariates that set the zeros apart, so that a coefficient would be infinite.

    That is so if the coefficients can move in a direction that lowers the mean only at counts of
    0, and raises it only where every trial succeeded. A linear programme looks for one.
    """
    full = counts.binomial & (counts.values == counts.sizes)
    side = full * 1.0 - (counts.values == 0)
    between = design[side == 0]
    if len(terms) < 2 or (len(between) and np.linalg.matrix_rank(between) == len(terms)):
        return
    from scipy.optimize import linprog

    gains = np.unique(side[side != 0, None] * design[side != 0], axis=0)
    held = np.linalg.qr(between, mode="r") if len(between) else np.zeros((1, len(terms)))
    found = linprog(
        -gains.sum(axis=0), -gains, np.zeros(len(gains)), held, np.zeros(len(held)), (-1, 1)
    )
    if found.success and found.fun < -1e-4:
        moved = [
            term for term, step in zip(terms[1:], found.x[1:], strict=True) if abs(step) > 1e-6
        ]
        raise InputError(
            f"The mean of {name!r} has no finite estimate: {listing(map(repr, moved))} can set "
            f"apart samples whose counts are all 0{', or all successes' * counts.binomial}. Merge "
            "such a class with another, or leave the covariate out."
        )
