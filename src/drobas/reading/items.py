"""Telling the items of a long table apart."""

import re

import numpy as np
import pandas as pd

from drobas.reading.table import Table
from drobas.reading.wording import listed, quoted

KEY_SEPARATOR = " / "
_BLANK = "(blank)"


def identify_items(table: Table, columns: list[int]) -> tuple[dict[str, list[str]], np.ndarray]:
    """Each key column's label for every item, and each row's item.

    Items are sorted, so that the order of the rows does not change the result.
    """
    keys: dict[str, np.ndarray] = {}
    items = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        labels, ranks = _sorted_labels(table, column)
        items, pairs = pd.factorize(items * len(labels) + ranks, sort=True)
        earlier, own = np.divmod(pairs, len(labels))
        keys = {name: known[earlier] for name, known in keys.items()}
        keys[table.names[column]] = labels[own]
    return {name: labels.tolist() for name, labels in keys.items()}, items.astype(np.int32)


def _sorted_labels(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    labels, rows = table.labels(column)
    if (blank := labels == "").any():
        where = table.describe_cell(column, int(np.argmax(blank[rows])))
        table.notes.append(f"{where}. Such rows count under {quoted(_BLANK)}.")
        labels = np.where(blank, _BLANK, labels)
    folded = pd.Index([label.casefold() for label in labels], dtype=object)
    if folded.has_duplicates:
        twins = labels[folded == folded[folded.duplicated()][0]]
        table.notes.append(f"Names that differ in letter case stay apart, as {listed(twins)} do.")
    sort_keys = [_natural_order(label) for label in labels]
    order = sorted(range(len(labels)), key=sort_keys.__getitem__)
    return labels[order], np.argsort(order).astype(np.int32)[rows]


def _natural_order(label: str) -> tuple[str, str]:
    """A sort key under which store 2 comes before store 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.casefold()), label
