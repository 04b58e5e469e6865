"""Users' files and DataFrames in, clean series out.

Every reader takes a path, ``"-"`` for standard input, a DataFrame or a Series. Its result carries
``notes``, which say how the input was read and what was skipped.
"""

from drobas.reading.assets import AssetMatrix, read_assets
from drobas.reading.costs import ItemCosts, read_costs
from drobas.reading.encoding import to_utf8
from drobas.reading.histories import Histories, read_histories
from drobas.reading.load import Source, load_table
from drobas.reading.numerals import read_numbers
from drobas.reading.options import Layout, ReadOptions

__all__ = [
    "AssetMatrix",
    "Histories",
    "ItemCosts",
    "Layout",
    "ReadOptions",
    "Source",
    "load_table",
    "read_assets",
    "read_costs",
    "read_histories",
    "read_numbers",
    "to_utf8",
]
