import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cokrige.errors import CokrigeWarning, InputError
from cokrige.tables import layout, numbers, read_table, reading

CLEAN = "x,y,zinc,soil\n181072,-1.5,1022.5,Forêt\n181025,2.25,,clay\n181165,3,640,clay\n"
EXPECTED = {
    "x": [181072, 181025, 181165],
    "y": [-1.5, 2.25, 3],
    "zinc": [1022.5, np.nan, 640],
    "soil": ["Forêt", "clay", "clay"],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",,", ",NA,").replace(",", "   ")
HEADER, *BODY = CLEAN.splitlines()


def numbered(header, rows, delimiter):
    return "\n".join([header, *(f'"{k}"{delimiter}{row}' for k, row in enumerate(rows, 1))])


FORMS = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("181", "181.").replace("1022", "1.022"),
    "thousands spaces": GERMAN.replace("181", "181\u202f").replace("1022", "1\xa0022"),
    "thousands commas": CLEAN.replace(",", "\t").replace("181", "181,").replace("1022", "1,022"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": SPACED,
    "savetxt": "# made today\n# " + SPACED,
    "title with spaces": "Soil samples of the flood plain\n" + SPACED,
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "mixed encodings": "Relevé\n".encode("cp1252") + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Survey 2024, spring\n\n" + CLEAN,
    "title and a number, as GSLIB starts": "Survey\n1\n" + CLEAN,
    "padded title": "Survey;;;\nYear;2024;;\n;;;\n" + GERMAN,
    "title as wide as the table": "Meuse, soil, spring, final\n\n" + CLEAN,
    "group names": "Place,,Metal,\n" + CLEAN,
    "comments": "# a, b, c, d\n" + CLEAN + "# the end\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n,,,\n"),
    "blank columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", "\xa0, "),
    "padded quotes": CLEAN.replace("Forêt", ' "Forêt" '),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("2.25", "２．２５"),
    "n/a": CLEAN.replace(",,", ",n/a,"),
    "write.csv": numbered('"",' + HEADER, BODY, ","),
    "write.table": numbered(SPACED.splitlines()[0], SPACED.splitlines()[1:], " "),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), pd.DataFrame(EXPECTED))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    assert_clean(read(FORMS[form]))


def test_units_and_totals_are_left_out_aloud(read):
    with pytest.warns(CokrigeWarning, match="Line 2 seems to hold units"):
        assert_clean(read("\n".join([HEADER, "m,m,mg/kg,", *BODY])))
    with pytest.warns(CokrigeWarning, match="Line 5 is labelled 'Total'"):
        assert_clean(read(CLEAN + "Total,3.75,1662.5,\n"))
    assert len(read("kind,a\ntotal,1\ndissolved,2\ntotal,3\n")) == 3
    assert len(read("a,b\n<1,<2\n1,2\n3,4\n")) == 3


def test_index_is_the_line_in_the_file(read):
    frame = read('Title\n\nx,y,note\n1,2,"two\nlines"\n\n3,4,b\n')
    assert frame.index.name == "line"
    assert list(frame.index) == [4, 7]


def test_long_files_keep_their_lines_and_exact_values(read):
    values = np.random.default_rng(0).normal(size=(15_000, 2))
    frame = read("a,b\n" + "".join(f"{a},{b}\n" for a, b in values))
    assert np.array_equal(frame, values)
    assert frame.index[-1] == 15_001


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1\n2\n", {"x": [1, 2]}),
        ("zinc ppm\n1\n2\n", {"zinc ppm": [1, 2]}),
        ("x,y,2019,2020\n1,2,3,4\n5,6,7,8\n", {"x": [1, 5], "2020": [4, 8]}),
        ("x,site name\n1,plot 123\n2,plot 456\n", {"x": [1, 2]}),
        ("x y\n1,5 2,5\n3,5 4,5\n", {"y": [2.5, 4.5]}),
        ("x;zinc, ppm\n1;2,5\n3;4,5\n", {"zinc, ppm": [2.5, 4.5]}),
        ("x,a,b,c,d\n1,2,,,\n3,4,,,\n", {"a": [2, 4]}),
        ("id,x\n#1,5\n#2,6\n", {"x": [5, 6]}),
        ("x,y\n1_2,1\n3,2\n", {"x": ["1_2", "3"]}),
        (",x\nA,1\nB,2\n", {"column 1": ["A", "B"]}),
    ],
)
def test_tables_that_resemble_something_else(read, content, expected):
    assert read(content)[list(expected)].to_dict("list") == expected


def test_an_ambiguous_number_needs_the_option(read):
    content = "x;y\n1;2\n1.234;3\n"
    assert numbers(read(content), "y").tolist() == [2, 3]
    with pytest.raises(InputError, match=r"'1\.234' on line 3.*`decimal`"):
        numbers(read(content), "x")
    with pytest.raises(InputError, match=r"'1,234' on line 3.*`decimal`"):
        numbers(read('x,y\n1,2\n"1,234",3\n'), "x")
    assert read(content, decimal=".")["x"].tolist() == [1, 1.234]
    assert read(content, decimal=",")["x"].tolist() == [1, 1234]


def test_a_repeated_name_matters_only_if_it_is_used(read):
    frame = read("x,flag,y,flag\n1,0,2,1\n3,1,4,1\n")
    assert numbers(frame, "y").tolist() == [2, 4]
    with pytest.raises(InputError, match="More than one column is named 'flag'"):
        numbers(frame, "flag")


def test_a_column_kept_as_text_remembers_the_decimal_mark(read):
    frame = read("x;zinc\n0,5;1.022\n1,5;<5\n")
    np.testing.assert_equal(numbers(frame, "zinc", missing=["<5"]), [1022, np.nan])


def test_declared_codes_are_missing_however_spelt(read):
    frame = read("x,a\n1,-9999.0\n2,bdl\n3,4\n", missing=["-9999", "bdl"])
    np.testing.assert_equal(frame["a"].to_numpy(), [np.nan, np.nan, 4])


def test_another_code_page_needs_the_option(read):
    content = "x,цинк\n1,2\n".encode("cp1251")
    with pytest.raises(InputError, match=r"Line 1.*`encoding`"):
        read(content)
    assert list(read(content, encoding="cp1251")) == ["x", "цинк"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("1,2\n3,4\n", "names the columns"),
        (CLEAN + "1,2\n", "Line 5 has 2 cells"),
        (CLEAN + "1,2,3,4,5\n", "Line 5 has 5 cells"),
        ("x,y,z\n1,2,3,5\n2,3,4,5\n", "Line 2 has 4 cells"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "Line 2 .* quotation mark"),
        (bytes(range(256)), "not a text table"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0old", "Save it as .xlsx"),
    ],
)
def test_bad_files_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_missing_and_oversized_files(tmp_path, read, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="a folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="5,000,000 rows"):
        read("x\n" + "1\n" * 5_001_000)
    monkeypatch.setattr(layout, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="10 cells"):
        read(CLEAN)
    monkeypatch.setattr(reading, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="over 10 bytes"):
        read(CLEAN)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_with_notes_a_title_and_numbers_as_text(tmp_path):
    rows = [["Survey"], [], [None, *EXPECTED], *([None, *row.split(",")] for row in BODY)]
    rows[3][1:3] = 181072, -1.5
    frame = read_table(workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=rows))
    assert_clean(frame)
    assert list(frame.index) == [4, 5, 6]


def test_workbook_sheets_and_stored_numbers(tmp_path):
    path = workbook(tmp_path / "a.xlsx", a=[["x", "y"], [1, 2]], b=[["x", "y"], [1.234, "0,5"]])
    with pytest.raises(InputError, match=r"'a', 'b'.*`sheet`"):
        read_table(path)
    assert read_table(path, sheet="B").to_numpy().tolist() == [[1.234, 0.5]]


def test_formulas_with_no_stored_result_get_a_warning(tmp_path):
    path = workbook(tmp_path / "a.xlsx", a=[["x", "y", "z"], [1, 2, "=A2+B2"]])
    with pytest.warns(CokrigeWarning, match="no stored result"):
        read_table(path)


def rewrite(path, changes):
    """Change the XML inside a workbook, as another program would have written it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for pattern, replacement in changes.items():
                text = re.sub(pattern, replacement, text)
            archive.writestr(name, text)
    return path


def test_formulas_that_a_script_stored_as_zero_are_not_zero(tmp_path):
    rows = [["x", "y", "z"], [1, 0, "=A2+B2"], [2, 0, "=A3+B3"]]
    zeros = {"<v ?/>|<v></v>": "<v>0</v>"}
    with pytest.warns(CokrigeWarning, match=r"formulas in C2, C3 .*recalculate"):
        table = read_table(rewrite(workbook(tmp_path / "a.xlsx", a=rows), zeros))
    assert table["z"].isna().all() and table["y"].tolist() == [0, 0]
    saved_by_a_spreadsheet = rewrite(tmp_path / "a.xlsx", {'fullCalcOnLoad="1"': ""})
    assert read_table(saved_by_a_spreadsheet)["z"].tolist() == [0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("absent", ["cellStyles", "cellStyles|cellStyleXfs"])
def test_parts_that_openpyxl_drops_get_no_warning(tmp_path, absent):
    extension = '<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    changes = {"</worksheet>": extension, rf"<({absent})\b.*</\1>": ""}
    path = rewrite(workbook(tmp_path / "a.xlsx", a=[["x", "y"], [1, 2]]), changes)
    assert read_table(path).to_numpy().tolist() == [[1, 2]]
