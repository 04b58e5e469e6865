"""Users' files and DataFrames in, clean series out.

Every reader takes a path, ``"-"`` for standard input, a DataFrame or a Series. Its result carries
``notes``, which say how the input was read and what was skipped.
"""

from drobas.reading.assets import AssetMatrix, read_assets
from drobas.reading.costs import ItemCosts, read_costs
from drobas.reading.histories import Histories, read_histories
from drobas.reading.load import Source
from drobas.reading.options import Layout, ReadOptions

__all__ = [
    "AssetMatrix",
    "Histories",
    "ItemCosts",
    "Layout",
    "ReadOptions",
    "Source",
    "read_assets",
    "read_costs",
    "read_histories",
]
