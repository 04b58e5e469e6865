"""CSV and its relatives, parsed by pandas' C engine."""

import io
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading import limits
from drobas.reading.delimiter import ONE_COLUMN, detect_delimiter, field_counts
from drobas.reading.encoding import to_utf8
from drobas.reading.options import DELIMITERS, ReadOptions
from drobas.reading.table import Table

_HEAD_LINES = 200
_HEAD_BYTES = 2**23
_CHUNK_CELLS = 2_000_000
# pandas pays for every column of every chunk, so a wide file is not cut finer than this.
_LEAST_CHUNK_ROWS = 400
_EXCEL_HINT = re.compile(rb'"?sep=([ -~\t])"?\n', re.IGNORECASE)
_DESCRIPTIONS = {character: f"{name}-separated" for name, character in DELIMITERS.items()}


def read_delimited(content: bytes, options: ReadOptions) -> tuple[Table, str]:
    """Every row of a text file, titles included, and a description of its format."""
    content, encoding = to_utf8(content, options.encoding)
    delimiter = options.delimiter_character
    if hint := _EXCEL_HINT.match(content):
        delimiter = delimiter or hint[1].decode()
        content = content[hint.end() - 1 :]
    head = content[:_HEAD_BYTES].decode(errors="ignore")
    lines = list(islice(io.StringIO(head), _HEAD_LINES))
    delimiter = delimiter or detect_delimiter(lines, options.decimal)
    width = max([1, *field_counts(lines, delimiter)])
    line_count = content.count(b"\n") + (not content.endswith(b"\n"))
    limits.check_size(width, limits.MAX_COLUMNS, "columns")
    limits.check_size(width * line_count, limits.MAX_CELLS, "cells")
    try:
        table = replace(_parse(content, delimiter, width, line_count), delimiter=delimiter)
    except pd.errors.ParserError as error:
        raise InputError(_explain(str(error))) from error
    if 0 < len(table) < line_count:
        table.notes.append(
            f"Line breaks inside quotes make {len(table):,} rows of {line_count:,} lines."
        )
    fields = _DESCRIPTIONS.get(delimiter, f"{delimiter!r}-separated")
    return table, f"{'one-column' if delimiter == ONE_COLUMN else fields} {encoding} text"


def _parse(content: bytes, delimiter: str, width: int, line_count: int) -> Table:
    codes = np.empty((width, line_count), dtype=np.int32)
    pools = [np.empty(0, dtype=object)]
    rows = pooled = 0
    # Not dtype="category", which in pandas 3.1 turns the item 007 into the number 7.
    with pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        header=None,
        names=range(width),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
        chunksize=max(_LEAST_CHUNK_ROWS, _CHUNK_CELLS // width),
    ) as chunks:
        for chunk in chunks:
            chunk_codes, pool = pd.factorize(chunk.to_numpy().ravel(order="F"))
            codes[:, rows : rows + len(chunk)] = chunk_codes.reshape(width, -1) + pooled
            pools.append(pool)
            rows += len(chunk)
            pooled += len(pool)
    return Table.from_codes(np.concatenate(pools), codes[:, :rows])


def _explain(message: str) -> str:
    if found := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
        return (
            f"Row {found[2]} has {found[3]} fields where earlier rows have {found[1]}. "
            "Put quotes around values that contain the delimiter, "
            f"or pass {option('delimiter')} with the right one."
        )
    if found := re.search(r"EOF inside string starting at row (\d+)", message):
        return f"A quote opens in row {int(found[1]) + 1} and never closes. Close or remove it."
    return f"The input is not a delimited table ({message.strip()}). Save it again as CSV."
