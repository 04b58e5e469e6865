"""One sheet of an XLSX workbook."""

import io
import warnings
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.cells import Kind
from drobas.reading.source import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, check_size
from drobas.reading.table import Table, fold
from drobas.reading.wording import listed, quoted

ZIP_SIGNATURE = b"PK\x03\x04"


def read_workbook(content: bytes, sheet: str | None) -> tuple[Table, str]:
    """Every row of the named sheet, else of the first visible one with numbers, described."""
    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, which do not change any value.
            warnings.filterwarnings("ignore", module="openpyxl")
            table, title = _choose_sheet(_open(content), sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own for a malformed file.
        raise InputError(
            f"The input is a ZIP archive but not a readable XLSX workbook ({quoted(error)}). "
            "Unpack it, or save it again as XLSX or CSV."
        ) from error
    return table, f"sheet {quoted(title)} of an XLSX workbook"


def _open(content: bytes) -> Any:
    # zipfile never unpacks more than a member's declared size, so the sum can be trusted.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_size(unpacked, MAX_WORKBOOK_BYTES, "unpacked bytes for a workbook")

    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )


def _choose_sheet(workbook: Any, wanted: str | None) -> tuple[Table, str]:
    """The sheet's cells and its title."""
    titles = [sheet.title for sheet in workbook.worksheets]
    if wanted is not None:
        title = _find_title(titles, str(wanted))
        return _cells(workbook[title]), title
    for sheet in workbook.worksheets:
        if sheet.sheet_state != "visible":
            continue
        table = _cells(sheet)
        if len(titles) == 1:
            return table, sheet.title
        # A sheet with no column of numbers is a cover page.
        if Kind.NUMBER in map(table.kind, table.columns):
            others = listed(title for title in titles if title != sheet.title)
            table.notes.append(f"The workbook also has {others}; {option('sheet')} chooses one.")
            return table, sheet.title
    raise InputError(
        "No visible sheet holds a table of numbers. "
        f"Pass {option('sheet')} with one of {listed(titles)}."
    )


def _find_title(titles: list[str], wanted: str) -> str:
    for title in titles:
        if fold(title.strip()) == fold(wanted.strip()):
            return title
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise InputError(
        f"There is no sheet {quoted(wanted)}. Pass {option('sheet')} with one of {listed(titles)}."
    )


def _cells(sheet: Any) -> Table:
    # Some programs declare a wrong size, and openpyxl would cut the sheet to it.
    sheet.reset_dimensions()
    rows = []
    width = 1
    for row in sheet.iter_rows(values_only=True):
        # As text, because True and 1 would share a code.
        rows.append([str(cell) if isinstance(cell, bool) else cell for cell in row])
        width = max(width, len(row))
        check_size(width * len(rows), MAX_WORKBOOK_CELLS, "cells in a sheet")
    grid = np.full((width, len(rows)), None, dtype=object)
    for at, row in enumerate(rows):
        grid[: len(row), at] = row
    codes, pool = pd.factorize(grid.ravel())
    return Table.from_codes(pool, codes.astype(np.int32).reshape(grid.shape))
