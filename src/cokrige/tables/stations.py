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
    """Choose the shared column by which most readings find a station, and most are told apart."""
    shared = [str(name) for name in stations.columns if has_column(readings, name)]
    if not shared:
        raise InputError(
            f"The readings and the stations share no column. The stations have "
            f"{listing(map(repr, stations.columns))}: give the one with their codes the same name."
        )
    codes = {name: _codes(stations, name).dropna() for name in shared}
    asked = {name: _codes(readings, name) for name in shared}
    matched = {name: asked[name][asked[name].isin(codes[name])] for name in shared}
    scores = {name: len(found) * found.nunique() for name, found in matched.items()}
    key = max(shared, key=lambda name: (scores[name], codes[name].is_unique))
    if not codes[key].is_unique:
        twice = _codes(stations, key).duplicated(keep=False) & stations[key].notna()
        raise InputError(
            f"The stations repeat a {key!r} on {name_rows(stations, twice)}. Keep one row for "
            "each, or give a station that moved a new code in both tables."
        )
    if not scores[key]:
        raise InputError(f"No {key!r} of the readings is among the stations.")
    return key


def _warn_of_conflicts(readings: pd.DataFrame, theirs: pd.DataFrame, key: str) -> None:
    """Warn where readings contradict their stations, in a column in which most of them agree."""
    for name in map(str, theirs.columns):
        if not has_column(readings, name):
            continue
        same = _codes(readings, name) == _codes(theirs, name)
        differs = ~same.fillna(True).to_numpy(bool)
        if 0 < differs.sum() <= same.sum():
            warn(
                f"The readings are joined to the stations by {key!r}, but those on "
                f"{name_rows(readings, differs)} have another {name!r} than their station. If they "
                f"are from another place, give it a {key!r} of its own. If not, drop {name!r} from "
                "one table."
            )
            return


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
    rows = readings.index[~unknown]
    theirs = stations[listed].iloc[places[~unknown]].set_axis(rows)
    _warn_of_conflicts(readings[~unknown], theirs, key)
    taken = {fold(name) for name in readings.columns}
    own = theirs[[name for name in stations.columns if fold(name) not in taken]]
    # The two files may have different decimal marks, so the stations' numbers are settled first.
    joined = own.assign(**{str(name): settle(own, name) for name in own.columns})
    joined = joined.assign(**{str(name): each[~unknown] for name, each in readings.items()})
    copy_notes(readings, joined)
    write_notes(joined, coords=read_notes(stations).coords, crs=read_notes(stations).crs)
    return joined
