"""Mesh-free covariances against Gauss-Legendre quadrature, which uses no Fourier transform."""

import numpy as np
import pytest
from scipy import integrate, special

import cokrige as ck
from cokrige.core.samples.spaces import KM_PER_DEGREE

PARENTS = {
    "rough": ck.Matern(1.0, 0.7, 0.2),
    "exponential": ck.Exponential(1.0, 2.0),
    "smooth": ck.Matern(1.0, 0.3, 3.3),
    "short": ck.Matern(1.0, 0.05, 1.5),
    "long": ck.Matern(1.0, 60.0, 0.8),
    "gaussian": ck.Gaussian(1.0, 1.5),
    "spherical": ck.Spherical(1.0, 1.7),
}
LAGS = np.array([0, 1e-4, 0.3, 0.8, 1.0, 1.9, 6.0])
NODES, WEIGHTS = special.roots_legendre(60)


def rule(low, high):
    """Nodes on each interval, crowded towards both ends, where the integrands have kinks."""
    low, high = (np.asarray(each, dtype=float)[..., None] for each in (low, high))
    angle = np.pi / 2 * NODES
    return low + (high - low) * (1 + np.sin(angle)) / 2, (high - low) * np.pi / 4 * np.cos(
        angle
    ) * WEIGHTS


def smooth(function, kinks, lag, dimension):
    """Integrate a radial function against a bisquare of aperture 1, centred `lag` away."""
    edges = np.unique(np.clip([0, abs(1 - lag), *kinks, lag + 1], max(0, lag - 1), lag + 1))
    radius, weight = (each.ravel() for each in rule(edges[:-1], edges[1:]))
    if dimension == 1:
        ring = sum(np.maximum(1 - (lag + sign * radius) ** 2, 0) ** 2 for sign in (1, -1))
    else:
        cosine = (radius**2 + lag**2 - 1) / np.maximum(2 * radius * lag, 1e-30)
        angle, share = rule(0, np.arccos(np.clip(cosine, -1, 1)))
        squared = (radius**2 + lag**2)[:, None] - 2 * lag * radius[:, None] * np.cos(angle)
        ring = 2 * radius * (share * (1 - squared) ** 2).sum(axis=1)
    return (weight * ring * function(radius)).sum()


def network(parent, interaction):
    return ck.Conditional({"a": parent, "b": None}, {("a", "b"): interaction})


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("name", PARENTS)
def test_a_bisquare_is_within_1e_6_of_quadrature(name, dimension):
    parent, shift = PARENTS[name], np.array([0.4, -0.3])[:dimension]
    model = network(parent, ck.Bisquare(1.0, 1.0, shift))
    origin, sites = np.zeros((1, dimension)), LAGS[:, None] * np.eye(dimension)[0]
    reach = parent.range

    def cross(lags):
        return np.array([smooth(parent.correlation, [reach], each, dimension) for each in lags])

    got = model.covariance({"b": origin}, {"a": sites + shift})[0]
    np.testing.assert_allclose(got, cross(LAGS), rtol=0, atol=1e-6 * cross([0])[0])
    kinks = [1, abs(reach - 1), reach + 1]
    direct = np.array([smooth(cross, kinks, lag, dimension) for lag in LAGS[::2]])
    got = model.covariance({"b": origin}, {"b": sites[::2]})[0]
    np.testing.assert_allclose(got, direct, rtol=0, atol=1e-6 * direct[0])


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_gaussians_convolve_to_a_gaussian(dimension):
    model = network(ck.Gaussian(2.0, 1.5), ck.GaussianInteraction(3.0, 0.8))
    sites, width = LAGS[:, None] * np.eye(dimension)[0], np.hypot(1.5, 0.8)
    expected = (
        6 * (np.sqrt(np.pi) * 1.5 * 0.8 / width) ** dimension * np.exp(-((LAGS / width) ** 2))
    )
    got = model.covariance({"b": sites[:1]}, {"a": sites})[0]
    np.testing.assert_allclose(got, expected, rtol=0, atol=1e-6 * expected[0])


def test_a_matern_interaction_on_the_line():
    parent, interaction = ck.Matern(1.0, 0.7, 0.9), ck.MaternInteraction(2.0, 0.4, 0.5, 0.6)

    def integrand(v, lag):
        return interaction([v])[0] * parent.correlation(abs(v - lag))

    expected = [
        integrate.quad(integrand, -15, 15, (lag,), points=[0.5, lag], epsabs=1e-9, limit=200)[0]
        for lag in LAGS[2:]
    ]
    got = network(parent, interaction).covariance({"b": [0]}, {"a": LAGS[2:]})[0]
    np.testing.assert_allclose(got, expected, rtol=0, atol=1e-6)


def test_anisotropy_agrees_with_a_fine_mesh():
    kernels = {"a": ck.Matern(1.0, 1.0, 2.5), "b": None}
    parts = (kernels, {("a", "b"): ck.Bisquare(1.0, 1.0, [0.3, 0.1])})
    mesh, anisotropy = ck.Mesh.regular([-2, -2], [3, 3], 0.05), ck.Anisotropy(30, 0.6)
    sites = [[0, 0], [1, 0.2], [0.1, 0.9]]
    np.testing.assert_allclose(
        ck.Conditional(*parts, anisotropy=anisotropy).covariance(sites),
        ck.Conditional(*parts, anisotropy=anisotropy, mesh=mesh).covariance(sites),
        rtol=2e-4,
    )


def test_on_the_earth_the_convolution_is_that_of_a_volume():
    # A Gaussian with the same mean squared radius in a volume as on the plane is √(2/3) as wide.
    width = KM_PER_DEGREE * np.sqrt(2 / 3)
    model = network(ck.Gaussian(1.0, 200.0), ck.GaussianInteraction(1 / np.pi, 1.0))
    chords, joint = 2 * 6378.1 * np.sin(np.radians(LAGS) / 2), np.hypot(200, width)
    got = model.covariance({"b": [[0, 0]]}, {"a": np.outer(LAGS, [1, 0])}, lonlat=True)[0]
    expected = (200 / joint) ** 3 * np.exp(-((chords / joint) ** 2))
    np.testing.assert_allclose(got, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("aperture", "stated"), [(0.03, 0.004), (0.1, 0.02), (0.3, 0.06)])
def test_the_earth_is_as_near_to_a_plane_as_the_manual_says(aperture, stated):
    sites, interaction = np.outer(np.linspace(0, 2, 60), [1, 0]), ck.Bisquare(1, aperture)
    plane = network(ck.Exponential(1, 0.1), interaction).covariance(sites)
    earth = network(ck.Exponential(1, KM_PER_DEGREE / 10), interaction).covariance(
        sites, lonlat=True
    )
    one, two = (c / np.sqrt(np.outer(np.diag(c), np.diag(c))) for c in (plane, earth))
    assert np.abs(one - two).max() < stated


def test_the_whole_earth_has_a_valid_covariance():
    rng = np.random.default_rng(0)
    sites = np.column_stack([rng.uniform(-180, 180, 150), rng.uniform(-90, 90, 150)])
    model = network(ck.Matern(1, 5000, 2.5), ck.Bisquare(1e-3, 40, [30, 25]))
    eigenvalues = np.linalg.eigvalsh(model.covariance(sites, lonlat=True))
    assert eigenvalues[0] > -1e-9 * eigenvalues[-1]
