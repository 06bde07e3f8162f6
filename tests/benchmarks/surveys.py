"""Simulated surveys shaped like real ones: the default prediction beside the exact one.

    python tests/benchmarks/surveys.py [VALUES] [NAME ...]

The library is given the true model, and predicts the first variable's field. The exact answer
takes the model's covariance matrix and does the rest in SciPy: 14,000 values need 2 GB, and half
a minute for each survey.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

import cokrige
from cokrige import LCM, Anisotropy, Exponential, Matern

SIDE, TARGETS = 1000.0, 400


class Survey(NamedTuple):
    sites: np.ndarray
    model: object
    measured: np.ndarray = None  # samples × variables; by default, all
    targets: np.ndarray = None  # by default, anywhere in the sites' bounding box
    lonlat: bool = False


def sill(correlation=0.8, count=2):
    return correlation + (1 - correlation) * np.eye(count)


def lcm(length, noise, correlation=0.8, count=2, smoothness=0.5, **options):
    kernel = Matern(sill(correlation, count), length, smoothness)
    return LCM(list("abcdefgh"[:count]), [kernel], nugget=noise * np.eye(count), **options)


def uniform(rng, count, dimension=2):
    return rng.uniform(0, SIDE, (count, dimension))


def lattice(*counts):
    axes = [np.linspace(0, SIDE, count) for count in counts]
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, len(counts))


def scattered(rng, values):
    return Survey(uniform(rng, values // 2), lcm(100, 0.1))


def drillholes(rng, values):
    collars = uniform(rng, values // 100)
    depths = np.tile(np.arange(50.0), len(collars))
    return Survey(np.column_stack([collars.repeat(50, 0), depths]), lcm(200, 0.3))


def revisited(rng, values):
    return Survey(uniform(rng, values // 40).repeat(20, 0), lcm(200, 1.0))


def clusters(rng, values):
    return Survey(rng.normal(uniform(rng, values // 60).repeat(30, 0), 3), lcm(200, 0.3))


def transects(rng, values):
    return Survey(lattice(values // 24, 12), lcm(200, 0.3))


def raster(rng, values):
    """A hundred samples of the first variable, and a noisy image of the second."""
    across = int((values - 100) ** 0.5)
    sites = np.vstack([uniform(rng, 100), lattice(across, across)])
    first = np.arange(len(sites)) < 100
    return Survey(sites, lcm(200, 0.5, 0.95), np.column_stack([first, ~first]))


def eight_variables(rng, values):
    measured = rng.random((values // 6, 8)) < [0.1] + [0.85] * 7
    measured[~measured.any(axis=1), 1] = True
    return Survey(uniform(rng, len(measured)), lcm(150, 0.5, 0.9, 8), measured)


def smooth_clusters(rng, values):
    """Next to no nugget, so that each cluster gives a slope and a curvature too."""
    return clusters(rng, values)._replace(model=lcm(80, 1e-6, smoothness=2.5))


def smooth_gap(rng, values):
    """No nugget. The targets are in a hole 400 wide, and up to 100 beyond the data."""
    sites, targets = uniform(rng, 2 * values), rng.uniform(-100, SIDE + 100, (5 * TARGETS, 2))
    sites = sites[np.hypot(*(sites - 500).T) > 200][:values]
    empty = (np.hypot(*(targets - 500).T) < 200) | (np.abs(targets - 500).max(axis=1) > 500)
    return Survey(sites, lcm(100, 0, count=1, smoothness=1.5), targets=targets[empty][:TARGETS])


def nested(rng, values):
    """Anisotropic, with ranges of 3 and 500, micro-scale variation and a correlated nugget."""
    kernels = [Exponential(0.3 * sill(0.2), 3), Exponential(sill(0.9), 500)]
    options = {"microscale": [0.1, 0.1], "anisotropy": Anisotropy(30, 0.3)}
    model = LCM(["a", "b"], kernels, nugget=0.5 * sill(0.9), **options)
    measured = rng.random((values * 5 // 6, 2)) < [0.2, 1]
    centres = uniform(rng, len(measured) // 25 + 1).repeat(25, 0)[: len(measured)]
    return Survey(rng.normal(centres, 8), model, measured)


def shifted(rng, values):
    """A few samples of a child, and tracks of the parent that drives it from 100 away."""
    kernels = {"b": Exponential(1.0, 200), "a": Exponential(0.1, 100)}
    link = cokrige.Bisquare(0.001, 30, shift=[80.0, -60.0])
    model = cokrige.Conditional(kernels, {("b", "a"): link}, nugget=[0.3, 0.1])
    sites = np.vstack([uniform(rng, 200), lattice((values - 200) // 20, 20)])
    child = np.arange(len(sites)) < 200
    return Survey(sites, model, np.column_stack([~child, child]))


def globe(rng, values):
    """The tracks of a satellite in a steep orbit, in longitude and latitude."""
    angle = np.linspace(0, 2 * np.pi * 15, values // 2)
    x, y, z = np.cos(angle), 0.14 * np.sin(angle), 0.99 * np.sin(angle)
    longitude = (np.degrees(np.arctan2(y, x) - angle / 15) + 180) % 360 - 180
    sites = np.column_stack([longitude, np.degrees(np.arcsin(z))])
    targets = rng.uniform([-180, -90], [180, 90], (TARGETS, 2))
    return Survey(sites, lcm(3000, 0.3), targets=targets, lonlat=True)


def series(rng, values):
    """Bursts of noisy readings on a line."""
    sites = rng.normal(uniform(rng, values // 100, 1).repeat(50, 0), 0.5)
    return Survey(sites, lcm(30, 1.0, smoothness=1.5))


def volume(rng, values):
    return Survey(uniform(rng, values // 2, 3), lcm(400, 1.0))


def crossed(rng, values):
    """Two elongated structures at right angles."""
    kernels = [
        Exponential(0.5 * sill(), 100, anisotropy=Anisotropy(30, 0.2)),
        Exponential(sill(0.5), 500, anisotropy=Anisotropy(120, 0.1)),
    ]
    return Survey(uniform(rng, values // 2), LCM(["a", "b"], kernels, nugget=0.1 * np.eye(2)))


def stripes(rng, values):
    """An isotropic structure, and a zonal one that is constant along a bearing of 120°."""
    zonal = Exponential(1.0, 20, anisotropy=Anisotropy(30, np.inf))
    return Survey(uniform(rng, values), LCM("a", [Exponential(1.0, 150), zonal], nugget=0.2))


def beds(rng, values):
    """Drillholes through a flattened structure, and through beds that dip by 3°."""
    flattened = Exponential(1.0, 200, anisotropy=Anisotropy(30, 0.5, 0.1))
    zonal = Exponential(0.5, 5, anisotropy=Anisotropy(60, np.inf, np.inf, dip=87))
    return Survey(drillholes(rng, 2 * values).sites, LCM("a", [flattened, zonal], nugget=0.2))


SURVEYS = {
    design.__name__: design
    for design in (
        *(scattered, drillholes, revisited, clusters, transects, raster, eight_variables),
        *(smooth_clusters, smooth_gap, nested, shifted, globe, series, volume),
        *(crossed, stripes, beds),
    )
}


def covariance_matrix(survey, sample, variable):
    """Return the covariance matrix of the values, which come variable by variable."""
    model, names = survey.model, survey.model.variables
    sites = {name: survey.sites[sample[variable == v]] for v, name in enumerate(names)}
    matrix = np.empty((len(sample), len(sample)))
    for v in range(len(names)):
        own = np.flatnonzero(variable == v)
        for rows in np.array_split(own, 1 + len(own) // 1000):
            some = {names[v]: survey.sites[sample[rows]]}
            matrix[rows] = model.covariance(some, sites, lonlat=survey.lonlat)
            i, j = np.nonzero(sample[rows, None] == sample)
            matrix[rows[i], j] += model.nugget.matrix[v, variable[j]]
    return matrix, sites


def simulate(name, values, seed=0):
    """Draw a survey, and cokrige it exactly with known means and with an unknown trend.

    The trend of each variable is linear in the first coordinate and in a rough covariate, `w`.
    """
    rng = np.random.default_rng(seed)
    survey = SURVEYS[name](rng, values)
    model, names = survey.model, list(survey.model.variables)
    coords = list("xyz"[: survey.sites.shape[1]])
    measured, targets = survey.measured, survey.targets
    if measured is None:
        measured = np.ones((len(survey.sites), len(names)), bool)
    if targets is None:
        low, high = survey.sites.min(axis=0), survey.sites.max(axis=0)
        targets = rng.uniform(low, high, (TARGETS, len(coords)))

    variable, sample = np.nonzero(measured.T)
    matrix, sites = covariance_matrix(survey, sample, variable)
    lower = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    shocks = rng.normal(size=len(sample))
    drawn = np.full(measured.shape, np.nan)
    drawn[sample, variable] = lower @ shocks
    table = pd.DataFrame(np.hstack([survey.sites, drawn]), columns=coords + names)
    table = table.assign(u=table["x"], w=rng.normal(size=len(table)))
    places = pd.DataFrame(targets, columns=coords)
    places = places.assign(u=places["x"], w=rng.normal(size=len(places)))

    def design(rows, variable):
        terms = rows[["u", "w"]].assign(constant=1.0).to_numpy()
        return (np.eye(len(names))[variable, :, None] * terms[:, None]).reshape(len(rows), -1)

    def whiten(columns):
        return linalg.solve_triangular(lower, columns, lower=True, check_finite=False)

    cross = whiten(model.covariance(sites, {"a": targets}, lonlat=survey.lonlat))
    prior = np.diag(model.covariance({"a": targets}, lonlat=survey.lonlat))
    mean, variance = cross.T @ shocks, prior - (cross**2).sum(axis=0)

    trend = whiten(design(table.iloc[sample], variable))
    inverse = np.linalg.inv(trend.T @ trend)
    unexplained = design(places, [names.index("a")] * len(places)) - cross.T @ trend
    shift = unexplained @ inverse @ trend.T @ shocks
    extra = ((unexplained @ inverse) * unexplained).sum(axis=1)
    exact = {"known": (mean, variance), "trend": (mean + shift, variance + extra)}
    options = {"coords": coords, "variables": names, "lonlat": survey.lonlat}
    return {"table": table, "options": options, "model": model, "targets": places, "exact": exact}


def fitted(case, mean="known", **options):
    """Return the fit of a simulated survey at its true model."""
    covariates, known = (["u", "w"], None) if mean == "trend" else ([], 0)
    data = cokrige.Observations(case["table"], covariates=covariates, **case["options"])
    with warnings.catch_warnings(action="ignore", category=cokrige.CokrigeWarning):
        return cokrige.fit(case["model"], data, mean=known, progress=False, **options)


def ratios(case, mean="known", **options):
    """Return the RMSE and the stated sd of the prediction, as ratios to the exact ones.

    The gap between two predictors is independent of the exact one's error, so their squares add.
    """
    fit, (exact, variance) = fitted(case, mean, **options), case["exact"][mean]
    found = fit.predict(case["targets"], "a", target="field", progress=False)
    rmse = np.sqrt(1 + ((found["a_mean"] - exact) ** 2).mean() / variance.mean())
    return rmse, np.sqrt((found["a_sd"] ** 2).mean() / variance.mean())


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 14_000
    print(f"{'':16} {'known mean':15} unknown trend\n{'':16} RMSE    sd      RMSE    sd")
    for chosen in sys.argv[2:] or SURVEYS:
        drawn = simulate(chosen, size)
        figures = (*ratios(drawn), *ratios(drawn, "trend"))
        print(f"{chosen:16}", *(f"{figure:<7.4f}" for figure in figures), flush=True)
