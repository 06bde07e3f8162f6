"""Join a table of readings to a table of the stations that made them."""

import pandas as pd

from cokrige.errors import InputError, listing, warn
from cokrige.tables.columns import categories, find_column, fold, has_column, name_rows
from cokrige.tables.notes import copy_notes, read_notes, write_notes
from cokrige.tables.samples import settle


def _codes(frame: pd.DataFrame, name: str) -> "pd.Series[str]":
    """Return a column of codes in which case, stray spaces and leading zeros do not count."""
    codes = categories(frame, name).str.casefold()
    return codes.str.replace(r"^0+(?=\d+$)", "", regex=True)


def _key(readings: pd.DataFrame, stations: pd.DataFrame) -> str:
    """Choose the shared column that names each station once, and that most readings match."""
    shared = [str(name) for name in stations.columns if has_column(readings, name)]
    if not shared:
        raise InputError(
            f"The readings and the stations share no column. The stations have "
            f"{listing(map(repr, stations.columns))}: give the one with their codes the same name."
        )
    codes = {name: _codes(stations, name).dropna() for name in shared}
    matches = {name: _codes(readings, name).isin(codes[name]).sum() for name in shared}
    key = max(shared, key=lambda name: (codes[name].is_unique, matches[name]))
    if not codes[key].is_unique:
        twice = _codes(stations, key).duplicated(keep=False) & stations[key].notna()
        raise InputError(f"The stations repeat a {key!r} on {name_rows(stations, twice)}.")
    if not matches[key]:
        raise InputError(f"No {key!r} of the readings is among the stations.")
    return key


def join_stations(readings: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """Give each reading the columns of its station. A column that it has already stays."""
    key = _key(readings, stations)
    listed = _codes(stations, key).notna().to_numpy()
    places = pd.Index(_codes(stations, key)[listed]).get_indexer(pd.Index(_codes(readings, key)))
    if (unknown := places < 0).any():
        codes = readings[find_column(readings, key)][unknown].unique()
        warn(
            f"The stations have no {key!r} {listing(codes, 4)}, so the readings on "
            f"{name_rows(readings, unknown)} are left out. Add those stations to their table."
        )
    taken = {fold(name) for name in readings.columns}
    own = stations[[name for name in stations.columns if fold(name) not in taken]]
    # The two files may have different decimal marks, so the stations' numbers are settled first.
    own = own.assign(**{str(name): settle(own, name) for name in own.columns})
    joined = own[listed].iloc[places[~unknown]].set_axis(readings.index[~unknown])
    joined = joined.assign(**{str(name): each[~unknown] for name, each in readings.items()})
    copy_notes(readings, joined)
    write_notes(joined, coords=read_notes(stations).coords, crs=read_notes(stations).crs)
    return joined
