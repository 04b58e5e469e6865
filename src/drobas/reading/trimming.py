"""Cutting a sheet down to its data: titles and a header above, totals and remarks below."""

import re
from dataclasses import replace

import numpy as np

from drobas.errors import InputError, option
from drobas.reading.cells import Cell, Kind, as_label, commonest_kind, kind_of, says_total
from drobas.reading.columns import read_numbers
from drobas.reading.table import EMPTY, Table
from drobas.reading.wording import counted, listed, quoted

_HEAD_ROWS = 60
_UNIT = re.compile(
    r"[(\[].*[)\]]|[$€£%]|kg|g|t|l|pcs|pieces|units?|each|eur|usd|gbp", re.IGNORECASE
)
_MOST_FOOTER_ROWS = 10
# With fewer non-zero terms, a last row can equal their sum by chance.
_LEAST_TERMS = 8

Row = list[Cell]


def split_header(table: Table, header_row: int | None) -> Table:
    """The rows of data under their column names. `table` has no blank rows."""
    if header_row is None:
        header, start = _find_header(table)
    elif header_row == 0:
        header, start = None, 0
    elif header_row in table.row_numbers:
        header = int(np.searchsorted(table.row_numbers, header_row))
        start = header + 1
    else:
        raise InputError(
            f"Row {header_row} is blank. Pass {option('header_row')} with the row of names."
        )
    if skipped := [row for row in range(start) if row != header]:
        openings = listed(map(table.first_filled, skipped), most=4)
        table.notes.append(f"Skipped {counted(len(skipped), 'row')} above the data: {openings}.")
    body = table.take_rows(slice(start, None))
    if header is None:
        table.notes.append(f"No row holds column names; pass {option('header_row')} if one does.")
        return replace(body, names=[f"column {column + 1}" for column in table.columns])
    names = [as_label(cell) for cell in table.row(header)]
    if table.delimiter is not None:
        _refuse_overflow(body, names)
    return replace(body, names=names)


def _find_header(table: Table) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    rows = [table.row(row) for row in range(min(len(table), _HEAD_ROWS))]
    kinds = [commonest_kind(cells) for cells in zip(*rows[len(rows) // 2 :], strict=True)]
    width = sum(kind is not Kind.EMPTY for kind in kinds)
    # Export details such as "Store,12" can pass for data, until a gap and a full row of names.
    after_gap = np.flatnonzero(np.diff(table.row_numbers[: len(rows)]) > 1) + 1
    names_at = [at for at, row in enumerate(rows) if _count_text(row) >= max(2, width)]
    top = names_at[0] if names_at and names_at[0] in after_gap else 0
    first_data = next((at for at in range(top, len(rows)) if _is_data(rows[at], kinds)), None)
    if first_data is None:
        header = max(range(len(rows)), key=lambda at: _count_filled(rows[at]))
        return header, header + 1
    candidates = [at for at in range(top, first_data) if _may_be_header(rows[at], kinds, width)]
    if not candidates:
        return None, next(
            at for at in range(first_data + 1) if at == first_data or not _count_text(rows[at])
        )
    header = max(candidates, key=lambda at: (*_likeness_to_header(rows[at]), at))
    # In a bare column, a word under a one-word name is a bad cell. Titles are longer or set apart.
    while width == 1 and header - 1 in candidates and header not in after_gap:
        if not "".join(map(as_label, rows[header - 1])).isalpha():
            break
        header -= 1
    start = header + 1
    while start < first_data and _is_units(rows[start], kinds):
        start += 1
    return header, start


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    found = [(kind_of(cell), kind) for cell, kind in zip(row, kinds, strict=True)]
    if Kind.DATE in kinds:
        alone = _count_filled(row) == 1 and Kind.NUMBER in kinds
        return (Kind.DATE, Kind.DATE) in found and not alone
    return (
        (Kind.NUMBER, Kind.NUMBER) in found
        and (Kind.TEXT, Kind.NUMBER) not in found
        and (Kind.DATE, Kind.NUMBER) not in found
        and not _is_pandas_default_header(row)
    )


def _may_be_header(row: Row, kinds: list[Kind], width: int) -> bool:
    if row[0] == "" and (kinds[0] is Kind.DATE or _is_pandas_default_header(row)):
        return True
    return _count_text(row) > 0 and (_count_filled(row) > 1 or width == 1 or row[0] == "")


def _likeness_to_header(row: Row) -> tuple[int, int, int]:
    texts = [cell for cell in row if isinstance(cell, str) and kind_of(cell) is Kind.TEXT]
    # A mistyped number such as "ca. 12" or "1O" must be reported, not taken for a name.
    doubtful = sum(
        bool(_UNIT.fullmatch(text) or re.fullmatch(r"[#\d].{,11}|[a-z.~]+ \d{1,3}", text))
        for text in texts
    )
    return _count_filled(row), len(set(texts)), -doubtful


def _is_units(row: Row, kinds: list[Kind]) -> bool:
    cells = [as_label(cell) for cell in row if cell != ""]
    if any(re.search(r"[#\d]", cell) for cell in cells):
        return False
    return any(map(_UNIT.fullmatch, cells)) or (row[0] == "" and kinds[0] is Kind.DATE)


def _is_pandas_default_header(row: Row) -> bool:
    return len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]


def _count_filled(row: Row) -> int:
    return len(row) - row.count("")


def _count_text(row: Row) -> int:
    return sum(kind_of(cell) is Kind.TEXT for cell in row)


def _refuse_overflow(body: Table, names: list[str]) -> None:
    """A cell to the right of the last name means that a value was split at a delimiter."""
    named = max(at for at, name in enumerate(names) if name) + 1
    overflowing = np.flatnonzero((body.codes[named:] != EMPTY).any(axis=0))
    if len(overflowing):
        row = overflowing[0]
        extra = next(cell for cell in body.row(row)[named:] if cell != "")
        raise InputError(
            f"Row {body.row_numbers[row]} has more fields than the header has names: "
            f"{quoted(extra)} is left over. Put quotes around values that contain the "
            f"delimiter, name the column, or pass {option('delimiter')} or "
            f"{option('header_row')} if the file was misread."
        )


def drop_footer(table: Table) -> Table:
    kinds = [table.kind(column) for column in table.columns]
    for _ in range(min(_MOST_FOOTER_ROWS, len(table) - 1)):
        if _is_labelled_total(table) or _is_unlabelled_total(table, kinds):
            what = "a total"
        elif _is_remark(table, kinds):
            what = "a remark"
        else:
            break
        opening = table.first_filled(-1)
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
            (values,), _ = read_numbers(table, [column], decimal)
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
