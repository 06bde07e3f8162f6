"""A status follows from the numbers, and a ledger with an unexplained row stops the build."""

import csv
import json
from dataclasses import asdict

import nbformat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cokrige
from cokrige.chapters import Chapter, book, ledger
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
    assert list(row) == ["id", "published", "recomputed", "tolerance", "status", "note"]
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
