"""Which character separates the fields of a text file.

csv.Sniffer is misled by title rows and by decimal commas, so each candidate is tried instead.
"""

import csv
import re
from collections import Counter

from drobas.errors import InputError, option
from drobas.reading.numerals import parse_number
from drobas.reading.wording import quoted

# The comma comes last and so loses ties: it also occurs inside numbers.
_CANDIDATES = "\t;|,"
# A character that no table holds, under which each line is one field.
ONE_COLUMN = "\x1f"


def field_counts(lines: list[str], delimiter: str) -> list[int]:
    try:
        return [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:
        # One field outgrew the csv module's limit, as a very wide line does if it is not split.
        return [line.count(delimiter) + 1 for line in lines]


def detect_delimiter(lines: list[str], decimal: str | None) -> str:
    lines = [line for line in lines if line.strip()]
    delimiter = max(_CANDIDATES, key=lambda candidate: _agreeing_rows(lines, candidate))
    if not _agreeing_rows(lines, delimiter):
        return ONE_COLUMN
    if delimiter == "," and _commas_are_inside_numbers(lines, decimal):
        return ONE_COLUMN
    return delimiter


def _agreeing_rows(lines: list[str], delimiter: str) -> int:
    """How many rows split into the commonest number of fields, or 0 if few split at all."""
    counts = field_counts(lines, delimiter)
    split = [count for count in counts if count > 1]
    if not split:
        return 0
    rows_below_titles = len(counts) - counts.index(split[0])
    return max(Counter(split).values()) if 2 * len(split) > rows_below_titles else 0


def _commas_are_inside_numbers(lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as 12,5 are one column of numbers and not two."""
    first = next((at for at, line in enumerate(lines) if re.match(r"\s*-?\d", line)), len(lines))
    titles, body = lines[:first], [line.strip() for line in lines[first:]]
    if not body or (titles and "," in titles[-1]):
        return False
    marks = [decimal] if decimal else ["point", "comma"]
    readable = max(sum(parse_number(line, mark) is not None for line in body) for mark in marks)
    if readable < 0.8 * len(body):
        return False
    counts = set(field_counts(body, ","))
    if decimal or len(counts) > 1:
        return True
    if counts == {2} and not titles:
        raise InputError(
            f"A line such as {quoted(body[0])} may be one number or two columns. Pass "
            f"{option('delimiter', 'comma')} for two columns, "
            f"or {option('decimal', 'comma')} or {option('decimal', 'point')} for one."
        )
    return counts == {2}
