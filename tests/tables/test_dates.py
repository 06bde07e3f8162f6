import datetime

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige.observations.times import steps_between
from cokrige.tables.dates import Clock

DAYS = ["2005-01-02", "2005-01-13"]
MONTHS = ["2005-01-01", "2005-02-01"]
HOURS = ["2005-01-02 00:30", "2005-01-13 14:00"]


def read(cells, order=None):
    frame = pd.DataFrame({"t": cells})
    clock = Clock.of(frame, "t", order, ())
    return list(clock.shown(clock.read(frame)))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (DAYS, DAYS),
        (["02/01/2005", "13/01/2005"], DAYS),
        (["1/2/05", "1/13/05"], DAYS),
        (["02.01.2005", " 13.1.2005"], DAYS),
        (["2-Jan-05", "January 13th, 2005"], DAYS),
        ([20050102, 20050113], DAYS),
        ([datetime.date(2005, 1, 2), datetime.datetime(2005, 1, 13)], DAYS),
        (["2005-01", "02/2005"], MONTHS),
        (["Jan 2005", "2005 February"], MONTHS),
        ([200501.0, 200502.0], MONTHS),
        (pd.period_range("2005-01", periods=2, freq="M"), MONTHS),
        (["2005-01-02T00:30", "2005-01-13 14:00:00.000"], HOURS),
        (["1/2/2005 12:30 AM", "1/13/2005 2:00 pm"], HOURS),
        (["2005-01-01 24:00", "2005-01-13"], DAYS),
        (["2005-01-02T01:30+01:00", "2005-01-13T14:00Z"], [f"{each}Z" for each in HOURS]),
    ],
)
def test_dates_as_people_save_them(cells, expected):
    assert read(cells) == [pd.Timestamp(each) for each in expected]


def test_numbers_stay_numbers_and_gaps_stay_gaps():
    assert read([1990, 1991]) == [1990, 1991]
    assert read(["2005-01-02", "NA", None])[1:] == [pd.NaT, pd.NaT]


def test_an_order_settles_a_doubt():
    assert read(["01/02/2005", "03/04/2005"], "mdy")[0] == pd.Timestamp("2005-01-02")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2005", "03/04/2005"], "day or the month first"),
        (["13/01/2005", "01/13/2005"], "all the dates one way"),
        (["05-01-13", "05-01-14"], "may begin with the year"),
        (["2005-01-02", "2005-02-30"], "'2005-02-30' on row 1"),
        (["2005-01-02 10:00 CET"], "must hold dates"),
        (["2005-01-02 10:00Z", "2005-01-03 10:00"], "some do not"),
    ],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(ck.InputError, match=message):
        read(cells)


def test_workbook_dates(tmp_path):
    table = pd.DataFrame({"x": [1.0, 2.0], "t": pd.to_datetime(HOURS), "a": [3.0, 4.0]})
    table.to_excel(tmp_path / "in.xlsx", index=False)
    data = ck.Observations(tmp_path / "in.xlsx", "x", time="t")
    assert list(data.clock.shown(data.times)) == list(table["t"])


@pytest.mark.parametrize("frequency", ["MS", "YS", "D", "7D", "h"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_steps_follow_the_calendar(frequency, zone):
    dates = pd.date_range("2005-03-26", periods=30, freq=frequency, tz=zone)
    table = pd.DataFrame({"x": 0.0, "t": dates, "a": np.arange(30.0)}).drop(index=[3, 9])
    data = ck.Observations(table, "x", time="t")
    assert list(data.clock.shown(steps_between(data, None))) == list(dates)
