"""`cokrige run your_data` on a table that is awkward in several ways at once."""

import json
from html.parser import HTMLParser

import numpy as np
import pytest

import cokrige
from cokrige.cli import main

NAMES = ["<b>x</b> | *y*", "=1+1 $a_$"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.chapter
def test_markup_in_names_no_shared_sites_and_degrees(tmp_path, monkeypatch, capsys):
    pytest.importorskip("papermill")
    monkeypatch.chdir(tmp_path)
    table = cokrige.datasets.table("weather")[["lon", "lat", "temperature", "pressure"]]
    table.iloc[::2, 2] = table.iloc[1::2, 3] = np.nan
    table.iloc[0, 0] = np.nan
    table.set_axis(["$lon_", "lat", *NAMES], axis=1).to_csv("data.csv", sep=";", index=False)
    parameters = {
        "file": "data.csv",
        "coords": "$lon_,lat",
        "variables": json.dumps(NAMES),
        "lonlat": "true",
        "models": "lcm",
        "starts": "1",
        "grid": "8",
        "threshold": json.dumps(dict.fromkeys(NAMES, 0.5)),
    }
    words = [word for pair in parameters.items() for word in ("-p", *pair)]
    assert main(["run", "your_data", *words, "--out", "out"]) == 0
    assert "warning: '$lon_' is missing in line 2" in capsys.readouterr().err

    page = Page((tmp_path / "out/your_data.html").read_text("utf-8"))
    assert "b" not in page.tags
    assert f"156 values of {NAMES[0]} and {NAMES[1]} at 156 sites" in page.text
    assert "No site has two variables, so the second test does not arise" in page.text
    predictions = cokrige.read_table("out/your_data_predictions.csv")
    fit = cokrige.load("out/your_data_fit.json")
    assert list(predictions)[2:6:2] == [f"{name}_mean" for name in NAMES]
    right = fit.predict(fit.grid(8), interval=0.95, threshold=0.5, any_exceedance=True)
    np.testing.assert_allclose(predictions, right)
    assert "Any length, area or volume is in km²" in page.text
