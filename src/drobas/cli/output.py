"""Where results go: rows to standard output, files to a folder."""

import io
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from drobas.reporting.text import as_csv, printable

if TYPE_CHECKING:
    import pandas as pd


class RowFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Format = Annotated[RowFormat, Option("--format", help="How to print the rows.")]


def print_rows(rows: "pd.DataFrame", form: RowFormat) -> None:
    from drobas.reporting.rows import as_json, as_table

    text = {RowFormat.table: as_table, RowFormat.csv: as_csv, RowFormat.json: as_json}[form](rows)
    if sys.stdout.isatty():
        text = "\n".join(map(printable, text.split("\n")))
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's code page lacks must not lose the whole result.
        encoding = "utf-8" if form is RowFormat.csv and not sys.stdout.isatty() else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    sys.stdout.write(text)
