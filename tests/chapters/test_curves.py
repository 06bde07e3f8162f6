"""A figure of curves holds the frames that it was given, and redraws in a browser."""

import base64
import json
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cokrige.chapters.curves import Panel, curve_sliders

X = np.linspace(0, 1, 9)


def frame(slope, count):
    dots = np.where(np.arange(9) < count, slope * X, np.nan)
    return {"dots": dots, "band": [X - 1, X + slope], "caption": f"<b>{slope}</b> and {count}"}


@pytest.fixture
def html():
    panel = Panel("Title", "x", X, {"band": "band", "dots": "dots"})
    stops = {"Slope": [1, 2, 3], "Count": [2, 5]}
    return curve_sliders(frame, stops, [panel], start=[2, 5], alt="A line.")


def test_every_frame_is_kept_to_half_a_step(html):
    (panel,) = json.loads(re.search("const content = (.*);", html)[1])["panels"]
    for curve in panel["curves"]:
        expected = np.ravel([frame(a, b)[curve["name"]] for a in (1, 2, 3) for b in (2, 5)])
        codes = np.frombuffer(base64.b64decode(curve["codes"]), np.uint8)
        unpacked = np.where(codes == 255, np.nan, panel["low"] + panel["span"] / 254 * codes)
        assert_allclose(unpacked, expected, rtol=0, atol=5 / 507)


@pytest.mark.browser
def test_each_slider_shows_its_own_frame_on_a_phone(html):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 340, "height": 700}, offline=True)
        page.set_content(html)
        assert page.inner_text(".result") == "<b>2</b> and 5"
        page.locator("input").first.press("ArrowRight")
        page.locator("input").last.press("ArrowLeft")
        assert page.inner_text(".result") == "<b>3</b> and 2"
        assert page.locator("circle").count() == 2
        assert "NaN" not in page.inner_html(".plots")
        assert page.evaluate("document.documentElement.scrollWidth") <= 340
