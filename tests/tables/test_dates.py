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
        (["1/2/2005 12:30\u202fAM", "1/13/2005 2:00 p.m."], HOURS),
        (["Sun, 2\xa0Jan\xa02005", "Thursday, January 13, 2005"], DAYS),
        (["2005-01-02 01:30 UTC +01:00", "2005-01-13 14:00 UTC"], [f"{each}Z" for each in HOURS]),
        (["13/1/1965", "13/1/2065"], ["1965-01-13", "2065-01-13"]),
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
        ([*range(20050222, 20050230)], "'20050229' on row 7"),
        (["2005-001", "2005-002"], "must hold dates"),
        (["2005-01-02 10:00:99"], "must hold dates"),
        (["1/13/68", "1/13/69"], "in 1968 or in 2068"),
        (["2005-01-02 10:00 CET"], "must hold dates"),
        (["2005-01-02 10:00Z", "2005-01-03 10:00"], "some do not"),
    ],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(ck.InputError, match=message):
        read(cells)


def test_an_order_says_that_the_year_is_last():
    cells = ["01/11/05", "01/12/05", "01/01/06", "01/02/07"]
    assert read(cells, "dmy") == list(pd.to_datetime(cells, format="%d/%m/%y"))
    with pytest.raises(ck.InputError, match=r"may begin with the year.*--date-order"):
        read(cells)


@pytest.mark.parametrize(
    ("name", "layout", "step"),
    [
        ("MM.YYYY", "%m.%Y", "MS"),
        ("YYYY.MM", "%Y.%m", "MS"),
        ("YYYYDDD", "%Y%j", "D"),
        ("DDMMYYYY", "%d%m%Y", "D"),
        ("MMDDYYYY", "%m%d%Y", "D"),
        ("YYMMDD", "%y%m%d", "D"),
    ],
)
def test_dates_that_pass_for_numbers_are_refused(tmp_path, name, layout, step):
    dates = pd.date_range("2009-12-01", periods=40, freq=step).strftime(layout)
    table = pd.DataFrame({"x": 0.0, "t": dates, "a": np.sin(np.arange(40))})
    table.to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(ck.InputError, match=f"written as {name}"):
        ck.Observations(tmp_path / "in.csv", "x", time="t")
    from_zero = table["t"].astype(float) - table["t"].astype(float).min()
    assert read(from_zero) == list(from_zero)


@pytest.mark.parametrize(
    "times",
    [
        np.arange(1, 400),
        np.arange(1950, 2020),
        np.round(2005 + np.arange(36) / 12, 2),
        np.arange(1950, 2020) + 0.06,
        np.arange(40101, 40500),  # a spreadsheet's count of days
        np.arange(2453371, 2453500),  # Julian days
        1_704_067_200 + 3600 * np.arange(500),  # seconds since 1970
    ],
)
def test_plain_numbers_are_not_taken_for_dates(times):
    assert read(times) == list(times)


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
