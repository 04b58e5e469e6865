import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from drobas.errors import InputError
from drobas.reading import read_costs

LONG = "store,product,qty\n1,007,5\n1,7,5\n2,007,5\n"


def test_costs_follow_the_order_of_the_items(read, save):
    histories = read("bread,Tea,bun\n1,2,3\n")
    text = "Item;Holding cost;BACKORDER;upper\ntea;1,5;8;inf\nbread;2;9;50\npie;1;1;\n"
    costs = read_costs(save(text), histories)
    assert_array_equal(costs.holding, [2, 1.5, np.nan])
    assert_array_equal(costs.backorder, [9, 8, np.nan])
    assert_array_equal(costs.lower, [np.nan] * 3)
    assert_array_equal(costs.upper, [50, np.inf, np.nan])
    notes = " ".join(costs.notes)
    assert "No row of costs for 1 item: 'bun'" in notes
    assert "No demand matches 1 row of costs: 'pie'" in notes


@pytest.mark.parametrize(
    ("text", "holding"),
    [
        ("product,holding,backorder\n7,1,9\n007,2,9\n", [2, 1, 2]),
        ("Product,Store,holding,backorder\n007,2,1,9\n007,1,2,9\n7,1,3,9\n", [2, 3, 1]),
        ("item,holding,backorder\n2 / 007,1,9\n", [np.nan, np.nan, 1]),
    ],
)
def test_keys_of_a_long_table(read, save, text, holding):
    histories = read(LONG)
    assert_array_equal(read_costs(save(text), histories).holding, holding)


def test_dataframe_indexed_by_item(read):
    frame = pd.DataFrame({"holding": [1, 2], "backorder": [3, 4]}, index=["b", "a"])
    assert read_costs(frame, read("a,b\n1,2\n")).backorder.tolist() == [4, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,holding\na,1\n", "needs columns named holding and backorder"),
        ("holding,backorder\n1,2\n", "names the items"),
        ("item,holding,backorder\na,1,2\na,3,4\n", "Rows 2 and 3 .* both for 'a'"),
        ("item,holding,backorder\na,1,2\nb,3,-4\n", "Row 3, column 'backorder'"),
        ("item,holding,backorder\na,x,2\nb,3,4\n", "Row 2, column 'holding'"),
        ("item,holding,backorder\na,1,2\n,3,4\n", "Row 3, column 'item' is empty"),
        ("item,holding,backorder\nz,1,2\n", "Spell the items alike"),
    ],
)
def test_bad_cost_tables(read, save, text, message):
    histories = read("a,b\n1,2\n")
    with pytest.raises(InputError, match=message):
        read_costs(save(text), histories)


def test_a_last_row_is_a_total_by_its_numbers_and_not_by_its_name_alone(read, save):
    histories = read("Noodles,Rice,Dim Sum\n1,2,4\n")
    text = "item,holding,backorder\nNoodles,3,8\nRice,1,2\nDim Sum,8,1\n"
    assert read_costs(save(text), histories).holding.tolist() == [3, 1, 8]
    assert (
        "Skipped row 5 as a total"
        in read_costs(save(text + "Sum of all,12,11"), histories).notes[1]
    )
