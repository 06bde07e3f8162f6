"""A status follows from the numbers, and a ledger with an unexplained row stops the build."""

import csv
import json
from dataclasses import asdict

import nbformat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cokrige
from cokrige.chapters import Chapter, book, ledger, ledger_page
from cokrige.chapters.execute import ChapterError
from cokrige.chapters.ledger import Claim

LOGLIK = "weather.m4.loglik"  # Published as -1258.21.


def notebook_with(*claims):
    return nbformat.v4.new_notebook(metadata={"claims": [asdict(claim) for claim in claims]})


@pytest.mark.parametrize(
    ("value", "maximum", "status"),
    [
        (-1258.25, False, "reproduced"),
        (-1258.15, True, "reproduced"),
        (-1257.0, True, "improved"),
        (-1257.0, False, "differs"),
        (-1259.0, True, "differs"),
        (float("nan"), True, "differs"),
        (float("inf"), True, "differs"),
        (None, False, "not run"),
    ],
)
def test_status(value, maximum, status):
    assert Claim(LOGLIK, value, 0.1, maximum=maximum).status == status


@pytest.mark.parametrize(
    ("value", "refitted", "first", "second", "status"),
    [
        (-1258.214, -1257.0, "reproduced", "improved", "reproduced"),
        (-1258.216, -1258.21, "differs", "reproduced", "differs"),
        (-1257.0, -1257.0, "differs", "improved", "differs"),
        (None, -1257.0, None, "improved", "improved"),
        (-1257.0, None, None, "improved", "improved"),
    ],
)
def test_the_two_tests_are_judged_apart(value, refitted, first, second, status):
    claim = Claim(LOGLIK, value, ledger.printed_tolerance(LOGLIK), maximum=True, refitted=refitted)
    assert (claim.first_test, claim.second_test, claim.status) == (first, second, status)
    assert Claim(**asdict(claim)) == claim


def test_a_lower_aic_is_an_improvement_and_a_repeat_counts_once(monkeypatch):
    rows = {"a.aic": {"value": "10"}, "b.aic": {"value": "10", "same_as": "a.aic"}}
    monkeypatch.setattr(ledger, "published_rows", lambda: rows)
    claims = [Claim("a.aic", 9.0, 0.5, maximum=True), Claim("b.aic", 11.0, 0.5, maximum=True)]
    assert [claim.status for claim in claims] == ["improved", "differs"]
    assert "holds 1 published" in ledger_page.counts(claims, [])


def test_the_printed_tolerance_counts_trailing_zeros():
    ids = ["weather.m1.sigma11", "weather.m5.loglik", "soil.m2.nu1"]  # 2.60, -1276.770 and 1.
    assert list(map(ledger.printed_tolerance, ids)) == pytest.approx([0.005, 0.0005, 0.5])


def test_the_counts_and_the_file_keep_the_tests_apart(tmp_path):
    claims = [
        Claim("weather.m1.tau2", None, 1.0, refitted=68.0),
        Claim(LOGLIK, -1258.211, 0.005, maximum=True, refitted=-1257.0),
        Claim("weather.m4.pressure.mae", 66.1, 0.1, refitted=70.0),
        Claim("soil.m1.mu1", None),
    ]
    _, _, first, second, not_run = ledger_page.counts(claims, []).splitlines()
    assert "test 2: **1** agree to the last printed digit and **1** come within a wider" in first
    assert "test 3: **1** come within a wider tolerance, **1** are likelihoods or AICs" in second
    assert second.endswith("and **1** differ.")
    assert not_run == "- No test could be run on **1**."
    ledger.write(claims, tmp_path / "ledger.csv")
    assert (tmp_path / "ledger.csv").read_text().splitlines()[1:3] == [
        "weather.m1.tau2,68.47,68,1,reproduced,,68",
        f"{LOGLIK},-1258.21,-1258.211,0.005,reproduced,,-1257",
    ]


@given(st.floats(0, 60))
def test_a_median_is_judged_by_the_published_quartiles(value):
    row = ledger.published_row("colorado.m1.variance11")
    inside = float(row["lower_quartile"]) <= value <= float(row["upper_quartile"])
    assert Claim(row["id"], value).status == ("reproduced" if inside else "differs")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("weather.m4.loglike", 1.0, 0.1), "Did you mean 'weather.m4.loglik'"),
        ((LOGLIK, 1.0), "needs a tolerance"),
        (("weather.m4.A", 1.0, 0.1, "", True), "not a maximised"),
        (("weather.m1.tau2", 68.47, 1.0, "", False, 68.0), "only the test `refitted`"),
        (("weather.m1.tau2", 68.47085893, 1.0), "a copy of the authors' estimate"),
    ],
)
def test_a_claim_that_cannot_be_judged_is_refused(arguments, message):
    with pytest.raises(cokrige.InputError, match=message):
        Claim(*arguments)


def test_faults():
    good = Claim(LOGLIK, -1258.2, 0.1)
    assert ledger.faults([good], complete=False) == []
    assert ledger.faults([Claim(LOGLIK, 0.0, 0.1, "A reason.")], complete=False) == []
    assert "'not run' and no note" in ledger.faults([Claim(LOGLIK, None)], complete=False)[0]
    stuck = Claim(LOGLIK, -1258.21, 0.1, maximum=True, refitted=-1260.0)
    assert "falls short" in ledger.faults([stuck], complete=False)[0]
    assert "More than one" in ledger.faults([good, good], complete=False)[0]
    assert "No chapter records weather.m1.tau1" in ledger.faults([good], complete=True)[0]


def test_a_wrong_kernel_stops_the_build(tmp_path):
    def claim(kernel):
        def printed(name):
            return float(ledger.published_row(f"weather.m1.{name}")["value"])

        kernels = {
            variable: kernel(
                printed(f"sigma{index}") ** 2, 1 / printed(f"kappa{index}"), printed(f"nu{index}")
            )
            for variable, index in {"temperature": "11", "pressure": "2_1"}.items()
        }
        model = cokrige.Conditional(kernels, nugget=[printed("tau1") ** 2, printed("tau2") ** 2])
        fit = cokrige.fit(model, cokrige.datasets.weather(), mean=0)
        return Claim("weather.m1.loglik_at_table1", fit.loglik, 0.25)

    assert claim(cokrige.Matern).status == "reproduced"
    wrong = claim(lambda sill, scale, nu: cokrige.Matern.from_zhang(scale, nu, sill))
    with pytest.raises(ChapterError, match="loglik_at_table1 has the status 'differs' and no note"):
        book.build({"weather": notebook_with(wrong)}, tmp_path / "pages", tmp_path, draft=True)
    with (tmp_path / "ledger.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert ",".join(row) == "id,published,recomputed,tolerance,status,note,refitted"
    assert (row["published"], row["status"]) == ("-1276.77", "differs")
    assert not (tmp_path / "html").exists()


@pytest.mark.parametrize(("bins", "at_defaults"), [(20, True), (21, False)])
def test_only_the_defaults_make_claims_and_findings(skeleton, monkeypatch, bins, at_defaults):
    import matplotlib

    recorded = skeleton.with_name("claims.json")
    recorded.write_text("[]")
    monkeypatch.setenv("_COKRIGE_CLAIMS", str(recorded))
    with matplotlib.rc_context():
        chapter = Chapter("bias", {"variable": "temperature", "bins": bins})
    chapter.record(LOGLIK, -1258.2, 0.1)
    chapter.not_run("soil.m?.loglik", "The data are not public.")
    ids = [claim["id"] for claim in json.loads(recorded.read_text())]
    assert ids == [LOGLIK, "soil.m1.loglik", "soil.m2.loglik"] * at_defaults
    if at_defaults:
        with pytest.raises(AssertionError, match="no longer holds"):
            chapter.finding(False, "A finding.")
    else:
        chapter.finding(False, "A finding.")
