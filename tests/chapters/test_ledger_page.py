"""The ledger's page counts honestly, shows enough digits, and links to the chapters and back."""

import re
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cokrige.chapters import ledger, ledger_page
from cokrige.chapters.execute import read
from cokrige.chapters.ledger import Claim
from cokrige.chapters.sources import source_file

LAYOUT = ledger_page.read_tables(Path(__file__).parents[2] / "book" / "ledger.yml")
QUARTILE = "colorado.m1.kappa2_1.upper_quartile"


def cells(claim):
    (row,) = [line for line in ledger_page.tables([claim], LAYOUT).splitlines() if "| [" in line]
    return row.strip("| ").replace("−", "-").split(" | ")


def test_each_published_number_is_in_one_table():
    homes = {id: sum(table.holds(id) for table in LAYOUT) for id in ledger.published_rows()}
    assert {id: count for id, count in homes.items() if count != 1} == {}


@pytest.mark.parametrize("section", sorted({s for t in LAYOUT for s in (t.theirs, t.ours) if s}))
def test_each_section_that_the_ledger_names_links_back(section):
    name = section.partition(".md")[0]
    prose = [cell.source for cell in read(source_file(name)).cells if cell.cell_type == "markdown"]
    only = [ledger_page.Table("Some rows", ["*"], "", ours=section)]
    page = ledger_page.with_links_back("\n\n".join(prose), name, only)
    assert page.count("[Some rows](ledger.md#some-rows)") == 1


def test_a_sampled_number_is_counted_apart_and_is_never_reproduced():
    lucky = Claim(QUARTILE, None, 0.1, refitted=float(ledger.published_row(QUARTILE)["value"]))
    fitted = Claim("weather.m1.tau2", None, 1.0, refitted=68.471)
    _, _, fits, samples = ledger_page.counts([lucky, fitted], LAYOUT).splitlines()
    assert fits.endswith("we test 1: **1** agree to the last printed digit.")
    assert "posterior ourselves, we test 1: **1** come within a wider tolerance." in samples
    assert cells(lucky)[-1].endswith("`close`")
    assert cells(fitted)[-1].endswith("`reproduced`")


@given(st.floats(0.8, 1.2), st.sampled_from([0.005, 0.0625, 0.1]))
@example(0.947, 0.0625)
@example(1.10004, 0.1)
def test_the_digits_shown_give_the_verdict_shown(value, tolerance):
    _, published, allowed, ours = cells(Claim(QUARTILE, None, tolerance, refitted=value))
    number, verdict = re.fullmatch(r"(\S+) .*`(\w+)`", ours).groups()
    excess = abs(float(number) - float(published)) - float(allowed)
    if abs(abs(value - float(published)) - tolerance) > 1e-10:
        assert verdict == ("differs" if excess > 0 else "close")


def test_a_row_links_to_the_test_that_decides_it():
    both = Claim("weather.m4.loglik", -1258.21, 0.005, maximum=True, refitted=-1257.0)
    refit = Claim("weather.full.loglik", None, 0.005, maximum=True, refitted=-1257.0)
    assert cells(both)[0].endswith("#at-the-published-estimates)")
    assert cells(refit)[0].endswith("#likelihoods-table-2)")
