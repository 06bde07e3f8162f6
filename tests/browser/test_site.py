"""The built book, as a reader's browser shows it."""

from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from cokrige.chapters import run_chapter
from cokrige.chapters.sources import chapter_names

pytestmark = pytest.mark.browser

CONTENTS = yaml.safe_load((Path(__file__).parents[2] / "book" / "_toc.yml").read_text("utf-8"))
PAGES = [CONTENTS["root"], *(e["file"] for part in CONTENTS["parts"] for e in part["chapters"])]
FAULTS = Path(__file__).with_name("faults.js").read_text("utf-8")
WIDTHS = {"desktop": 1280, "phone": 360}
each_width = pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)


@cache
def parsed(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


@each_width
@pytest.mark.parametrize("name", [*PAGES, "search"])
def test_the_page_shows_well(visit, address, name, width):
    page = visit(address, f"{name}.html", width)
    page.evaluate("document.querySelectorAll('article details').forEach(each => each.open = true)")
    for _ in range(3):  # The cues for wide boxes follow the layout by a frame or two.
        page.evaluate("new Promise(requestAnimationFrame)")
    assert not (faults := page.evaluate(FAULTS)), "\n".join(faults)


@pytest.mark.parametrize("name", PAGES)
def test_no_link_is_broken(site, name):
    source = site / f"{name}.html"

    def broken(link):
        target = (source.parent / unquote(link.path)).resolve() if link.path else source
        if not (target.is_file() and target.is_relative_to(site)):
            return True
        return link.fragment and not parsed(target).find(id=unquote(link.fragment))

    links = {urlsplit(each["href"]) for each in parsed(source).select("a[href]")}
    assert [link.geturl() for link in links if not link.scheme and broken(link)] == []


@pytest.mark.parametrize("name", chapter_names())
def test_the_chapter_offers_its_notebook_and_has_a_figure(site, name):
    chapter = parsed(site / f"{name}.html")
    assert chapter.select_one(f".chapter-links a[href$='/{name}.ipynb']")
    assert chapter.select_one("figure img")


@pytest.mark.parametrize("menu", ["primary", "secondary"])
def test_the_menu_opens_on_a_phone(visit, address, menu):
    page = visit(address, "ledger.html", WIDTHS["phone"])
    link = page.locator(f".bd-sidebar-{menu} nav a").first
    expect(link).not_to_be_in_viewport()
    page.locator(f".{menu}-toggle:visible").first.click()
    expect(link).to_be_in_viewport(timeout=30_000)


def test_search_finds_bisquare(visit, address):
    page = visit(address, "search.html?q=bisquare")
    page.wait_for_selector("#search-results a[href*='cokriging_1d.html']")
    page.wait_for_load_state("networkidle")


@each_width
@pytest.mark.parametrize("slider", ["#shift-slider", "#aperture-slider"])
def test_the_slider_changes_the_plot(visit, address, slider, width):
    page = visit(address, "cokriging_1d.html", width)
    drawn = []
    for key in ("Home", "End"):
        page.press(slider, key)
        page.evaluate("new Promise(requestAnimationFrame)")
        drawn.append(page.inner_html("#slider-plot"))
    assert drawn[0] != drawn[1]
    assert "NaN" not in "".join(drawn)


@each_width
def test_the_page_of_a_run_needs_no_other_file(visit, skeleton, tmp_path, width):
    page = visit(run_chapter("bias", {}, tmp_path).as_uri(), width=width)
    assert page.locator("mjx-container > svg").count() == 3
    assert page.evaluate(FAULTS) == []


def test_a_faulty_page_is_noticed(visit, tmp_path):
    (tmp_path / "page.html").write_text(
        '<span class="math">x</span> <p style="width: 900px">$y$</p> <figure><img></figure>'
        '<div class="bd-article"><div class="pst-scrollable-table-container"><hr width="900">'
    )
    faults = visit((tmp_path / "page.html").as_uri(), width=360).evaluate(FAULTS)
    kinds = {"Unrendered maths", "Missing image", "No alt text", "Raw markup", "Sideways scroll"}
    kinds.add("Cut off with no cue")
    assert {fault.partition(":")[0] for fault in faults} == kinds
