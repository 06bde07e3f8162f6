"""A table of readings, joined to a table of stations."""

import pandas as pd
import pytest

import cokrige as ck

STATIONS = pd.DataFrame({"code": list("ABC"), "x": [1.5, 2.5, 3.5], "y": [7, 8, 9]})
READINGS = pd.DataFrame(
    {"date": pd.date_range("2005-01-13", periods=4).repeat(3), "code": list("CAB") * 4}
).assign(pm=range(12))
X = [3.5, 1.5, 2.5] * 4


def join(folder, readings, stations, **options):
    for name, table in (("readings", readings), ("stations", stations)):
        table.to_csv(folder / f"{name}.csv", index=False, encoding=options.get("encoding"))
    return ck.read_table(folder / "readings.csv", stations=folder / "stations.csv", **options)


def test_a_count_of_rows_in_both_tables_is_no_key(tmp_path):
    readings = READINGS.assign(id=range(12))
    assert list(join(tmp_path, readings, STATIONS.assign(id=range(3)))["x"]) == X
    moved = pd.concat([STATIONS, STATIONS[:1].assign(x=4.5)]).assign(id=range(4))
    with pytest.raises(ck.InputError, match="repeat a 'code' on lines 2, 5"):
        join(tmp_path, readings, moved)


def test_a_code_that_another_county_uses_too_is_named(tmp_path):
    readings, stations = READINGS.assign(county="Kent"), STATIONS.assign(county="Kent")
    assert list(join(tmp_path, readings, stations)["x"]) == X
    readings.loc[4, "county"] = "Essex"
    with pytest.warns(ck.CokrigeWarning, match="line 6 have another 'county'"):
        join(tmp_path, readings, stations)


def test_a_column_that_shares_only_its_name_gets_no_warning(tmp_path):
    opened = STATIONS.assign(date=["2005-01-13", "1999-05-01", "1999-05-01"])
    assert list(join(tmp_path, READINGS, opened)["x"]) == X


def test_the_encoding_serves_both_files(tmp_path):
    names = {"code": {"A": "Москва", "B": "Тверь", "C": "Псков"}}
    table = join(tmp_path, READINGS.replace(names), STATIONS.replace(names), encoding="cp1251")
    assert list(table["x"]) == X


@pytest.mark.parametrize("cells", [["1,500", "2,500", "3,500"], ["1.500", "2.500", "3.5"]])
def test_the_decimal_mark_settles_only_what_the_stations_leave_in_doubt(tmp_path, cells):
    assert list(join(tmp_path, READINGS, STATIONS.assign(x=cells), decimal=",")["x"]) == X


def test_readings_with_one_number_in_a_row_are_found_behind_a_sheet_of_notes(tmp_path):
    with pd.ExcelWriter(tmp_path / "in.xlsx") as book:
        pd.DataFrame({"Read me": ["Year", 2005]}).to_excel(book, sheet_name="notes", index=False)
        READINGS.to_excel(book, sheet_name="readings", index=False)
    assert list(ck.read_table(tmp_path / "in.xlsx")["pm"]) == list(READINGS["pm"])


def test_stations_among_several_sheets_get_advice_that_works(tmp_path):
    path = tmp_path / "in.xlsx"
    with pd.ExcelWriter(path) as book:
        READINGS.assign(ozone=1).to_excel(book, sheet_name="readings", index=False)
        STATIONS.to_excel(book, sheet_name="stations", index=False)
    with pytest.raises(ck.InputError, match=r"'stations'\. Save the stations as a file"):
        ck.read_table(path, sheet="readings", stations=path)
