"""Limits in a column of their own, and text that is not delimited in the usual way."""

import numpy as np
import pandas as pd
import pytest

import cokrige as ck
from cokrige import CokrigeWarning, InputError, Observations

XY, LONG = ["x", "y"], ("analyte", "result")
MEUSE = ck.datasets.table("meuse")
LOW = MEUSE["cadmium"] < 1
CADMIUM = MEUSE[XY].assign(cadmium=MEUSE["cadmium"].clip(lower=1), zinc=MEUSE["zinc"])
QUALIFIERS = {
    "signs": ("remark", "<", "", 1.0),
    "letters": ("Qualifier", "U", "J", 1.0),
    "unnamed letters": ("c2", "U", "", 1.0),
    "a phrase and no result": ("condition", "Not Detected", "", np.nan),
    "a phrase and a zero": ("note", "Below Reporting Limit", "", 0.0),
    "the limit's name": ("note", "<LOD", "", np.nan),
    "a limit's name in German": ("note", "<BG", "", np.nan),
    "two letters": ("flag", "U J", "J", 1.0),
    "an abbreviation": ("note", "BLQ", "", 1.0),
    "less than": ("LT", True, False, 1.0),
    "a question": ("detect_flag", "N", "Y", 1.0),
    "its opposite": ("nondetect", True, False, 1.0),
}


def assert_censored(data):
    np.testing.assert_array_equal(data.frame[list(CADMIUM)], CADMIUM)
    np.testing.assert_array_equal(data.censoring, np.c_[-1 * LOW, 0 * LOW])


@pytest.mark.parametrize("form", QUALIFIERS)
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_qualifier_censors_its_own_variable(tmp_path, form, layout):
    name, below, detected, result = QUALIFIERS[form]
    table = CADMIUM.assign(cadmium=CADMIUM["cadmium"].mask(LOW, result))
    marks, limits = np.where(LOW, below, detected), np.where(LOW, 1.0, np.nan)
    if layout == "long":
        table = table.melt(XY, var_name="analyte", value_name="result")
        table[name], table["limit"] = np.r_[marks, [detected] * 155], np.r_[limits, [np.nan] * 155]
    else:
        table[f"Cadmium {name}"], table["cadmium_LOD"] = marks, limits
    table.to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    read = ck.read_table(tmp_path / "a.csv", long=LONG if layout == "long" else None)
    assert_censored(Observations(read, XY, ["cadmium", "zinc"]))


def test_undetected_results_enter_the_likelihood(tmp_path):
    table = MEUSE[XY].assign(analyte="cadmium", result=MEUSE["cadmium"].mask(LOW))
    table.loc[LOW, ["condition", "limit"]] = "Not Detected", 1.0
    table.to_csv(tmp_path / "a.csv", index=False)
    data = Observations(ck.read_table(tmp_path / "a.csv", long=LONG), XY, log="cadmium")
    fit = ck.fit(ck.LCM("cadmium", [ck.Exponential()]), data, starts=1, standard_errors=False)
    assert fit.loglik == pytest.approx(-159.759, abs=2e-3)


def test_a_qualifier_of_no_variable_is_named_and_its_new_name_works():
    table = CADMIUM.assign(flag=np.where(LOW, "<", ""))
    with pytest.warns(CokrigeWarning, match="'flag' has '<' on rows .*rename it 'cadmium_flag'"):
        Observations(table, XY, "cadmium")
    table = table.rename(columns={"flag": "cadmium_flag"})
    assert_censored(Observations(table, XY, ["cadmium", "zinc"]))


@pytest.mark.parametrize(("mark", "result"), [("ND", np.nan), ("L", 1.0), ("<1", 0.5)])
def test_a_mark_that_gives_no_limit_is_named(mark, result):
    table = CADMIUM.assign(cadmium_flag=np.where(LOW, mark, ""))
    table.loc[LOW, "cadmium"] = result
    with pytest.warns(CokrigeWarning, match=f"'cadmium_flag' has '{mark}'") as told:
        Observations(table, XY, ["cadmium", "zinc"])
    assert len(told) == 1


@pytest.mark.parametrize("mark", [">LOD", "> RL", "Above detection limit"])
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_result_above_the_limit_of_detection_is_not_censored(tmp_path, mark, layout):
    marks = np.where(LOW, "<LOD", mark)
    table = CADMIUM.assign(cadmium_flag=marks)
    if layout == "long":
        table = CADMIUM.melt(XY, var_name="analyte", value_name="result")
        table["flag"] = np.r_[marks, [""] * 155]
    table.to_csv(tmp_path / "a.csv", index=False)
    read = ck.read_table(tmp_path / "a.csv", long=LONG if layout == "long" else None)
    with pytest.warns(CokrigeWarning, match=f"'cadmium_flag' has '{mark}'"):
        assert_censored(Observations(read, XY, ["cadmium", "zinc"]))


@pytest.mark.parametrize("mark", [">", ">ULOQ", "Present Above Quantification Limit"])
def test_a_result_above_an_upper_limit_is_censored(mark):
    high = MEUSE["zinc"] > 1000
    table = MEUSE[XY].assign(zinc=MEUSE["zinc"].clip(upper=1000), zinc_q=np.where(high, mark, ""))
    np.testing.assert_array_equal(Observations(table, XY, "zinc").censoring[:, 0], high)


def test_an_empty_result_with_a_limit_is_named_in_any_language(tmp_path):
    table = MEUSE[XY].assign(analyte="cadmium", result=MEUSE["cadmium"].mask(LOW), limit=1)
    table.assign(note=np.where(LOW, "nicht nachweisbar", "")).to_csv(tmp_path / "a.csv")
    with pytest.warns(CokrigeWarning, match="'result' is empty on lines .*'limit' gives a limit"):
        ck.read_table(tmp_path / "a.csv", long=LONG)


def test_limits_in_other_units_are_named(tmp_path):
    head = "x,y,analyte,condition,result,ResultUnit,Limit/MeasureValue,Limit/MeasureUnitCode\n"
    rows = "1,1,Cd,,0.3,mg/l,,\n2,1,Cd,Not Detected,,,50,ug/l\n3,1,Cd,Not Detected,,,0.05,mg/L\n"
    (tmp_path / "a.csv").write_text(head + rows)
    with pytest.warns(CokrigeWarning, match="limits of 'Cd' on line 3 are in ug/l"):
        ck.read_table(tmp_path / "a.csv", long=LONG)


def test_units_are_found_in_a_name_without_spaces(tmp_path):
    head = "x,y,analyte,result,ResultMeasure/MeasureUnitCode,DepthMeasure/MeasureUnitCode\n"
    (tmp_path / "a.csv").write_text(head + "1,1,Cd,0.3,mg/l,m\n2,1,Cd,250,ug/l,ft\n")
    with pytest.warns(CokrigeWarning, match="'ResultMeasure/MeasureUnitCode': mg/l, ug/l") as told:
        ck.read_table(tmp_path / "a.csv", long=LONG)
    assert len(told) == 1


def test_a_column_in_use_is_no_qualifier():
    table = CADMIUM.assign(detected=1 * LOW, zinc_flag=np.where(LOW, "U", "R"))
    data = Observations(table, XY, ["zinc", "detected"], covariates="zinc_flag")
    assert not data.censoring.any()


def test_states_and_classes_are_no_qualifiers():
    table = CADMIUM.assign(state=np.where(LOW, "ND", "SD"), zinc_use=np.where(LOW, "U", "R"))
    assert not Observations(table, XY, ["cadmium", "zinc"]).censoring.any()


@pytest.mark.parametrize(("column", "together"), [("basis", True), ("basis", False), ("as", True)])
def test_two_bases_are_named(tmp_path, column, together):
    metal = MEUSE[XY].assign(analyte="zinc", result=MEUSE["zinc"], **{column: "Zn"})
    oxide = metal.assign(result=1.245 * metal["result"], **{column: "ZnO"})
    parts = [metal, oxide] if together else [metal[::2], oxide[1::2]]
    pd.concat(parts).to_csv(tmp_path / "a.csv", index=False)
    table = ck.read_table(tmp_path / "a.csv", long=LONG, coords=XY)
    with pytest.warns(CokrigeWarning, match=f"several entries in '{column}': Zn, ZnO") as told:
        Observations(table, XY, log="zinc")
    assert len(told) == 1
    assert Observations(table, XY, log="zinc", covariates=column).factors == [column]


def test_field_duplicates_are_no_second_basis():
    again = CADMIUM.assign(zinc=MEUSE["zinc"] + np.random.default_rng(0).normal(size=155))
    table = pd.concat([CADMIUM.assign(kind="first"), again.assign(kind="duplicate")])
    assert len(Observations(table, XY, "zinc")) == 310


def test_a_usgs_file_loses_its_row_of_widths(tmp_path):
    rows = "".join(f"USGS\t0{k}\t50.9{k}\t5.7{k}\t{k}\n" for k in range(4))
    head = (
        "# Sites\n#\nagency_cd\tsite_no\tdec_lat_va\tdec_long_va\talt_va\n5s\t15s\t16s\t16s\t8n\n"
    )
    (tmp_path / "a.rdb").write_text(head + rows)
    data = Observations(tmp_path / "a.rdb", ["dec_long_va", "dec_lat_va"], "alt_va", lonlat=True)
    assert data.frame.loc[8].tolist() == [5.73, 50.93, 3]
    assert len(data) == 4


@pytest.mark.parametrize("rule", ["", "---------------- ------- ------- ------ ------\n"])
@pytest.mark.parametrize("title", ["", "Heights of 1990\n\n"])
def test_fixed_widths(tmp_path, rule, title):
    table = MEUSE[[*XY, "elev"]].assign(elev=MEUSE["elev"].mask(LOW))
    names = np.resize(["Mill", "Old Ferry", "Upper Dyke Road", "Île"], 155)
    rows = [
        f"{name:<16} {x:7.0f} {y:7.0f} {elev:6.3f} North\n".replace("nan", "   ")
        for name, (x, y, elev) in zip(names, table.to_numpy(), strict=True)
    ]
    head = "name             x       y       elev   region\n"
    (tmp_path / "a.txt").write_text(title + head + rule + "".join(rows), "utf-8")
    found = ck.read_table(tmp_path / "a.txt")
    np.testing.assert_array_equal(found[list(table)], table)
    assert found["name"].tolist() == names.tolist()
    assert found.index[0] == 2 + (title + rule).count("\n")


def test_ragged_text_is_refused_with_a_word_on_fixed_widths(tmp_path):
    (tmp_path / "a.txt").write_text("x y name\n1 2 Mill\n30 40 Old Ferry\n5 6 Lock\n7 8 Weir\n")
    with pytest.raises(InputError, match=r"Line 3 has 4 cells.*fixed widths"):
        ck.read_table(tmp_path / "a.txt")
