import pandas as pd
import pytest

from drobas.errors import InputError
from drobas.reading import read_assets


def test_rows_come_oldest_first_and_tickers_are_kept(save):
    text = "Date,KEY,SHOP,DAY\n01/14/2024,1.5,2.5,3.5\n01/13/2024,4.5,5.5,6.5\n"
    matrix = read_assets(save(text))
    assert matrix.assets == ["KEY", "SHOP", "DAY"]
    assert matrix.values.tolist() == [[4.5, 5.5, 6.5], [1.5, 2.5, 3.5]]
    assert matrix.dates.astype(str).tolist() == ["2024-01-13", "2024-01-14"]


def test_no_header(save):
    matrix = read_assets(save("0.01,-0.02\n3%,1e-05\n"))
    assert matrix.assets == ["column 1", "column 2"]
    assert matrix.values.tolist() == [[0.01, -0.02], [0.03, 1e-5]]
    assert matrix.dates is None


def test_incomplete_rows_and_empty_columns_are_left_out_with_a_note():
    frame = pd.DataFrame(
        {"a": [0.1, 0.2, 0.3], "b": [None, 0.5, 0.6], "c": None},
        index=pd.date_range("2024-01-01", periods=3),
    )
    matrix = read_assets(frame)
    assert matrix.values.tolist() == [[0.2, 0.5], [0.3, 0.6]]
    assert str(matrix.dates[0]) == "2024-01-02"
    notes = " ".join(matrix.notes)
    assert "Left out 1 row in which an asset has no value; 'b'" in notes
    assert "not used: 'c'" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n2024-01-03,0.1\n2024-01-02,x\n2024-01-01,0.2\n", "Row 3, column 'a' holds 'x'"),
        ("date,a\n2024-01-01,0.1\n2024-01-01,0.2\n", "Rows 2 and 3 are both dated 2024-01-01"),
        ("a,b\n0.1,\n,0.2\n", "No row has a value for every asset"),
        ("date,name\n2024-01-01,x\n", "holds returns or prices"),
        ("date,a\nTotal,0.5\n", "Row 2, column 'date'"),
    ],
)
def test_bad_matrices(save, text, message):
    with pytest.raises(InputError, match=message):
        read_assets(save(text))
