"""The Goulard-Voltz fit, against a general-purpose optimiser of the same criterion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import cokrige
from cokrige import (
    LCM,
    Anisotropy,
    CokrigeWarning,
    Exponential,
    InputError,
    Matern,
    Observations,
    ParsimoniousMatern,
    Spherical,
)

XY, METALS = ["x", "y"], ["zinc", "copper"]
on_a_boundary = pytest.mark.filterwarnings("ignore:The fit lies on a boundary")


def meuse(change=lambda frame: frame, log=METALS):
    return Observations(change(cokrige.datasets.table("meuse")), XY, METALS, log=log)


def with_gaps(frame):
    return frame.assign(zinc=frame["zinc"].where(frame.index % 3 > 0))


def fit(model, data, **options):
    return cokrige.fit(model, data, method="least-squares", **options)


def criterion(data):
    """Return the documented sum of squares as a function of the matrices and their kernels."""
    deviation, parts = np.nanstd(data.values, axis=0), []
    for pair, rows in cokrige.variogram(data).groupby(["first", "second"]):
        weight = (rows["pairs"] / rows["distance"] ** 2).to_numpy()
        i, j = map(data.variables.index, pair)
        weight = weight / weight.sum() * (1 + (i != j)) / (deviation[i] * deviation[j]) ** 2
        parts.append((i, j, weight, rows["distance"].to_numpy(), rows["semivariance"].to_numpy()))

    def squares(matrices, kernels):
        total = 0
        for i, j, weight, h, observed in parts:
            shapes = [np.ones_like(h), *(1 - kernel.correlation(h) for kernel in kernels)]
            total += weight @ (observed - np.array(matrices)[:, i, j] @ shapes) ** 2
        return total

    return squares


def matrices(model):
    return [model.parameters["nugget"], *(kernel.sill for kernel in model.kernels)]


@on_a_boundary
@pytest.mark.parametrize("change", [lambda frame: frame, with_gaps])
def test_reaches_the_constrained_minimum(change):
    data, kernels = meuse(change), [Exponential(range=100), Spherical(range=900)]
    ours, squares = fit(LCM(METALS, kernels), data), criterion(data)

    def of_factors(vector):
        factors = vector.reshape(3, 2, 2)
        return squares(factors @ factors.mT, kernels)

    best = optimize.minimize(of_factors, np.tile([0.3, 0.1, 0.1, 0.3], 3), options={"gtol": 1e-7})
    assert squares(matrices(ours.model), kernels) == pytest.approx(best.fun, rel=1e-4)
    assert ours.trace["squares"].iloc[-1] == pytest.approx(best.fun, rel=1e-4)
    assert (np.diff(ours.trace["squares"]) < 1e-12).all()
    eigenvalues = np.linalg.eigvalsh(matrices(ours.model))
    assert 0 <= eigenvalues.min() < 1e-6, "The constraint should bind in this example."


def test_a_free_range_beats_every_fixed_one():
    data = meuse()
    ours, squares = fit(LCM(METALS, Spherical()), data), criterion(data)
    best = ours.model.kernels[0].range
    for factor in (0.8, 0.98, 1.02, 1.3):
        other = fit(LCM(METALS, Spherical(range=factor * best)), data).model
        assert squares(matrices(ours.model), ours.model.kernels) < squares(
            matrices(other), other.kernels
        )


@on_a_boundary
def test_structures_of_like_range_converge():
    data = Observations(cokrige.datasets.table("meuse"), XY, ["zinc", "lead"], log=["zinc", "lead"])
    assert fit(LCM(data.variables, [Exponential(), Exponential()]), data).converged


def test_units_do_not_matter():
    def rescale(frame):
        return frame.assign(zinc=1e6 * frame.zinc, copper=1e-6 * frame.copper, x=frame.x + 5e6)

    model = LCM(METALS, Spherical())
    one, other = (fit(model, data).model for data in (meuse(log=()), meuse(rescale, log=())))
    assert_allclose(matrices(other), matrices(one) * np.outer(*[[1e6, 1e-6]] * 2), rtol=1e-5)


def test_recovers_a_simulated_model():
    nugget, sill = [[0.3, 0.1], [0.1, 0.4]], [[1.0, -0.6], [-0.6, 0.8]]
    truth = LCM(["a", "b"], Exponential(sill, 0.1), nugget=nugget)
    draws = cokrige.simulate(truth, np.random.default_rng(0).random((600, 2)) * [2, 1], draws=60)
    model = LCM(["a", "b"], Exponential(range=0.1))
    fits = (fit(model, Observations(draw, XY, ["a", "b"])) for _, draw in draws.groupby("draw"))
    estimates = np.array([matrices(each.model) for each in fits])
    # One survey's estimates scatter by 0.1, so their mean is good to about 0.013.
    assert_allclose(estimates.mean(axis=0), [nugget, sill], atol=0.045)


@on_a_boundary
def test_a_constrained_nugget_fits_no_better_than_a_freer_one():
    data = meuse()
    sums = [
        fit(LCM(METALS, Spherical(), nugget=nugget), data).trace["squares"].iloc[-1]
        for nugget in ("full", "diagonal", 0)
    ]
    assert sums[0] < sums[1] <= sums[2] * (1 + 1e-4)


def test_keeps_to_a_given_anisotropy():
    stretched = meuse(lambda frame: frame.assign(x=2 * frame["x"]))
    plain = fit(LCM(METALS, Spherical()), stretched)
    given = fit(LCM(METALS, Spherical(), anisotropy=Anisotropy(0, 0.5)), meuse())
    assert_allclose(matrices(given.model), matrices(plain.model), rtol=1e-3)


def test_a_singular_fit_warns_and_still_predicts():
    data = meuse(lambda frame: frame.assign(copper=frame["zinc"] / 2))
    with pytest.warns(CokrigeWarning, match="boundary"):
        ours = fit(LCM(METALS, Spherical()), data)
    assert np.isfinite(ours.predict(ours.grid(4))).all(axis=None)


@on_a_boundary
def test_stopping_early_is_reported():
    with pytest.warns(CokrigeWarning, match="not converged"):
        assert not fit(LCM(METALS, Matern()), meuse(), max_iterations=1).converged


def test_no_shared_sites_is_explained():
    def apart(frame):
        even = frame.index % 2 == 0
        return frame.assign(zinc=frame["zinc"].where(even), copper=frame["copper"].mask(even))

    with pytest.raises(InputError, match=r"'zinc' and 'copper' have none.*share no sites.*'ml'"):
        fit(LCM(METALS), meuse(apart))


def test_too_few_bins_are_explained():
    def on_a_coarse_grid(frame):
        return frame[:25].assign(x=np.arange(25) % 5, y=np.arange(25) // 5)

    with pytest.raises(InputError, match="has pairs in 2 bins, and least squares needs 4"):
        fit(LCM(METALS), meuse(on_a_coarse_grid))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ParsimoniousMatern(METALS), "fits an LCM, not a ParsimoniousMatern"),
        (LCM(METALS, anisotropy=True), "pools all directions"),
        (LCM(METALS, microscale="diagonal"), "cannot tell the nugget"),
    ],
)
def test_other_models_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        fit(model, meuse())
