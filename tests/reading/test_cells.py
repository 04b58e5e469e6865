"""Numbers and dates."""

import pytest

from drobas.errors import InputError


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\xa0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("1,5E+3", 1500),
        ("$1,200.50", 1200.5),
        ("2,50 €", 2.5),
        ("(5)", -5),
        ("5-", -5),
        ("−5", -5),
        ("12.5%", 0.125),
        ("１２．５", 12.5),
    ],
)
def test_number_spellings(demand, cell, value):
    assert demand(f"a;b\n1;2\n{cell};3\n")["a"] == [1, value]


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ('a,b\n"1,234",2\n', 1234, 1.234),
        ("a;b\n1.234;2\n", 1.234, 1234),
        ("a\n1,234\n987\n", 1234, 1.234),
        ("a\n1.234\n987\n", 1.234, 1234),
    ],
)
def test_a_doubtful_mark_needs_the_flag(demand, text, point, comma):
    with pytest.raises(InputError, match=r"Row 2, column 'a'.*decimal='point'"):
        demand(text)
    assert demand(text, decimal="point")["a"][0] == point
    assert demand(text, decimal="comma")["a"][0] == comma


@pytest.mark.parametrize(
    ("text", "value"),
    [("qty,b\n1.234,2\n", 1.234), ("qty;price\n1.234;2,5\n", 1234), ("qty\n1.234\n2.500\n", 1.234)],
)
def test_context_settles_a_doubtful_mark(demand, text, value):
    assert demand(text)["qty"][0] == value


def test_mixed_marks_are_refused(read):
    with pytest.raises(InputError, match=r"Row 2, column 'a' holds '1\.5'.*Row 3, column 'b'"):
        read("a;b\n1.5;2\n3;4,5\n")


@pytest.mark.parametrize("cell", ["abc", "ca. 12", "1O", "#DIV/0!", "inf", "1_000", "1.2.3"])
@pytest.mark.parametrize("row", [2, 3, 5])
def test_a_bad_cell_is_named_wherever_it_is(read, cell, row):
    lines = ["demand", "4", "5", "7"]
    lines.insert(row - 1, cell)
    with pytest.raises(InputError, match=f"Row {row}, column 'demand' holds"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("2024/1/31", "2024-01-31"),
        ("31/01/2024 23:59", "2024-01-31"),
        ("1/31/24 11:59:00 PM", "2024-01-31"),
        ("2024-01-31T23:30:00-08:00", "2024-01-31"),
        ("03.04.2024", "2024-04-03"),
        ("31-JAN-99", "1999-01-31"),
        ("Wed, January 31st, 2024", "2024-01-31"),
        ("20240131", "2024-01-31"),
        ("45322", "2024-01-31"),
        ("2024-02", "2024-02-01"),
        ("Sept 2024", "2024-09-01"),
        ("2024-W05", "2024-01-29"),
    ],
)
def test_date_spellings(read, cell, day):
    assert read(f"date;qty\n{cell};5\n").calendar.astype(str).tolist() == [day]


def test_doubtful_dates_need_the_flag(demand):
    text = "date,qty\n03/04/2024,1\n04/03/2024,2\n"
    with pytest.raises(InputError, match=r"'03/04/2024'.*date_order='day-first'"):
        demand(text)
    assert demand(text, date_order="day-first") == {"qty": [2, 1]}
    assert demand(text, date_order="month-first") == {"qty": [1, 2]}
    assert demand(text + "13/04/2024,3\n") == {"qty": [2, 1, 3]}


@pytest.mark.parametrize("cell", ["2024-02-30", "soon", ""])
@pytest.mark.parametrize("row", [2, 3, 5])
def test_a_bad_date_is_named_wherever_it_is(read, cell, row):
    lines = ["date,qty", "2024-01-01,1", "2024-01-02,2", "2024-01-03,4"]
    lines.insert(row - 1, f"{cell},9")
    with pytest.raises(InputError, match=f"Row {row}, column 'date'"):
        read("\n".join(lines))


def test_mixed_date_orders_are_refused(read):
    with pytest.raises(InputError, match="mix day-first and month-first"):
        read("date,qty\n13/01/2024,1\n01/14/2024,2\n")
