import numpy as np
import pandas as pd
import pytest

from cokrige.errors import InputError
from cokrige.tables import censored_numbers, read_table


def column(*values):
    return pd.DataFrame({"a": list(values)})


def test_every_way_to_write_a_limit():
    cells = column("<0.5", "< 0,5", "≤0.5", "<=0.5", "＜0.5", ">100", "≥ 1e2", 3.0, "-2", None)
    values, sides = censored_numbers(cells, "a")
    np.testing.assert_equal(values, [0.5] * 5 + [100, 100, 3, -2, np.nan])
    assert sides.tolist() == [-1] * 5 + [1, 1, 0, 0, 0] and sides.dtype == np.int8


def test_a_declared_limit_is_missing_and_a_declared_number_is_no_limit():
    cells = column("<0.5", "< 0,5", "<1", "1", ">0.5")
    values, sides = censored_numbers(cells, "a", missing=["<0.5", 1])
    np.testing.assert_equal(values, [np.nan, np.nan, 1, np.nan, 0.5])
    assert sides.tolist() == [0, 0, -1, 0, 1]


@pytest.mark.parametrize(
    ("cell", "message"), [("<LOD", "'<LOD' on row 1.*as in <0.5"), (">1,000", "or thousands")]
)
def test_a_limit_needs_one_clear_number(cell, message):
    with pytest.raises(InputError, match=message):
        censored_numbers(column(1, cell), "a")


@pytest.mark.parametrize("delimiter", [";", "\t", " "])
def test_a_file_of_little_else_but_limits(tmp_path, delimiter):
    rows = ["id;cd;hg;pb", "A;<0,5;<0,1;<1.000", *["B;<0,5;<0,1;<2"] * 5, "C;1;<0,1;3"]
    (tmp_path / "a.csv").write_text("\n".join(rows).replace(";", delimiter))
    table = read_table(tmp_path / "a.csv")
    assert list(table) == ["id", "cd", "hg", "pb"]
    assert censored_numbers(table, "pb")[0].tolist() == [1000, 2, 2, 2, 2, 2, 3]
