"""Whether distant values, or averages of them, would make a better likelihood than near ones.

For each way to choose what a value is conditioned on, this prints how much more the sill, the range
or the nugget varies than its exact estimate does, at worst. It is a closed form in whole matrices.

    python tests/benchmarks/distant_neighbours.py [SURVEY ...]
"""

import runpy
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from cokrige import Observations
from cokrige.large.neighbours.ordering import aligned_positions, arrangement
from cokrige.observations.matching import detrend

TOOLS = runpy.run_path(str(Path(__file__).parent / "survey_estimates.py"))
VALUES, NEAR, FURTHER, REACH = 2100, 26, 8, 400


def next_nearest(earlier, rank, own_rank):
    return [earlier[[place]] for place in range(min(FURTHER, len(earlier)))]


def ever_farther(earlier, rank, own_rank):
    """Single values at ever greater distances, after Stein, Chi & Welty (2004)."""
    places = np.geomspace(1, min(len(earlier), REACH), FURTHER).astype(int) - 1
    return [earlier[[place]] for place in np.unique(places)]


def coarser(earlier, rank, own_rank):
    """The nearest of the values that come much earlier in the max-min order."""
    levels = (earlier[rank[earlier] < own_rank / factor][: FURTHER // 2] for factor in (4, 16))
    return list(np.unique(np.concatenate(list(levels)))[:, None])


def averages(earlier, rank, own_rank):
    """The averages of rings of values, each wider than the last."""
    ends = np.unique(np.geomspace(4, max(4, min(len(earlier), REACH)), FURTHER).astype(int))
    return [ring for ring in np.split(earlier, ends)[:-1] if len(ring)]


def whiteners(points, covariance, matrices, further):
    """Return U for each matrix, with each value given its nearest and the `further` groups."""
    members, ranks, near = arrangement(points, covariance, NEAR)
    positions, rank = aligned_positions(points, covariance), ranks[np.argsort(members)]
    out = np.zeros((len(matrices), len(points), len(points)))
    for own, row in zip(members, near, strict=True):
        nearest = members[row[row >= 0]]
        earlier = np.setdiff1d(np.flatnonzero(rank < rank[own]), nearest)
        earlier = earlier[np.argsort(np.linalg.norm(positions[earlier] - positions[own], axis=1))]
        more = further(earlier, rank, rank[own]) if len(earlier) else []
        groups = [*nearest[:, None], *more, [own]]
        used, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
        means = np.repeat(np.eye(len(groups)) / sizes, sizes, axis=1)
        for whitener, matrix in zip(out, matrices, strict=True):
            lower = np.linalg.cholesky(means @ matrix[np.ix_(used, used)] @ means.T)
            whitener[own, used] = np.linalg.inv(lower)[-1] @ means
    return [sparse.csr_array(each) for each in out]


def spreads(inverses, matrices):
    slopes = [each - inverses[0] for each in inverses[1:]]
    changes = [each - matrices[0] for each in matrices[1:]]
    bread = np.linalg.inv([[-np.vdot(q, c) / 2 for c in changes] for q in slopes])
    products = [each @ matrices[0] for each in slopes]
    middle = [[np.sum(a * b.T) / 2 for a in products] for b in products]
    return np.sqrt(np.diag(bread @ middle @ bread.T))


def compare(name):
    case = TOOLS["SURVEYS"]["simulate"](name, VALUES)
    model = case["model"]
    stacked = detrend(model, Observations(case["table"], **case["options"]), 0).stacked
    models = [model, *(TOOLS["stretched"](model, word) for word in ("sill", "range", "nugget"))]
    covariances = [each.covariance_in(stacked.space) for each in models]
    matrices = [each.between(stacked.points, stacked.points) for each in covariances]
    best = spreads([np.linalg.inv(each) for each in matrices], matrices)
    for further in (next_nearest, ever_farther, coarser, averages):
        found = whiteners(stacked.points, covariances[0], matrices, further)
        ratios = spreads([(each.T @ each).toarray() for each in found], matrices) / best
        print(f"{name:12} {further.__name__:14} {ratios.max():.3f}", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ["drillholes", "series", "volume"]:
        compare(chosen)
