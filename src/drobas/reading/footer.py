"""Dropping totals and remarks below the data."""

import numpy as np

from drobas.reading.kinds import Kind, commonest_kind, kind_of, says_total
from drobas.reading.numerals import parse_number
from drobas.reading.table import EMPTY, Table
from drobas.reading.wording import quoted

_MOST_ROWS = 10
# With fewer non-zero terms, a last row can equal their sum by chance.
_LEAST_TERMS = 8


def drop_footer(table: Table) -> Table:
    kinds = [commonest_kind(table.sample(column)) for column in table.columns]
    for _ in range(min(_MOST_ROWS, len(table) - 1)):
        if _is_labelled_total(table) or _is_unlabelled_total(table, kinds):
            what = "a total"
        elif _is_remark(table, kinds):
            what = "a remark"
        else:
            break
        opening = next(cell for cell in table.row(-1) if cell != "")
        table.notes.append(f"Skipped row {table.row_numbers[-1]} as {what}: {quoted(opening)}.")
        table = table.take_rows(slice(-1))
    return table


def _is_labelled_total(table: Table) -> bool:
    """Whether the last row says "Total", unless a date or a repeat shows that to be an item."""
    row = table.row(-1)
    if Kind.DATE in map(kind_of, row):
        return False
    return any(
        says_total(cell) and not (table.pool == cell)[table.codes[column, :-1]].any()
        for column, cell in enumerate(row)
    )


def _is_unlabelled_total(table: Table, kinds: list[Kind]) -> bool:
    """Whether the last row holds nothing but the sums of the rows above."""
    filled = np.flatnonzero(table.codes[:, -1] != EMPTY).tolist()
    if any(kinds[column] is not Kind.NUMBER for column in filled):
        return False
    least_terms = 2 if Kind.DATE in kinds else _LEAST_TERMS
    for decimal in ("point", "comma"):
        terms = 0
        for column in filled:
            cells, (rows,) = table.distinct([column])
            values = np.array([parse_number(cell, decimal) for cell in cells], dtype=float)[rows]
            above = values[:-1][np.isfinite(values[:-1])]
            if not np.isclose(above.sum(), values[-1], rtol=1e-9, atol=0):
                break
            terms += max(0, int(np.count_nonzero(above)) - 1)
        else:
            return terms + 1 >= least_terms
    return False


def _is_remark(table: Table, kinds: list[Kind]) -> bool:
    """Whether the last row is one text, after a gap or where no text belongs."""
    filled = np.flatnonzero(table.codes[:, -1] != EMPTY)
    if len(filled) != 1 or kind_of(table.row(-1)[filled[0]]) is not Kind.TEXT:
        return False
    after_gap = table.row_numbers[-1] - table.row_numbers[-2] > 1
    return bool(after_gap or (len(kinds) > 1 and filled[0] == 0 and kinds[0] is not Kind.TEXT))
