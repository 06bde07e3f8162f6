"""Dates as people save them. The library counts them in days since 1970, in UTC."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta, timezone
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cokrige.errors import InputError, choose, listing
from cokrige.support.arrays import Array
from cokrige.tables.cells import Codes, split_codes, tidy, to_number
from cokrige.tables.columns import find_column, name_rows, numbers

ORDERS = ("dmy", "mdy")

_DAY_IN_MS = 86_400_000
_MONTHS = "january february march april may june july august september october november december"
_TIME_OF_DAY = re.compile(
    r"(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r" *(?:(?P<half>[ap])\.?m\.?)? *(?P<utc>z|utc|gmt)?"
    r" *(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_COMPACT = re.compile(r"(1[7-9]\d\d|2[01]\d\d)(\d\d)(?:(\d\d)(?:t?(\d\d)(\d\d)?(\d\d)?)?)?")
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?,? ")
_LAST_SHORT_YEAR = 2039  # A later one of two digits is as likely to be of the century before.

# Dates that a file holds as numbers: how to restore each number's zeros, and how to read it then.
_LOOKALIKES = {
    "MM.YYYY": ("07.4f", "%m.%Y"),
    "YYYY.MM": ("07.2f", "%Y.%m"),
    "YYYYDDD": ("07.0f", "%Y%j"),
    "DDMMYYYY": ("08.0f", "%d%m%Y"),
    "MMDDYYYY": ("08.0f", "%m%d%Y"),
    "YYMMDD": ("06.0f", "%y%m%d"),
}
_FEWEST_LOOKALIKES = 6  # Fewer numbers may all be dates by chance.


class _Written(NamedTuple):
    """One cell, before it is known whether the day or the month comes first.

    Attributes:
        days: Its date in days since 1970, for each order in which it is a date.
        fraction: Its time of day, in days.
        offset: The minutes by which its zone is ahead of UTC, if it names one.
    """

    days: dict[str, int]
    fraction: float = 0.0
    offset: int | None = None


def _valid(**readings: Sequence[int]) -> dict[str, int]:
    """Count the days to each (year, month, day) that exists."""
    days = {}
    for order, (year, month, day) in readings.items():
        full = year if year > 99 else year + (1900 if year > 68 else 2000)
        try:
            days[order] = (date(full, month, day) - date(1970, 1, 1)).days
        except (ValueError, OverflowError):
            continue
    return days


def _date_readings(text: str) -> dict[str, int]:
    """Read a date or a month. With a year of two digits, "ymd" is a reading to beware of."""
    if not re.fullmatch(r"[a-z\d ,./-]+", text):
        return {}
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    digits = [word for word in words if word.isdigit()]
    values, years = [int(each) for each in digits], [len(each) == 4 for each in digits]
    if any(len(each) not in (1, 2, 4) for each in digits):
        return {}
    if names := [word for word in words if word.isalpha()]:
        months = [n for n, month in enumerate(_MONTHS.split(), 1) if month.startswith(names[0])]
        if len(names) > 1 or len(names[0]) < 3 or not months:
            return {}
        if years in ([True], [True, False]):
            known = (values[0], months[0], (*values, 1)[1])
        elif len(values) == 2:
            known = (values[1], months[0], values[0])
        else:
            return {}
    elif years in ([True, False], [True, False, False]):
        known = (values[0], values[1], (*values, 1)[2])
    elif years == [False, True]:
        known = (values[1], values[0], 1)
    elif len(values) == 3 and len(digits[2]) > 1:
        a, b, c = values
        return _valid(dmy=(c, b, a), mdy=(c, a, b)) | ({} if years[2] else _valid(ymd=(a, b, c)))
    else:
        return {}
    return _valid(dmy=known, mdy=known)


def _parse(cell: str) -> _Written:
    """Read a cell. If it is no date, the result has no `days`."""
    text = _WEEKDAY.sub("", tidy(cell).lower())
    if compact := _COMPACT.fullmatch(text):
        year, month, day, *clock = compact.groups()
        known = (int(year), int(month), int(day or 1))
        hour, minute, second = (int(each or 0) for each in clock)
        days = _valid(dmy=known, mdy=known) if hour <= 24 and minute < 60 else {}
        return _Written(days, (hour + minute / 60 + second / 3600) / 24)
    if to_number(text) is not None:
        return _Written({})
    if (time := _TIME_OF_DAY.search(text)) is None:
        return _Written(_date_readings(text))
    hour, minute = int(time["hour"]), int(time["minute"])
    if hour > (12 if time["half"] else 24) or minute > 59:
        return _Written({})
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "p")
    seconds = 3600 * hour + 60 * minute + float((time["second"] or "0").replace(",", "."))
    offset = 0 if time["utc"] else None
    if time["sign"]:
        offset = int(time["sign"] + "1") * (60 * int(time["hours"]) + int(time["minutes"] or 0))
    return _Written(_date_readings(text[: time.start()]), seconds / 86_400, offset)


def _text(cell: object) -> str:
    if isinstance(cell, pd.Period):
        return str(cell.start_time)
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def holds_dates(column: "pd.Series[Any]", missing: Codes = ()) -> bool:
    """Say whether a column is meant as dates. Numbers are if most are like 20050131 or 200501."""
    if column.dtype.kind == "M":
        return True
    words = split_codes(missing)[0]
    cells = [_text(cell) for cell in column.dropna().unique()[:500]]
    dated = [bool(_parse(cell).days) for cell in cells if cell not in words]
    return sum(dated) > len(dated) * (0.75 if column.dtype.kind in "iuf" else 0.5)


def _refuse_lookalikes(column: "pd.Series[Any]", missing: Codes) -> None:
    """Refuse numbers that all spell dates, if as numbers they would have the wrong steps."""
    codes = split_codes(missing)[1]
    read = {to_number(_text(cell)) for cell in column.dropna().unique()[:500]}
    values = np.array(sorted(each for each in read if each is not None and each not in codes))
    if len(values) < _FEWEST_LOOKALIKES:
        return
    for name, (padding, layout) in _LOOKALIKES.items():
        texts = pd.Series([format(each, padding) for each in values])
        stamps = pd.to_datetime(texts, format=layout, errors="coerce")
        spelt = (stamps.dt.strftime(layout) == texts) & (texts.astype(float) == values)
        if not (spelt & stamps.dt.year.between(1800, 2199)).all():
            continue
        days_per_unit = np.diff(_in_days(stamps)) / np.diff(values)
        if days_per_unit.max() > 2 * days_per_unit.min():
            raise InputError(
                f"The times in {column.name!r}, such as {texts[0]}, seem to be dates written as "
                f"{name}. As numbers they would have the wrong steps. Write them as in 2005-01-31 "
                "or 2005-01. If they are plain numbers, subtract the least from them all."
            )


def _in_days(stamps: "pd.Series[Any]") -> Array:
    naive = stamps if stamps.dt.tz is None else stamps.dt.tz_convert(None)
    counts = naive.dt.round("ms").to_numpy("datetime64[ms]").astype(np.int64)
    return np.where(stamps.isna(), np.nan, counts / _DAY_IN_MS)


def _stamps(days: Array) -> "pd.Series[Any]":
    counts = np.round(np.nan_to_num(days) * _DAY_IN_MS).astype(np.int64)
    return pd.Series(counts.astype("datetime64[ms]")).mask(np.isnan(days))


def _choose_order(label: Hashable, cells: dict[str, _Written], preferred: str | None) -> str | None:
    """Return the order of day and month, or None if the cells read the same in both."""
    orders = [o for o in (*ORDERS, "ymd") if all(o in each.days for each in cells.values())]
    days = {order: [each.days[order] for each in cells.values()] for order in orders}
    usual = [order for order in orders if order != "ymd"]
    closest = "ymd" in days and all(np.ptp(days["ymd"]) < np.ptp(days[order]) for order in usual)
    if closest and preferred not in usual:
        raise InputError(
            f"The dates in {label!r}, such as {next(iter(cells))!r}, may begin with the year. "
            "Write the years with four digits. If they end with it, you can instead fit with "
            "date_order='dmy' or 'mdy' (`--date-order`)."
        )
    if not usual:
        first, second = (next(c for c in cells if o not in cells[c].days) for o in ORDERS)
        raise InputError(
            f"Column {label!r} has the month first in {first!r}, and the day first in {second!r}. "
            "Write all the dates one way, such as 2005-01-31."
        )
    if len(usual) == 1:
        return usual[0]
    if days["dmy"] == days["mdy"] or preferred:
        return preferred
    example = next(cell for cell, each in cells.items() if each.days["dmy"] != each.days["mdy"])
    raise InputError(
        f"Nothing in {label!r} shows whether {example!r} has the day or the month first. Write the "
        "dates as in 2005-01-31, or fit with date_order='dmy' or 'mdy' (`--date-order`)."
    )


def _check_centuries(label: Hashable, cells: dict[str, _Written], order: str) -> None:
    """Refuse a year of two digits that could be in either century, as 68 beside 69 is."""
    last = (date(_LAST_SHORT_YEAR, 12, 31) - date(1970, 1, 1)).days
    for text, cell in cells.items():
        if cell.days[order] <= last:
            continue
        year = (date(1970, 1, 1) + timedelta(cell.days[order])).year
        if str(year) not in text:
            raise InputError(
                f"The date {text!r} in {label!r} could be in {year - 100} or in {year}. "
                "Write the years with four digits."
            )


def _read_dates(
    frame: pd.DataFrame, label: Hashable, order: str | None, missing: Codes
) -> tuple["pd.Series[Any]", str | None]:
    """Return a column as timestamps, in a zone if it names any, and the order that it has."""
    if frame[label].dtype.kind == "M":
        return frame[label].reset_index(drop=True), order
    words, codes = split_codes(missing)
    positions, levels = pd.factorize(frame[label])
    texts = [_text(level) for level in levels]
    cells = {t: _parse(t) for t in texts if t not in words and to_number(t) not in codes}
    if bad := [text for text, cell in cells.items() if not cell.days]:
        rows = np.isin(positions, np.flatnonzero(np.isin(texts, bad)))
        raise InputError(
            f"Column {label!r} must hold dates, but has {listing((repr(b[:40]) for b in bad), 4)} "
            f"on {name_rows(frame, rows)}. Write a date as in 2005-01-31, 2005-01 or "
            "2005-01-31 14:30+01:00, or leave the cell empty."
        )
    offsets = {cell.offset for cell in cells.values()}
    if None in offsets and len(offsets) > 1:
        raise InputError(f"Some times in {label!r} name a zone and some do not. Give all one.")
    order = _choose_order(label, cells, order) if cells else order
    _check_centuries(label, cells, order or "dmy")
    days = {
        t: c.days[order or "dmy"] + c.fraction - (c.offset or 0) / 1440 for t, c in cells.items()
    }
    stamps = _stamps(np.array([*(days.get(text, np.nan) for text in texts), np.nan])[positions])
    if named := [offset for offset in offsets if offset is not None]:
        # In the zone that is furthest ahead, no local midnight falls on the day before.
        zone = timezone(timedelta(minutes=max(named)))
        stamps = stamps.dt.tz_localize("UTC").dt.tz_convert(zone)
    return stamps, order


def _zone_name(zone: Any) -> str:
    """Return a zone's name if pandas can find the zone again by it, and else "UTC"."""
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError):
        return "UTC"
    return str(zone)


@dataclass(frozen=True)
class Clock:
    """How a survey's times are written, so that further tables and results can follow it.

    Attributes:
        column: The name of the column of times.
        dated: Whether they are dates. If not they are numbers, in any unit.
        zone: Their time zone, if they name one. Later times that name none are taken to be in it.
        order: "dmy" or "mdy", for later dates that could be read either way.
    """

    column: str
    dated: bool = False
    zone: str | None = None
    order: str | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, order: str | None, missing: Codes) -> Self:
        """Learn how a column is written."""
        label = find_column(frame, name)
        if order is not None:
            choose("order of dates", order, ORDERS)
        column = frame[label]
        numeric = column.dtype.kind in "iuf" or any(
            to_number(_text(cell)) is not None for cell in column.dropna().head(20)
        )
        if numeric and not holds_dates(column, missing):
            _refuse_lookalikes(column, missing)
            return cls(name)
        stamps, found = _read_dates(frame, label, order, missing)
        if order and found != order:
            raise InputError(f"The dates in {label!r} have the order {found!r}, not {order!r}.")
        zone = stamps.dt.tz
        return cls(name, True, None if zone is None else _zone_name(zone), found)

    def read(self, frame: pd.DataFrame, missing: Codes = ()) -> Array:
        """Return a table's times as numbers, with NaN where one is missing."""
        label = find_column(frame, self.column)
        if not self.dated:
            if frame[label].dtype.kind in "mM":
                raise InputError(
                    f"The times in {label!r} must be plain numbers, as the data's are."
                )
            return numbers(frame, label, missing=missing)
        stamps, _ = _read_dates(frame, label, self.order, missing)
        if stamps.dt.tz is not None and self.zone is None:
            raise InputError(f"The times in {label!r} name a zone, and the data's do not. Drop it.")
        if stamps.dt.tz is None and self.zone is not None:
            stamps = stamps.dt.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        return _in_days(stamps)

    def shown(self, times: Array) -> Any:
        """Undo `read`: return dates, or the numbers themselves."""
        if not self.dated:
            return times
        stamps = _stamps(times)
        if self.zone is not None:
            stamps = stamps.dt.tz_localize("UTC").dt.tz_convert(self.zone)
        return stamps.array

    def local(self, times: Array) -> pd.DatetimeIndex:
        """Return dates as a calendar and a clock on the wall show them."""
        return pd.DatetimeIndex(self.shown(times)).tz_localize(None)

    def number(self, cells: Any) -> Array:
        """Read some times that are not in a table."""
        return self.read(pd.DataFrame({self.column: cells}))

    def end_of(self, cell: Any) -> float:
        """Read one time. Text that names only a month, or a day, means its last moment."""
        (start,) = self.number([cell])
        text = _WEEKDAY.sub("", tidy(cell).lower()) if isinstance(cell, str) else ""
        if not self.dated or np.isnan(start) or not text or _TIME_OF_DAY.search(text):
            return float(start)
        if compact := _COMPACT.fullmatch(text):
            parts = sum(part is not None for part in compact.groups())
        else:
            parts = len(re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)))
        if parts > 3:
            return float(start)
        length = pd.DateOffset(months=1) if parts == 2 else pd.DateOffset(days=1)
        following = self.local(np.array([start]))[0] + length
        return float(self.number([following - pd.Timedelta(seconds=1)])[0])


def with_read_times(
    frame: pd.DataFrame, name: str, order: str | None, missing: Codes
) -> pd.DataFrame:
    """Return a table whose times are timestamps or numbers, so that equal times are equal cells."""
    clock = Clock.of(frame, name, order, missing)
    return frame.assign(**{str(find_column(frame, name)): clock.shown(clock.read(frame, missing))})
