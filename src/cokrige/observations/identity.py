"""Which new sites are a survey's own sites, and which new rows are its own samples."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cokrige.observations.repeats import group_rows
from cokrige.observations.samples import Observations
from cokrige.support.arrays import Array, Index

_ROUNDING = 1e-4
"""A gap below this share of the usual distance between sites is taken for rounding."""
_PROBES = 1_000


class SiteIndex:
    """Finds a survey's sites among others, however their coordinates were rounded or spelt."""

    def __init__(self, data: Observations) -> None:
        self._space = data.space
        self._sites = data.sites[np.unique(data.site_ids, return_index=True)[1]]
        positions = data.space.embed(self._sites)
        self._tree = KDTree(positions, balanced_tree=False)
        gaps, _ = self._tree.query(positions[:: 1 + len(positions) // _PROBES], k=[2])
        spacing = np.median(gaps) if len(positions) > 1 else 0.0
        self._reach = _ROUNDING * spacing + 1e-12 * np.abs(positions).max()

    def respelt(self, sites: Array) -> Array:
        """Return sites in which each that is one of the survey's has the survey's coordinates."""
        gaps, nearest = self._tree.query(self._space.embed(sites), distance_upper_bound=self._reach)
        found = np.isfinite(gaps)
        respelt = sites.copy()
        respelt[found] = self._sites[nearest[found]]
        return respelt


def repeated_samples(data: Observations, frame: pd.DataFrame, censoring: Index) -> Index:
    """Return, for each row, the sample that it repeats in every column, or else -1.

    A row that lacks one of a sample's values is another sample. Each sample is matched at most
    once, so that equal replicates stay apart.

    Args:
        data: The survey.
        frame: Rows with some of the columns of `data.frame`, and its spelling of the sites.
        censoring: As for `data`, with a row for each row of `frame`.
    """
    both = pd.concat([data.frame.astype(dict.fromkeys(data.factors, object)), frame])
    # A known error, or an exposure, says nothing where there is no value.
    errors = [both[column].where(both[name].notna()) for name, column in data.companions]
    sides = np.concatenate([data.censoring, censoring]).T
    sites = data.space.canonical(both[list(data.coords)].to_numpy(float)).T
    others = (
        both[name] for name in (*data.variables, *data.covariates, *data.keys[len(data.coords) :])
    )
    cells = [np.asarray(column) for column in (*sites, *others, *errors, *sides)]
    kind = group_rows(pd.DataFrame(dict(enumerate(cells))))

    def numbered(kinds: Index) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([kinds, pd.Series(kinds).groupby(kinds).cumcount()])

    old, new = np.split(kind, [len(data.frame)])
    return np.asarray(numbered(old).get_indexer(numbered(new)))
