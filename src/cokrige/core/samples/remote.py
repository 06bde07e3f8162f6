"""Sites so far from all the others that they must set no scale, such as a lost GPS fix."""

import numpy as np

from cokrige.support.arrays import Array, Mask

_FEWEST = 10  # distinct sites, below which a survey has no clear extent
_MOST_SHARE = 0.05
_FARTHER = 10


def remote_sites(positions: Array) -> Mask:
    """Mark the few positions that are over ten times as far from the survey's middle as the rest.

    Few is two distinct positions, or a twentieth of them. Equal positions count once.

    Examples:
        >>> np.flatnonzero(remote_sites(np.r_[0:20, 5000.0][:, None]))
        array([20])
    """
    distances = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    ordered, first = np.unique(distances, return_index=True)
    if len(ordered) >= _FEWEST:
        # If one station holds most of the rows, the median is at that station.
        distances = np.linalg.norm(positions - np.median(positions[first], axis=0), axis=1)
        ordered = np.sort(distances[first])
        outermost = ordered[-1 - max(2, int(_MOST_SHARE * len(ordered))) :]
        leaps = np.flatnonzero(outermost[1:] > _FARTHER * outermost[:-1])
        if len(leaps):
            return np.asarray(distances > outermost[leaps[0]] * _FARTHER)
    return np.zeros(len(positions), dtype=bool)
