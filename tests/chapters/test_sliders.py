"""The figure with sliders holds the frames that it was given, and redraws in a browser."""

import base64
import json
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cokrige.chapters.sliders import sliders

SITES = np.linspace(-0.95, 0.95, 20)


def frame(shift, aperture):
    wave = np.sin(SITES + shift) / aperture
    return {"data": wave, "mean": -wave, "sd": np.ones(20), "error": 10 * aperture + shift}


@pytest.fixture
def html():
    seen = {"parent_seen": SITES > 0, "child_seen": SITES < 2}
    return sliders(
        frame, [-0.5, 0.1 + 0.2], [0.1, 0.4], start=(0.3, 0.2), sites=SITES, truth=SITES, **seen
    )


def test_every_frame_is_kept_to_half_a_step_and_the_start_is_a_stop(html):
    content = json.loads(re.search("const content = (.*);", html)[1])
    assert content["stops"] == [[-0.5, 0.3], [0.1, 0.2, 0.4]]
    assert content["start"] == [1, 1]
    for key in ("data", "mean", "sd"):
        expected = np.ravel([frame(s, r)[key] for s in (-0.5, 0.3) for r in (0.1, 0.2, 0.4)])
        codes = np.frombuffer(base64.b64decode(content[key]["codes"]), np.uint8)
        unpacked = content[key]["low"] + content[key]["step"] * codes
        assert_allclose(unpacked, expected, rtol=0, atol=np.ptp(expected) / 509)


@pytest.mark.browser
def test_each_slider_shows_its_own_frame_on_a_phone(html):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 340, "height": 700}, offline=True)
        page.set_content(html)
        assert page.inner_text("#slider-plot b") == "2.30"
        page.press("#shift-slider", "ArrowLeft")
        assert page.inner_text("#slider-plot b") == "1.50"
        page.press("#aperture-slider", "ArrowRight")
        assert page.inner_text("#slider-plot b") == "3.50"
        assert "NaN" not in page.inner_html("#slider-plot")
        assert page.evaluate("document.documentElement.scrollWidth") <= 340
