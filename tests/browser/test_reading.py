"""What a reader does with the built book: on a phone, from disk, going back, and copying."""

import shlex

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from cokrige.chapters.sources import chapter_names, read_parameters, source_file

pytestmark = pytest.mark.browser

PHONE = 390
CONTRAST = """(element) => {
  const pen = new OffscreenCanvas(1, 1).getContext("2d");
  const luminance = (...layers) => {
    for (const colour of layers) { pen.fillStyle = colour; pen.fillRect(0, 0, 1, 1); }
    const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((v) => v / 255)
      .map((v) => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const behind = [];
  for (let each = element; each; each = each.parentElement) {
    behind.unshift(getComputedStyle(each).backgroundColor);
  }
  const ratio = luminance("white", ...behind) / luminance(getComputedStyle(element).color);
  return Math.max(ratio, 1 / ratio);
}"""


@pytest.fixture
def disk(site):
    return f"{site.as_uri()}/"


def test_a_phone_shows_a_whole_row_of_the_ledger_under_its_headings(visit, address):
    page = visit(address, "ledger.html", PHONE)
    row = page.locator("tr", has_text="weather.m8.temperature.bias_se")
    row.evaluate("row => row.scrollIntoView({block: 'center', behavior: 'instant'})")
    heading = row.locator("xpath=ancestor::table").get_by_text("Our own fit")
    assert row.locator(".sd-badge").count() == 2
    for part in [row.locator("a"), heading, *row.locator(".sd-badge").all()]:
        expect(part).to_be_in_viewport(ratio=0.99)


def test_a_row_of_the_ledger_leads_to_its_table_and_back(visit, address):
    page = visit(address, "ledger.html", PHONE)
    page.get_by_role("link", name="weather.m4.delta1").click()
    expect(page.locator("#estimates-table-1 table")).to_be_in_viewport(timeout=30_000)
    page.locator("#estimates-table-1 .chapter-links a").click()
    heading = page.locator("h2", has_text="Table 1 of the 2016 paper")
    expect(heading).to_be_in_viewport(timeout=30_000)


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_each_verdict_can_be_read(visit, address, theme):
    page = visit(address, "ledger.html")
    page.evaluate("theme => document.documentElement.dataset.theme = theme", theme)
    for verdict in ("reproduced", "close", "improved", "differs", "not run"):
        assert page.locator(".sd-badge", has_text=verdict).first.evaluate(CONTRAST) >= 4.5


def test_the_drawer_closes_over_the_chosen_section(visit, address):
    page = visit(address, "glossary.html", PHONE)
    page.locator(".secondary-toggle:visible").first.click()
    page.locator("dialog[open]").get_by_role("link", name="Nugget").click()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("#nugget h2")).to_be_in_viewport()


@pytest.mark.parametrize("name", chapter_names())
def test_the_link_to_re_run_lands_on_a_command_that_is_valid(site, name):
    def parsed(path):
        return BeautifulSoup((site / path).read_text("utf-8"), "html.parser")

    link = parsed(f"{name}.html").find("a", string="Re-run with other parameters")
    path, anchor = link["href"].split("#")
    section = parsed(path).find(id=anchor)
    first = section.find_next(["pre", "table"])
    _, _, _, chapter, _, parameter, value, *_ = shlex.split(first.text)
    described = read_parameters(source_file(chapter))[parameter]
    assert chapter == name
    assert described.is_default(described.convert(value))


def test_a_copied_command_has_no_prompt(visit, address):
    page = visit(address, "first_steps.html", PHONE)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_role("link", name="Re-run with other parameters").click()
    command = page.locator("div.highlight", has_text="cokrige run first_steps")
    expect(command).to_be_in_viewport()
    command.locator(".copybtn").click(force=True)
    copied = page.evaluate("navigator.clipboard.readText()")
    assert f"$ {copied.strip()}" == command.locator("pre").inner_text().strip()


def test_the_sliders_agree_with_their_figure_after_back(visit, address):
    page = visit(address, "cokriging_1d.html")
    page.press("#shift-slider", "End")
    page.goto(f"{address}glossary.html")
    page.go_back(wait_until="networkidle")
    shown = page.inner_html("#slider-figure")
    page.dispatch_event("#shift-slider", "input")
    assert page.inner_html("#slider-figure") == shown


@pytest.mark.parametrize("name", ["first_steps", "ledger"])
def test_a_download_is_saved_from_disk(visit, disk, site, name):
    page = visit(disk, f"{name}.html")
    link = page.locator("a.download").first
    with page.expect_download() as started:
        link.click()
    original = site / link.get_attribute("href")
    assert started.value.suggested_filename == original.name
    assert started.value.path().read_text("utf-8") == original.read_text("utf-8")


@pytest.mark.parametrize(
    ("query", "found", "excerpt"),
    [
        ("detection limit", "manual/measurements.html", "limit"),
        ("semivariogram", "glossary.html", "semivariogram"),
    ],
)
def test_search_from_disk_finds_a_page_and_quotes_it(visit, disk, query, found, excerpt):
    page = visit(disk, f"search.html?q={query}")
    result = page.locator(f"#search-results li:has(a[href^='{found}'])").first
    expect(result.locator("p.context")).to_contain_text(excerpt, timeout=30_000)


def test_the_keyboard_skips_formulas_and_terms_lead_to_the_glossary(visit, address):
    page = visit(address, "first_steps.html")
    assert page.locator("span.math mjx-container").count() > 20
    assert page.locator("span.math [tabindex='0']").count() == 0
    assert page.locator("article a[href='glossary.html#nugget']").count() == 1
