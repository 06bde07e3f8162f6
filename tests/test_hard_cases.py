"""Situations that trip geostatistics software, in the library and on the command line."""

import json
import re
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import cokrige
from cokrige import LCM, CokrigeWarning, Exponential, InputError, Observations
from cokrige.cli import main
from cokrige.support import parallel

# With so few sites a full nugget is often singular. One test is about that warning.
pytestmark = pytest.mark.filterwarnings("ignore:The fit lies on a boundary")

SILL = np.array([[2.0, -1.1], [-1.1, 1.0]])
NUGGET = np.diag([0.4, 0.2])
RANGE = 2.0
TRUE = LCM(["a", "b"], [Exponential(SILL, RANGE)], nugget=NUGGET)
OPEN = LCM(["a", "b"], [Exponential()])
NEW = np.array([[2.0, 3.0], [2.5, 3.0], [8.0, 8.0]])


def joint(sites):
    """The covariance of both variables at these sites, written out with no help."""
    correlation = np.exp(-cdist(sites, sites) / RANGE)
    return np.kron(SILL, correlation) + np.kron(NUGGET, np.eye(len(sites)))


def brute_force(table):
    """Return the log-likelihood, and simple cokriging's mean and covariance at NEW."""
    whole = joint(np.vstack([table[["x", "y"]], NEW]))
    values = np.vstack([table[["a", "b"]], np.full((len(NEW), 2), np.nan)]).T.ravel()
    known, new = np.isfinite(values), np.tile(np.arange(len(table) + len(NEW)) >= len(table), 2)
    own, cross = whole[np.ix_(known, known)], whole[np.ix_(known, new)]
    weights = np.linalg.solve(own, cross)
    loglik = stats.multivariate_normal(cov=own).logpdf(values[known])
    return loglik, values[known] @ weights, whole[np.ix_(new, new)] - cross.T @ weights


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 10, (80, 2))
    a, b = (np.linalg.cholesky(joint(sites)) @ rng.standard_normal(160)).reshape(2, -1)
    return pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "a": a, "b": b}).round(4)


def observe(table, **options):
    return Observations(table, ["x", "y"], ["a", "b"], **options)


def estimate(table, model=OPEN, **options):
    return cokrige.fit(model, observe(table), starts=1, **options)


class Command:
    """Runs the command line in an empty folder, and keeps what it said."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, *words, status=0):
        assert main(words) == status, self.capsys.readouterr().err
        self.out, self.err = self.capsys.readouterr()
        assert self.err.count("cokrige: error:") == (status != 0)
        return self.err

    def fit(self, table, *words, status=0, names=("a", "b")):
        """Fit a table, or a file by its name, and return the fit or the message."""
        if isinstance(table, pd.DataFrame):
            table.to_csv("data.csv", index=False)
        file = table if isinstance(table, str) else "data.csv"
        model = ["--kernels", "exponential", "--starts", "1", "--out", "fit.json"]
        self("fit", file, "--coords", "x", "y", "--vars", *names, *model, *words, status=status)
        return self.err if status else cokrige.load("fit.json")

    def predict(self, *words):
        self("predict", "fit.json", *words, "--out", "out.csv")
        return cokrige.read_table("out.csv")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


def assert_uses_every_value(table):
    loglik, mean, covariance = brute_force(table)
    fit = cokrige.fit(TRUE, observe(table), mean=0.0)
    predicted = fit.predict(NEW)
    assert fit.loglik == pytest.approx(loglik, abs=1e-8)
    np.testing.assert_allclose(predicted[["a_mean", "b_mean"]].T, mean.reshape(2, -1))
    np.testing.assert_allclose(
        predicted[["a_sd", "b_sd"]].T ** 2, np.diag(covariance).reshape(2, -1)
    )


def test_a_variable_at_a_subset_of_the_sites(table, command):
    table.loc[25:, "a"] = np.nan
    assert_uses_every_value(table)
    assert len(command.fit(table).data) == 25 + 80
    assert command.predict("--grid", "3").notna().all(axis=None)


def test_no_site_has_two_variables(table, command):
    table.loc[::2, "a"] = table.loc[1::2, "b"] = np.nan
    assert_uses_every_value(table)
    with pytest.warns(CokrigeWarning, match="No sample has both 'a' and 'b'"):
        by_ml = estimate(table)
    by_em = command.fit(table, "--method", "em")
    assert by_ml.converged and by_ml.loglik >= cokrige.fit(TRUE, observe(table)).loglik
    assert by_em.loglik == pytest.approx(by_ml.loglik, abs=0.01)
    assert by_ml.model.kernels[0].sill[0, 1] < 0
    with pytest.raises(InputError, match="share no sites"):
        estimate(table, method="least-squares")
    assert "share no sites" in command.fit(table, "--method", "least-squares", status=1)


def test_an_empty_cell_is_dropped_and_its_row_is_not(table, command):
    table.loc[[3, 9], "a"] = table.loc[[9, 11], "b"] = np.nan
    assert_uses_every_value(table)
    assert command.fit(table).data.frame[["a", "b"]].count().tolist() == [78, 78]


def test_rows_that_share_coordinates_are_replicates(table, command):
    table.loc[7, ["x", "y"]] = table.loc[2, ["x", "y"]]
    assert_uses_every_value(table)
    assert len(command.fit(table).data) == 160
    bare = LCM(["a", "b"], [Exponential()], nugget=0)
    with pytest.raises(InputError, match=r"rows 2, 7.*no nugget"):
        estimate(table, bare)
    with pytest.raises(InputError, match="lines 4, 9"):
        estimate("data.csv", bare)


def test_coordinates_in_millions_give_the_same_fit(table, command):
    near = estimate(table)
    far = command.fit(table.assign(x=table["x"] + 5e6, y=table["y"] + 9e6))
    assert far.loglik == pytest.approx(near.loglik, abs=1e-5)
    np.testing.assert_allclose(far.parameters["estimate"], near.parameters["estimate"], rtol=1e-3)
    there, here = command.predict("--grid", "3"), near.predict(near.grid(3))
    np.testing.assert_allclose(there.iloc[:, 2:], here.iloc[:, 2:], atol=1e-4)


@pytest.mark.parametrize("method", ["ml", "em", "least-squares"])
def test_scales_far_apart_give_the_same_fit(table, command, method):
    table.loc[60:, "a"] = np.nan  # Or the two Jacobians would cancel.
    plain = estimate(table, method=method)
    scaled = command.fit(table * [1, 1, 1e-6, 1e6], "--method", method)
    jacobian = 60 * np.log(1e-6) + 80 * np.log(1e6)
    assert scaled.loglik == pytest.approx(plain.loglik - jacobian, abs=1e-4)
    expected = plain.predict(NEW) * [1, 1, 1e-6, 1e-6, 1e6, 1e6]
    np.testing.assert_allclose(scaled.predict(NEW), expected, rtol=2e-3)


@pytest.mark.parametrize("case", ["correlation", "variance"])
def test_a_fit_on_a_boundary_says_so_and_stays_usable(table, command, case):
    noise = np.random.default_rng(1).normal(0, 0.05, len(table))
    smooth = np.sin(table["x"] / 2) + np.cos(table["y"] / 3)
    table["b"] = 3 - 2 * table["a"] + noise if case == "correlation" else smooth
    with pytest.warns(CokrigeWarning, match="on a boundary"):
        fit = estimate(table)
    assert "boundary" in set(fit.parameters["status"])
    assert np.isfinite(fit.cross_validate().scores).all(axis=None)
    assert np.isfinite(fit.simulate(NEW)).all(axis=None)
    command.fit(table)
    assert "on a boundary" in command.err and "on a boundary" in command.out
    assert (command.predict("--grid", "3")[["a_sd", "b_sd"]] > 0).all(axis=None)


def test_one_column_that_is_a_multiple_of_another_is_a_boundary_too(table, command):
    command.fit(table.assign(b=1000 * table["a"] + 3))
    assert "on a boundary" in command.err
    predicted = command.predict("--grid", "3")
    np.testing.assert_allclose(predicted["b_mean"], 1000 * predicted["a_mean"] + 3, atol=1)
    np.testing.assert_allclose(predicted["b_sd"], 1000 * predicted["a_sd"], rtol=1e-3)


def test_joint_draws_match_cokriging_with_negative_correlation(table, command):
    _, mean, covariance = brute_force(table)
    cokrige.fit(TRUE, observe(table), mean=0.0).save("fit.json")
    pd.DataFrame(NEW, columns=["x", "y"]).to_csv("sites.csv", index=False)
    count = 4000
    long = command.predict("--at", "sites.csv", "--draws", str(count))
    draws = np.hstack([long[name].to_numpy().reshape(count, -1) for name in "ab"])
    variance = np.diag(covariance)
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert covariance[0, len(NEW)] < -8 * error[0, len(NEW)]
    assert (np.abs(draws.mean(axis=0) - mean) < 4 * np.sqrt(variance / count)).all()
    assert (np.abs(np.cov(draws.T) - covariance) < 4 * error).all()


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_million_sites_are_chunked_with_a_progress_bar(table, monkeypatch, capsys):
    fit = cokrige.fit(TRUE, observe(table.iloc[:40]))
    sites, bar = fit.grid(1000), parallel.tqdm
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(parallel, "tqdm", lambda **options: bar(**options | {"delay": 0}))
    predicted, peak = peak_bytes(partial(fit.predict, sites))
    assert peak < 400e6  # In one piece, the covariances with the data alone would take 1.3 GB.
    assert "Predicting" in capsys.readouterr().err
    np.testing.assert_allclose(predicted.iloc[::99_991], fit.predict(sites.iloc[::99_991]))


def test_too_many_values_for_a_dense_matrix(command):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 100, (12_000, 4)), columns=list("xyab"))
    with pytest.warns(CokrigeWarning, match="24,000 values.*30 neighbours"):
        assert cokrige.fit(TRUE, observe(table)).neighbours == 30

    def refused():
        with pytest.raises(InputError, match=r"10,000.*24,000"):
            cokrige.fit(TRUE, observe(table), neighbours=None)

    assert peak_bytes(refused)[1] < 100e6
    assert re.search(r"10,000.*[12][24],000", command.fit(table, "--neighbours", "all", status=1))


def test_longitude_and_latitude(table, command):
    table["y"] += 50
    at_greenwich = cokrige.fit(OPEN, observe(table, lonlat=True), starts=1)
    assert re.search("chords.*ranges in km", repr(at_greenwich))
    east = table["x"] + 175
    for longitude in (east, (east + 180) % 360 - 180, (east + 180) % 360):
        fit = command.fit(table.assign(x=longitude), "--lonlat")
        assert fit.loglik == pytest.approx(at_greenwich.loglik, abs=1e-5)
        assert np.ptp(command.predict("--grid", "3")["x"]) == pytest.approx(np.ptp(east))
    assert "swap" in command.fit(table.assign(x=table["y"], y=east), "--lonlat", status=1)


def test_a_degree_across_the_date_line_is_111_km():
    model = LCM(["a"], [Exponential(1.0, 100.0)])
    covariance = model.covariance([[179.5, 0.0]], [[-179.5, 0.0]], lonlat=True)
    assert -100 * np.log(covariance.item()) == pytest.approx(111.32, abs=0.01)


def test_one_convention_for_the_range_and_its_conversions(table):
    assert "distance / range, as in gstat" in repr(cokrige.fit(TRUE, observe(table)))
    h, ell, nu = np.array([0.5, 2.0, 7.0]), 3.0, 1.3

    def matern(x):
        return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)

    ours = cokrige.Matern(range=ell, smoothness=nu).correlation(h)
    len_scale, phi = np.sqrt(nu) * ell, 2 * np.sqrt(nu) * ell
    np.testing.assert_allclose(ours, matern(h / ell), atol=1e-8)  # gstat
    np.testing.assert_allclose(ours, matern(np.sqrt(nu) * h / len_scale), atol=1e-8)  # GSTools
    np.testing.assert_allclose(ours, cokrige.Matern.from_zhang(phi, nu).correlation(h), atol=1e-8)


def test_prediction_at_an_observed_site(table, command):
    exact = cokrige.fit(LCM(["a", "b"], TRUE.kernels, nugget=0), observe(table)).predict(table)
    np.testing.assert_allclose(exact["a_mean"], table["a"], atol=1e-8)
    assert exact["a_sd"].between(0, 1e-6).all()
    cokrige.fit(TRUE, observe(table)).save("fit.json")
    table.to_csv("sites.csv", index=False)
    field = command.predict("--at", "sites.csv", "--target", "field")
    measurement = command.predict("--at", "sites.csv")
    assert (field["a_sd"] > 0).all()
    np.testing.assert_allclose(measurement["a_sd"] ** 2 - field["a_sd"] ** 2, NUGGET[0, 0])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(b=4.2), {}, "'b' is constant"),
        (lambda t: t.assign(c=1), {"covariates": ["c"]}, "'c' is constant"),
        (lambda t: t.assign(c=2 * t["x"] - 1), {"covariates": ["x", "c"]}, "collinear: 'c'.*'x'"),
        (lambda t: t.iloc[:4], {}, "8 values, too few for 9 parameters"),
        (lambda t: t.assign(b=t["b"].iloc[:2]), {}, "'b' has 2 values"),
        (
            lambda t: t.assign(a=t["x"].mask(t.index == 5, 0)),
            {"log": ["a"]},
            "log of 'a'.* (row 5|line 7).*write them as <LIMIT",
        ),
        (
            lambda t: t.assign(c=t["a"].astype(object).mask(t.index == 5, "<0.5")),
            {"covariates": ["c"]},
            "'c'.*'<0.5' on (row 5|line 7)",
        ),
    ],
)
def test_data_that_cannot_be_fitted_are_named(table, command, change, options, message):
    table = change(table)
    with pytest.raises(InputError, match=message):
        cokrige.fit(OPEN, observe(table, **options))
    words = [word for name, values in options.items() for word in (f"--{name}", *values)]
    assert re.search(message, command.fit(table, *words, status=1))


def test_words_for_missing_and_a_likely_code(table, command):
    table["a"] = ["NA", "n/a", "-", -9999, *table["a"][4:]]
    with pytest.warns(CokrigeWarning, match=r"-9999 on row 3.*declare -9999 with `missing`"):
        assert len(observe(table)) == 157
    assert len(observe(table, missing=[-9999])) == 156
    command.fit(table, "--max-iterations", "1")
    assert "declare -9999 with --missing" in command.err
    assert len(command.fit(table, "--missing", "-9999").data) == 156
    assert "9999" not in command.err


FORMS = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "title": lambda text: f"Survey of 2024, spring\n\n{text}".encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,,\n").encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "capitals": lambda text: text.upper().encode(),
    "workbook": None,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it(table, command, form):
    table = table.assign(note="Forêt")
    if FORMS[form] is None:
        table.to_excel(file := "data.xlsx", index=False)
    else:
        Path(file := "data.csv").write_bytes(FORMS[form](table.to_csv(index=False)))
    for data in (observe(file), command.fit(file, "--max-iterations", "1").data):
        np.testing.assert_array_equal(data.frame, table[["x", "y", "a", "b"]])


def test_an_ambiguous_number_stops_only_a_fit_that_uses_it(table, command):
    table = (100 * table).round().astype(int).assign(c=["1,234", *range(79)])
    command.fit(table)
    assert re.search("'1,234' on line 2.*--decimal", command.fit(table, status=1, names="ac"))
    assert command.fit(table, "--decimal", ".", names="ac").data.frame["c"].iloc[0] == 1234


def test_misspelt_names_get_the_near_ones(table, command):
    table = table.rename(columns={"a": "zinc"})
    with pytest.raises(InputError, match="Did you mean 'zinc'"):
        Observations(table, ["x", "y"], "zink")
    with pytest.raises(InputError, match=r"Did you mean 'structure1\.range'"):
        OPEN.fix({"structure1.rnage": 1.0})
    assert "Did you mean 'zinc'" in command.fit(table, status=1, names=["zink"])
    assert "Did you mean 'your_data'" in command("run", "yourdata", status=1)
    assert "Did you mean 'coords'" in command("run", "your_data", "-p", "cords", "x", status=1)


def test_names_that_look_like_markup_stay_text(table, command):
    """tests/plots checks the figures, and tests/cli/test_report.py the report."""
    names = ["<b>x</b>", "=1+1"]
    fit = command.fit(table.set_axis(["x", "y", *names], axis=1), names=names)
    assert "<b>x</b>" in command.out
    for page in (fit._repr_html_(), fit.cross_validate()._repr_html_()):
        assert "&lt;b&gt;x&lt;/b&gt;" in page and "<b>x</b>" not in page
    assert "=1+1_mean" in command.predict("--grid", "2")
    assert Path("out.csv").read_text().startswith("x,y,<b>x</b>_mean,<b>x</b>_sd,'=1+1_mean,")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: cokrige.Conditional(
                dict.fromkeys("ab", Exponential()),
                dict.fromkeys([("a", "b"), ("b", "a")], cokrige.Pointwise()),
            ),
            "cycle",
        ),
        (lambda: LCM(["a", "b"], [Exponential([[1, 2], [2, 1]])]), "positive semi-definite"),
        (lambda: LCM(["a", "b"], nugget=[[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: cokrige.Matern(smoothness=0), "smoothness"),
        (lambda: cokrige.ParsimoniousMatern(["a", "b"], smoothness=[1, -1]), "smoothness"),
    ],
)
def test_an_invalid_model_is_refused_when_built(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("method", ["ml", "reml", "em", "least-squares"])
def test_an_optimiser_that_stops_early_says_so(table, command, method):
    with pytest.warns(CokrigeWarning, match="not converged"):
        assert not estimate(table, method=method, max_iterations=1).converged
    command.fit(table, "--method", method, "--max-iterations", "1")
    assert "warning: The fit has not converged" in command.err
    assert json.loads(Path("fit.json").read_text())["converged"] is False


def test_an_interrupted_write_keeps_the_earlier_output(table, command, monkeypatch):
    command.fit(table)
    command.predict("--grid", "2")
    before = {path: path.read_bytes() for path in Path().iterdir()}

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    command.fit("data.csv", "--method", "reml", status=130)
    command("predict", "fit.json", "--grid", "3", "--out", "out.csv", status=130)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"format": 3', '"format": 99'), "newer cokrige"),
        (lambda text: text.replace('"model"', '"modle"'), "damaged"),
    ],
)
def test_a_damaged_or_newer_fit_is_a_clear_error(table, command, damage, message):
    cokrige.fit(TRUE, observe(table)).save("fit.json")
    Path("fit.json").write_text(damage(Path("fit.json").read_text()))
    Path("out.csv").write_text("earlier")
    with pytest.raises(InputError, match=message):
        cokrige.load("fit.json")
    assert message in command("predict", "fit.json", "--grid", "2", "--out", "out.csv", status=1)
    assert Path("out.csv").read_text() == "earlier"
