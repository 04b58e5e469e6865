"""Run as a script: a workbook on standard input, and its sheets or one's rows as JSON on output.

Calamine fills in the whole rectangle between a sheet's cells, and aborts if memory runs out. A
file of a few kilobytes can ask for gigabytes, so it is opened in a process with a cap on memory.
"""

import io
import json
import sys
from contextlib import suppress


def _as_json(cell: object) -> object:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 1e18 else cell
    return cell.isoformat().removesuffix("T00:00:00") if hasattr(cell, "isoformat") else str(cell)


def _answer(most_bytes: int, most_cells: int, place: int) -> object:
    """Each sheet's title and whether it shows, or the rows of the sheet at a `place` from 0."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    # Windows has no such cap, and a lower one may be in force already.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if place < 0:
        return {each.name: each.visible == SheetVisibleEnum.Visible for each in sheets}
    sheet = workbook.get_sheet_by_name(sheets[place].name)
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > most_cells:
        raise MemoryError(f"a sheet has {last_row + 1} rows and {last_column + 1} columns")
    return [list(map(_as_json, row)) for row in sheet.to_python(skip_empty_area=False)]


if __name__ == "__main__":
    print(json.dumps(_answer(*map(int, sys.argv[1:]))))
