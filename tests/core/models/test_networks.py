"""Networks of fields against matrices that are built here from the formulas alone."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import cokrige
from cokrige import (
    Bisquare,
    Conditional,
    Exponential,
    FunctionInteraction,
    Gaussian,
    GaussianInteraction,
    InputError,
    Matern,
    MaternInteraction,
    MatrixInteraction,
    Mesh,
    Observations,
    Pointwise,
    Spherical,
    WhiteNoise,
)


def matern(x, smoothness):
    x = np.maximum(x, 1e-30)
    return (
        2 ** (1 - smoothness)
        / special.gamma(smoothness)
        * x**smoothness
        * special.kv(smoothness, x)
    )


def distances(first, second):
    return np.linalg.norm(first[:, None] - second[None], axis=-1)


def formula(part, x):
    """The shape of a kernel or a radial interaction at x ranges or apertures."""
    match part:
        case Matern() | MaternInteraction():
            distinct, places = np.unique(x, return_inverse=True)
            return matern(distinct, part.smoothness)[places].reshape(x.shape)
        case Exponential():
            return np.exp(-x)
        case Gaussian() | GaussianInteraction():
            return np.exp(-(x**2))
        case Spherical():
            return np.where(x < 1, 1 - 1.5 * x + 0.5 * x**3, 0)
        case Bisquare():
            return np.where(x < 1, (1 - x**2) ** 2, 0)


def own_covariance(kernel, mesh, sites):
    if kernel is None:
        return np.zeros((len(sites), len(sites)))
    if isinstance(kernel, WhiteNoise):
        cell = distances(sites, mesh.vertices).argmin(axis=1)
        return kernel.sill * (cell[:, None] == cell) / mesh.areas[cell]
    return kernel.sill * formula(kernel, distances(sites, sites) / kernel.range)


def weights(interaction, mesh, sites):
    """The block of B for one edge, on sites that include the mesh's vertices."""
    apart = distances(sites + np.array(getattr(interaction, "shift", 0), dtype=float), sites)
    if isinstance(interaction, Pointwise):
        return interaction.amplitude * (apart < 1e-9)
    place = distances(mesh.vertices, sites) < 1e-9
    if isinstance(interaction, MatrixInteraction):
        rows = distances(sites, interaction.sites) < 1e-9
        return interaction.amplitude * rows @ interaction.matrix @ place
    if isinstance(interaction, FunctionInteraction):
        shape = interaction.function(sites[:, None], sites[None])
    else:
        shape = formula(interaction, apart / interaction.aperture)
    return interaction.amplitude * shape * (mesh.areas @ place)


def brute_force(model, sites, mesh=None):
    """Return (I - B)⁻¹ D (I - B)⁻ᵀ, indexed by variable, site, variable and site."""
    mesh = mesh or model.mesh
    names, n = model.variables, len(sites)
    meshes = dict.fromkeys(names, mesh) if isinstance(mesh, Mesh) else mesh
    b = np.zeros((len(names), n, len(names), n))
    for (parent, child), interaction in model.interactions.items():
        block = weights(interaction, meshes.get(parent), sites)
        b[names.index(child), :, names.index(parent)] = block
    d = linalg.block_diag(*(own_covariance(model.kernels[k], meshes.get(k), sites) for k in names))
    inverse = np.linalg.inv(np.eye(len(d)) - b.reshape(d.shape))
    return (inverse @ d @ inverse.T).reshape(b.shape)


def pick(joint, model, rows, columns=None):
    """Cut from `brute_force` the matrix for {variable: positions of sites}."""
    n = joint.shape[1]
    first, second = (
        np.concatenate([model.variables.index(k) * n + np.array(v) for k, v in side.items()])
        for side in (rows, columns or rows)
    )
    return joint.reshape(len(joint) * n, -1)[np.ix_(first, second)]


def at(sites, positions):
    return {name: sites[each] for name, each in positions.items()}


def assert_close(ours, expected, tolerance=1e-7):
    assert_allclose(ours, expected, rtol=0, atol=tolerance * np.abs(expected).max() + 1e-14)


def assert_valid(matrix, tolerance=1e-9):
    assert_close(matrix, matrix.T, 1e-12)
    values = np.linalg.eigvalsh(matrix)
    assert values[0] >= -tolerance * values[-1] - 1e-14


def between(low, high):
    return st.floats(low, high).map(lambda value: round(value, 3))


SILLS, AMPLITUDES, SEEDS = between(0.1, 3), between(-4, 4), st.integers(0, 2**16)
SMOOTHNESSES = st.sampled_from([0.5, 1.5, 2.5]) | between(0.3, 5)
WHITE = st.builds(WhiteNoise, SILLS)
KERNELS = st.one_of(
    st.builds(Matern, SILLS, between(0.05, 2), SMOOTHNESSES),
    *(st.builds(kind, SILLS, between(0.05, 2)) for kind in (Exponential, Spherical, Gaussian)),
)


def radial(shifts):
    arguments = (AMPLITUDES, between(0.1, 1.5), shifts)
    return st.one_of(
        st.builds(Bisquare, *arguments),
        st.builds(GaussianInteraction, *arguments),
        st.builds(MaternInteraction, *arguments, SMOOTHNESSES),
    )


def shifts_of(entries, dimension):
    return st.just(False) | st.tuples(*[entries] * dimension)


def wave(seed):
    """A function b(s, v) that changes sign, jumps, and is neither stationary nor symmetric."""
    a, b, c = np.random.default_rng(seed).normal(0, 3, 3)
    return lambda s, v: (
        np.cos(a * s.sum(-1) + b * v[..., 0] ** 2) * (v[..., -1] > c * s[..., 0] - 0.07)
    )


@st.composite
def graphs(draw, kernels, interactions, most=4):
    """Draw kernels and edges. The variables are listed in any order, parents first or not."""
    names = "abcde"[: draw(st.integers(2, most))]
    edges = {
        (parent, child): draw(interactions)
        for number, child in enumerate(names)
        for parent in names[:number]
        if (parent, child) == ("a", "b") or draw(st.booleans())
    }
    children = {child for _, child in edges}
    own = {name: draw(kernels | st.none() if name in children else kernels) for name in names}
    return {name: own[name] for name in draw(st.permutations(names))}, edges


class Case(NamedTuple):
    model: Conditional
    sites: np.ndarray
    inner: np.ndarray


@st.composite
def lattice_networks(draw):
    """Draw a network whose meshes are parts of a lattice, and whose shifts stay on it."""
    dimension, step = draw(st.integers(1, 2)), 0.25
    # Three shifts of one step cannot carry a site of the unit box off this lattice.
    sites = Mesh.regular([-0.75] * dimension, [1.75] * dimension, step).vertices
    inner = np.flatnonzero((np.abs(sites - 0.5) < 0.5).all(axis=1))
    rng = np.random.default_rng(draw(SEEDS))

    def mesh():
        # A box, so that a site outside it has one nearest cell.
        vertices = sites[inner][sites[inner, 0] > rng.choice([0, 0.25, 0.5])]
        return Mesh(vertices, step**dimension * rng.uniform(0.5, 2, len(vertices)))

    interactions = st.one_of(
        st.builds(Pointwise, AMPLITUDES, shifts_of(st.sampled_from([-step, 0, step]), dimension)),
        radial(shifts_of(between(-1, 1), dimension)),
        st.builds(FunctionInteraction, SEEDS.map(wave), AMPLITUDES),
        st.just("matrix"),
    )
    kernels, edges = draw(graphs(KERNELS | WHITE, interactions))
    shared = mesh() if draw(st.booleans()) else None
    meshes = {name: shared or mesh() for name in kernels}
    for edge in [edge for edge, interaction in edges.items() if interaction == "matrix"]:
        shape = (len(sites), len(meshes[edge[0]].areas))
        edges[edge] = MatrixInteraction(rng.normal(size=shape) * (rng.random(shape) < 0.5), sites)
    return Case(Conditional(kernels, edges, mesh=shared or meshes, nugget=0), sites, inner)


def some(case, rng, names=None):
    return {
        name: rng.choice(case.inner, rng.integers(1, 5), replace=False)
        for name in names or rng.permutation(case.model.variables).tolist()
    }


@settings(max_examples=120)
@given(lattice_networks(), SEEDS)
def test_any_network_on_a_mesh_is_valid_and_equals_brute_force(case, seed):
    model, sites, inner = case
    joint, rng = brute_force(model, sites), np.random.default_rng(seed)
    ours = model.covariance(sites[inner])
    assert_valid(ours)
    assert_close(ours, pick(joint, model, dict.fromkeys(model.variables, inner)))
    rows, columns = some(case, rng), some(case, rng, model.variables[:2])
    block = model.covariance(at(sites, rows), at(sites, columns))
    assert_allclose(
        block, pick(joint, model, rows, columns), rtol=0, atol=1e-7 * ours.max() + 1e-14
    )


@settings(max_examples=40)
@given(lattice_networks(), SEEDS)
def test_cokriging_any_network_with_a_hidden_node_equals_brute_force(case, seed):
    rng, sites = np.random.default_rng(seed), case.sites
    hidden, *observed = case.model.variables
    model = Conditional(
        case.model.kernels,
        case.model.interactions,
        mesh=case.model.mesh,
        hidden=[hidden],
        nugget=0.5,
    )
    seen, wanted = some(case, rng, observed), dict.fromkeys(model.variables, case.inner)
    values = {name: rng.normal(size=len(each)) for name, each in seen.items()}
    data = Observations.from_arrays({k: (sites[seen[k]], values[k]) for k in observed})
    fit = cokrige.fit(model, data, mean=0, progress=False)
    ours = fit.predict(sites[case.inner], model.variables, target="field", progress=False)

    joint, z = brute_force(model, sites), np.concatenate(list(values.values()))
    total = pick(joint, model, seen) + 0.5 * np.eye(len(z))
    cross, prior = pick(joint, model, wanted, seen), np.diag(pick(joint, model, wanted))
    gain = np.linalg.solve(total, cross.T).T
    mean, sd = (
        np.concatenate([ours[f"{name}_{what}"] for name in model.variables])
        for what in ("mean", "sd")
    )
    assert fit.loglik == pytest.approx(stats.multivariate_normal(cov=total).logpdf(z), abs=1e-5)
    assert_close(mean, gain @ z, 1e-5)
    assert_allclose(sd**2, prior - (gain * cross).sum(axis=1), atol=1e-6 * prior.max() + 1e-14)


@st.composite
def stationary_networks(draw):
    dimension = draw(st.integers(1, 3))
    shifts = shifts_of(between(-1, 1), dimension)
    interactions = st.builds(Pointwise, AMPLITUDES, shifts) | radial(shifts)
    return dimension, *draw(graphs(KERNELS, interactions))


@settings(max_examples=50)
@given(stationary_networks(), SEEDS, st.booleans())
def test_any_network_is_valid_at_scattered_sites(network, seed, on_mesh):
    dimension, kernels, edges = network
    rng = np.random.default_rng(seed)
    mesh = (
        Mesh(rng.uniform(-1, 1, (30, dimension)), rng.uniform(0.01, 0.2, 30)) if on_mesh else None
    )
    sites = {name: rng.uniform(-1, 1, (25, dimension)) for name in kernels}
    assert_valid(Conditional(kernels, edges, mesh=mesh).covariance(sites), 1e-8)


@settings(max_examples=15)
@given(
    graphs(
        st.builds(Gaussian, SILLS, between(0.2, 1))
        | st.builds(Matern, SILLS, between(0.2, 1), between(3, 6)),
        st.builds(Pointwise, AMPLITUDES, st.sampled_from([False, -0.3, 0.1]))
        | st.builds(GaussianInteraction, AMPLITUDES, between(0.2, 0.5), between(-0.5, 0.5)),
    )
)
def test_a_network_with_no_mesh_equals_brute_force_on_a_wide_lattice(graph):
    # With such smooth functions a lattice this coarse integrates to many digits.
    model, mesh = Conditional(*graph), Mesh.regular(-6, 6, 0.1)
    wanted = dict.fromkeys(model.variables, np.arange(50, 70))
    expected = pick(brute_force(model, mesh.vertices, mesh), model, wanted)
    assert_close(model.covariance(at(mesh.vertices, wanted)), expected, 1e-6)


LINE = Mesh.regular(0, 1, 0.05)
SOURCE = Exponential(2.0, 0.3)


def driven(interaction, mesh=LINE, source=SOURCE, **options):
    return Conditional({"a": source, "b": None}, {("a", "b"): interaction}, mesh=mesh, **options)


def test_a_function_gives_what_the_same_bisquare_gives():
    def bisquare(s, v):
        return np.clip(1 - ((v - s + 0.1) / 0.3) ** 2, 0, None) ** 2

    sites = [0.03, 0.4, 1.2]
    expected = driven(Bisquare(5, 0.3, -0.1)).covariance(sites)
    assert_close(driven(FunctionInteraction(bisquare, 5)).covariance(sites), expected, 1e-12)


def test_a_running_integral_of_white_noise_is_brownian_motion():
    model = driven(FunctionInteraction(lambda s, v: v < s), source=WhiteNoise(3.0))
    times = np.array([0, 0.1, 0.45, 1])
    assert_close(model.covariance({"b": times}), 3 * np.minimum.outer(times, times), 1e-12)


@pytest.mark.parametrize("function", [lambda s, v: 2 * v, lambda s, v: 2 * v[..., 0]])
def test_a_function_may_ignore_the_site(function):
    model = driven(FunctionInteraction(function), source=WhiteNoise(1.0))
    assert_allclose(model.covariance({"b": [0.1, 5]}), np.full((2, 2), 4 / 3), rtol=1e-3)


def test_a_site_that_no_vertex_reaches_is_independent_of_the_parent():
    for interaction in (Bisquare(1, 0.2), FunctionInteraction(lambda s, v: abs(v - s) < 0.2)):
        assert_allclose(driven(interaction).covariance([7.0]), np.diag([2, 0]))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s, v: np.ones((3, 3)), "must return the shape"),
        (lambda s, v: np.where(v > s, np.nan, 1), "missing or infinite"),
        (lambda s, v: "near", "must return numbers"),
        ("bisquare", "must be callable"),
    ],
)
def test_a_bad_function_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        driven(FunctionInteraction(function)).covariance([0.2, 0.7])


def test_a_matrix_is_used_as_given_and_its_rows_are_found_by_site():
    matrix = np.random.default_rng(0).normal(size=(3, 20))
    model = driven(MatrixInteraction(matrix, [10, 30, 20], amplitude=2))
    source, rows = own_covariance(SOURCE, LINE, LINE.vertices), 2 * matrix[[2, 0]]
    assert_close(model.covariance({"b": [20, 10]}), rows @ source @ rows.T)
    assert_close(model.covariance({"b": [20, 10]}, {"a": LINE.vertices}), rows @ source)


@pytest.mark.parametrize(
    ("matrix", "sites", "message"),
    [
        (np.ones((2, 20)), [1, 2, 3], "each of its 3 sites"),
        (np.full((2, 20), np.nan), [1, 2], "finite numbers"),
        ([[1, 2], [3]], [1, 2], "numbers"),
        (np.ones((2, 19)), [1, 2], "19 columns"),
        (np.ones((2, 20)), [2, 3], r"no row for the site \[1.0\]"),
        (np.ones((2, 20)), [1, 1], "more than one row"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, sites, message):
    with pytest.raises(InputError, match=message):
        driven(MatrixInteraction(matrix, sites)).covariance({"b": [1]})


@pytest.mark.parametrize("mesh", [None, {"b": LINE}])
def test_an_integral_with_no_mesh_for_its_parent_is_refused(mesh):
    with pytest.raises(InputError, match="needs a mesh for 'a'"):
        driven(FunctionInteraction(np.multiply), mesh)


def test_each_parent_is_integrated_over_its_own_domain():
    meshes = {"a": Mesh.regular(0, 1, 0.01), "b": Mesh.regular(5, 7, 0.01)}
    product = FunctionInteraction(np.multiply)
    model = Conditional(
        {"a": WhiteNoise(1.0), "b": None, "c": None},
        {("a", "b"): product, ("b", "c"): product},
        mesh=meshes,
    )
    # b(s) = s X with var X = ∫₀¹ v² dv, and c(s) = s X ∫₅⁷ v² dv.
    loading = np.array([6, -2 * (7**3 - 5**3) / 3])
    expected = np.outer(loading, loading) / 3
    assert_allclose(model.covariance({"b": [6], "c": [-2]}), expected, rtol=1e-4)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_smoothed_white_noise_has_a_gaussian_covariance(dimension):
    model = driven(GaussianInteraction(1.5, 0.4), None, WhiteNoise(2.0), hidden=["a"])
    sites = np.random.default_rng(0).uniform(size=(8, dimension))
    sill = 2 * 1.5**2 * (np.pi * 0.4**2 / 2) ** (dimension / 2)
    assert_close(model.covariance(sites), sill * np.exp(-(distances(sites, sites) ** 2) / 0.32))


def test_white_noise_has_no_value_at_a_point():
    model = driven(Bisquare(1, 0.3), None, WhiteNoise(1.0), hidden=["a"])
    with pytest.raises(InputError, match="no value at a point"):
        model.covariance({"a": [0.5]})
    with pytest.raises(InputError, match="no value at a point"):
        driven(Pointwise(1), None, WhiteNoise(1.0), hidden=["a"]).covariance([0.5])


def test_white_noise_needs_its_own_mesh_where_others_have_one():
    with pytest.raises(InputError, match="white noise of 'a' needs a mesh"):
        Conditional(
            {"a": WhiteNoise(1.0), "b": None, "c": None},
            {("a", "b"): Pointwise(1), ("b", "c"): Bisquare(1, 0.3)},
            mesh={"b": LINE},
            hidden=["a", "b"],
        )


def test_hiding_a_node_leaves_the_others_as_they_were():
    sites = np.linspace(0, 1, 4)
    whole = driven(Bisquare(3, 0.3)).covariance(sites)
    assert_close(driven(Bisquare(3, 0.3), hidden="a").covariance(sites), whole[4:, 4:], 1e-12)


def test_replicates_share_micro_scale_variation_but_not_measurement_error():
    error, micro = np.array([[0.3, -0.1], [-0.1, 0.2]]), np.array([[0.5, 0.2], [0.2, 0.4]])
    model = driven(Pointwise(0.5), None, nugget=error, microscale=micro)
    values = np.array([[1.0, 0.2], [0.4, -0.3]])
    data = Observations.from_arrays({"a": ([0, 0], values[0]), "b": ([0, 0], values[1])})
    field = SOURCE.sill * np.outer([1, 0.5], [1, 0.5]) + micro
    total = np.kron(field, np.ones((2, 2))) + np.kron(error, np.eye(2))
    fit = cokrige.fit(model, data, mean=0)
    assert fit.loglik == pytest.approx(stats.multivariate_normal(cov=total).logpdf(values.ravel()))
    for target, variance in {"field": field, "measurement": field + error}.items():
        far = fit.predict([1e3], target=target)
        assert_allclose(far.loc[0, ["a_sd", "b_sd"]] ** 2, np.diag(variance))


def test_hidden_nodes_are_checked():
    with pytest.raises(InputError, match="must not be hidden"):
        driven(Pointwise(1), hidden=["a", "b"])
    with pytest.raises(InputError, match="'c'"):
        driven(Pointwise(1), hidden=["c"])


def test_draws_of_a_child_with_no_field_of_its_own_follow_from_its_parent():
    model = driven(Bisquare(3, 0.3, 0.1), hidden=["a"], nugget=0)
    draws = cokrige.simulate(model, LINE.vertices, ["a", "b"], seed=0, target="field")
    b = weights(model.interactions["a", "b"], LINE, LINE.vertices)
    assert_close(draws["b"], b @ draws["a"].to_numpy(), 1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("kind", ["function", "matrix"])
@pytest.mark.parametrize("free", ["a.sill", "a->b.amplitude"])
def test_the_size_of_a_hidden_source_is_estimated_whatever_the_unit_of_b(free, kind, unit):
    def function(s, v):
        return unit * np.exp(-(((s - 3 - v) / 0.1) ** 2))

    sites = np.linspace(3, 4, 8)
    matrix = function(sites[:, None], LINE.vertices.T) * LINE.areas
    interaction = (
        FunctionInteraction(function) if kind == "function" else MatrixInteraction(matrix, sites)
    )
    shape = matrix @ own_covariance(SOURCE, LINE, LINE.vertices) @ matrix.T / unit**2
    z = 3 * np.linalg.cholesky(shape) @ np.random.default_rng(0).normal(size=8)
    model = driven(interaction, hidden=["a"], nugget=0).fix({free: None})
    fit = cokrige.fit(model, Observations.from_arrays({"b": (sites, z)}), mean=0, progress=False)
    values = fit.model.parameters
    factor = values["a.sill"] / SOURCE.sill * (values["a->b.amplitude"] * unit) ** 2
    assert factor == pytest.approx(z @ np.linalg.solve(shape, z) / 8, rel=1e-3)


@pytest.mark.parametrize("mesh", [None, Mesh.regular(-1, 7, 0.05)])
def test_a_moving_average_of_hidden_white_noise_fits_as_its_closed_form_does(mesh):
    sites = np.linspace(0, 6, 60)
    truth = cokrige.LCM(["b"], [Gaussian(1.0, 0.4)], nugget=0.1)
    data = Observations(cokrige.simulate(truth, sites, seed=0), "x", ["b"])
    options = {"mean": 0, "progress": False}
    closed = cokrige.fit(cokrige.LCM(["b"], [Gaussian()]), data, **options)
    model = driven(GaussianInteraction(), mesh, WhiteNoise(1.0), hidden=["a"])
    moving = cokrige.fit(model, data, **options)
    assert moving.loglik == pytest.approx(closed.loglik, abs=1e-4)
    ours, expected = (each.predict([2.5, 3], progress=False) for each in (moving, closed))
    assert_allclose(ours[["b_mean", "b_sd"]], expected[["b_mean", "b_sd"]], atol=1e-3)


def test_a_saved_transport_model_predicts_its_hidden_source_as_before(tmp_path):
    rng, sites = np.random.default_rng(0), np.arange(3.0, 9)
    interaction = MatrixInteraction(rng.random((6, 20)), sites)
    model = driven(interaction, {"a": LINE}, hidden=["a"], nugget=0.1)
    data = Observations.from_arrays({"b": (sites, rng.normal(size=6))})
    fit = cokrige.fit(model, data, mean=0, progress=False)
    fit.save(tmp_path / "fit.json")
    before, after = (
        each.predict([0.2, 0.5], ["a"], progress=False)
        for each in (fit, cokrige.load(tmp_path / "fit.json"))
    )
    assert_allclose(after, before)
