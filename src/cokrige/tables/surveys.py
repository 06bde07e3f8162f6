"""Join several files into one survey."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige.errors import InputError, listing, warn
from cokrige.support.arrays import Array, Index
from cokrige.tables.cells import Codes, is_value
from cokrige.tables.columns import find_column, fold, name_rows
from cokrige.tables.layout import check_size
from cokrige.tables.locating import Located, locate, names_degrees, own_system
from cokrige.tables.notes import drop_notes, read_notes, write_notes
from cokrige.tables.points import has_geometry
from cokrige.tables.samples import find_samples, group_numbers, settle
from cokrige.tables.systems import WGS84, crs_text, describe_box, is_geographic, systems_differ

_IDENTIFIER = re.compile(r"(?<![a-z])(f?id|objectid|sample|site|station|nr)(?![a-z])")
# A change of system moves a site by up to about a centimetre, in degrees or in metres.
_SLACK = {True: 1e-7, False: 0.01}


def join_files(
    files: Mapping[str, pd.DataFrame],
    coords: Sequence[str],
    crs: object,
    variables: Sequence[str] | None,
    missing: Codes,
    time: str | None = None,
) -> pd.DataFrame:
    """Join tables, so that rows of different files at one site and `time` become one sample.

    Two rows stay apart, as replicates, if they disagree in one of `variables`, or if the later
    adds none to the earlier. By default the variables are the columns that hold numbers.
    """
    parts = _locate_all(files, coords, crs, missing)
    coords, system = parts[0].coords, parts[0].crs
    tables = _with_shared_names(parts, list(files))
    check_size(sum(map(len, tables)), len({label for table in tables for label in table.columns}))
    rows = pd.concat(tables)
    kinds = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    others = [label for label in rows.columns if label not in coords]
    if variables is None:
        measured = [each for each in others if _is_measured(rows[each])]
    else:
        measured = [each for each in others if fold(each) in map(fold, variables)]

    keys = coords if time is None else (*coords, find_column(rows, time))
    sites = group_numbers(*(rows[name] for name in keys))
    shared = [each for each in others if sum(each in table for table in tables) > 1]
    samples, unsure = find_samples(sites, kinds, rows[shared])
    samples = _part_replicates(rows[measured], samples, kinds)
    joined = np.bincount(samples)[samples] > 1
    if (unsure & joined).any():
        warn(
            f"A site recurs in {name_rows(rows, unsure & joined)}, and no shared column tells its "
            "samples apart, so the files' rows are paired in order. Add a column that names each."
        )
    survey = rows.groupby(samples).first().infer_objects()
    survey.index = rows.index[np.unique(samples, return_index=True)[1]]
    spare = [name for part in parts for name in read_notes(part.frame).spare]
    drop_notes(survey)
    write_notes(survey, coords=coords, crs=system, doubtful=".,", spare=spare)
    for table in files.values():
        write_notes(survey, merged=read_notes(survey).merged | read_notes(table).merged)
    listed = [read_notes(table).variables for table in files.values()]
    if all(listed):
        named = {fold(name) for names in listed for name in names}
        write_notes(survey, variables=[label for label in others if fold(label) in named])
    return survey


def _locate_all(
    files: Mapping[str, pd.DataFrame], coords: Sequence[str], crs: object, missing: Codes
) -> list[Located]:
    """Put every file's sites in one system, under one set of names."""
    systems = [own_system(table) for table in files.values()]
    system = crs_text(crs) or next(filter(None, systems), None)
    if (
        crs is None
        and not all(systems)
        and names_degrees(coords)
        and is_geographic(system) is False
    ):
        system = WGS84
    for table in files.values():
        if not coords and (has_geometry(table) or read_notes(table).coords):
            coords = locate(table, crs=system, lonlat=False).coords
    parts: list[Located] = []
    for name, table in files.items():
        try:
            parts.append(locate(table, coords, crs=system, lonlat=False, missing=missing))
        except InputError as error:
            raise InputError(f"In {name}: {error}") from None
    for k, (name, part) in enumerate(zip(files, parts, strict=True)):
        if k and len(coords) > 1:
            earlier = np.concatenate([each.sites for each in parts[:k]])
            if any(systems_differ(each, system) for each in systems[: k + 1]):
                slack = _SLACK[bool(is_geographic(system))]
                part.frame[list(coords[:2])] = _snap(part.sites[:, :2], earlier[:, :2], slack)
            if not all(systems):
                _check_near(name, part.sites[:, :2], earlier[:, :2])
    return parts


def _snap(sites: Array, known: Array, slack: float) -> Array:
    """Move sites onto the known ones that are within `slack` of them."""
    known = known[np.isfinite(known).all(axis=1)]
    rows = np.flatnonzero(np.isfinite(sites).all(axis=1))
    distances, nearest = KDTree(known).query(sites[rows], distance_upper_bound=slack)
    near = np.isfinite(distances)
    moved = sites.copy()
    moved[rows[near]] = known[nearest[near]]
    return moved


def _check_near(name: str, sites: Array, earlier: Array) -> None:
    boxes = [each[np.isfinite(each).all(axis=1)] for each in (sites, earlier)]
    if min(map(len, boxes)) < 2:
        return
    width = max(np.ptp(box, axis=0).max() for box in boxes)
    if np.abs(boxes[0].mean(axis=0) - boxes[1].mean(axis=0)).max() > 10 * width:
        warn(
            f"The sites of {name} span {describe_box(sites)}, far from the earlier files' "
            f"{describe_box(earlier)}. A file with no reference system is taken to share the "
            "others'. If it does not, give its system as `crs`."
        )


def _with_shared_names(parts: Sequence[Located], files: Sequence[str]) -> list[pd.DataFrame]:
    """Spell each column as the first file does, and label each row by its file."""
    spellings: dict[str, str] = {}
    tables = []
    for part, file in zip(parts, files, strict=True):
        frame = part.frame.loc[:, ~part.frame.columns.duplicated(keep=False)]
        columns = {}
        for label in frame.columns:
            name = spellings.setdefault(fold(label), label)
            measured = _is_measured(frame[label])
            column = settle(frame, label) if measured else frame[label]
            columns[label if name in frame else name] = column.to_numpy()
        tables.append(pd.DataFrame(columns, index=f"{file}:" + frame.index.astype(str)))
    return tables


def _is_measured(column: "pd.Series[Any]") -> bool:
    if _IDENTIFIER.search(fold(column.name)):
        return False
    if column.dtype.kind != "O":
        return column.dtype.kind in "iuf"
    cells = column.dropna().head(1000)
    return 2 * sum(is_value(str(cell).strip()) for cell in cells) > len(cells)


def _part_replicates(values: pd.DataFrame, samples: Index, kinds: Index) -> Index:
    """Give a sample of its own to each row that does not merely add to those before it."""
    samples = samples.copy()
    for kind in range(1, kinds.max() + 1):
        rows = np.flatnonzero((kinds == kind) & np.isin(samples, samples[kinds < kind]))
        later = values.iloc[rows]
        earlier = values[kinds < kind].groupby(samples[kinds < kind]).first().loc[samples[rows]]
        had, has = earlier.notna().to_numpy(), later.notna().to_numpy()
        clash = had & has
        clash[clash] = earlier.to_numpy(object)[clash] != later.to_numpy(object)[clash]
        # A second visit disagrees as a matter of course. Files that complete each other do not.
        completes = (has & ~had).any(axis=1) & (had & ~has).any(axis=1)
        if (doubt := completes & clash.any(axis=1)).any():
            names = listing(map(repr, values.columns[clash[doubt].any(axis=0)]))
            warn(
                f"Another file has the same site as {name_rows(later, doubt)}, but differs in "
                f"{names}, so those rows stay separate samples. To join them, keep that column in "
                "one file only."
            )
        apart = clash.any(axis=1) | (has.any(axis=1) & ~(has & ~had).any(axis=1))
        samples[rows[apart]] = samples.max() + 1 + np.arange(apart.sum())
    return group_numbers(samples)
