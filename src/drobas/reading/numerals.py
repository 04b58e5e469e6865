"""Numbers as people write them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from drobas.errors import InputError, option
from drobas.reading.table import Cell, Table
from drobas.reading.wording import quoted

MISSING = frozenset(["", "-", "–", "—", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"])
_SPELLINGS = str.maketrans("−－．，’\xa0\u202f\u2009", "--.,'   ", "$€£¥")


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(
        rf"([-+]?) ?(?=[{mark}]?\d)({grouped}|\d*)(?:[{mark}](\d*))?([eE][-+]?\d+)? ?(%?)"
    )


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def parse_number(cell: Cell, decimal: str) -> float | None:
    """The cell's value under that decimal mark: NaN if it is missing, None if it is no number."""
    if not isinstance(cell, str):
        return cell
    if "_" not in cell and (decimal == "point" or "." not in cell):
        try:
            return float(cell if decimal == "point" else cell.replace(",", "."))
        except ValueError:
            pass
    if cell.casefold() in MISSING:
        return math.nan
    text = cell.translate(_SPELLINGS).strip()
    # Ledgers write a negative number as (5) or 5-.
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (found := _PATTERNS[decimal].fullmatch(text)):
        return None
    sign, whole, fraction, exponent, percent = found.groups("")
    if decimal == "comma" and "," in whole:
        return None
    digits = re.sub(r"\D", "", whole)
    value = float(f"{sign}0{digits}.{fraction}{exponent}")
    return value / 100 if percent else value


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The columns' values, NaN where missing or bad, and a mask of the bad cells."""
    cells, indices = table.distinct(columns)
    decimal = decimal or _detect_decimal(table, [cell for cell in cells if isinstance(cell, str)])
    parsed = np.array([parse_number(cell, decimal) for cell in cells], dtype=object)
    bad = np.equal(parsed, np.array(None))
    return parsed.astype(np.float64)[indices], bad[indices]


def _detect_decimal(table: Table, texts: list[str]) -> str:
    proofs = _proofs(texts)
    if len(proofs) == 2:
        point, comma = (_locate(table, proofs[mark]) for mark in ("point", "comma"))
        raise InputError(
            f"The numbers mix decimal marks. {point}. {comma}. "
            f"Correct one, or pass {option('decimal', 'point')} or {option('decimal', 'comma')}."
        )
    decimal = next(iter(proofs), None) or _settle_doubt(table, texts)
    if decimal == "comma":
        table.notes.append("Numbers have a decimal comma.")
    return decimal


def _proofs(texts: list[str]) -> dict[str, str]:
    """For each decimal mark, a cell that is a number under it alone."""
    proofs = {}
    for decimal, rival, mark, separator in (
        ("point", "comma", ".", ","),
        ("comma", "point", ",", "."),
    ):
        for text in texts:
            if (
                (mark in text or text.count(separator) > 1)
                and parse_number(text, decimal) is not None
                and parse_number(text, rival) is None
            ):
                proofs[decimal] = text
                break
    return proofs


def _settle_doubt(table: Table, texts: list[str]) -> str:
    """The decimal mark where every number with a mark reads both ways, as 1,234 does."""
    numbers = [
        text
        for text in texts
        if text.casefold() not in MISSING and parse_number(text, "point") is not None
    ]
    doubtful = [
        text for text in numbers if ("," in text or "." in text) and re.search(r"[.,]\d{3}", text)
    ]
    if not doubtful:
        return "point"
    has_commas = any("," in text for text in doubtful)
    if not has_commas and table.delimiter == ",":
        return "point"
    samples = [cell for column in table.columns for cell in table.sample(column)]
    elsewhere = _proofs([cell for cell in samples if isinstance(cell, str)])
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    if not has_commas and table.delimiter != ";" and len(doubtful) == len(numbers):
        table.notes.append(
            f"The point in {quoted(doubtful[0])} is taken as a decimal point; "
            f"pass {option('decimal', 'comma')} if it separates thousands."
        )
        return "point"
    as_point, as_comma = (parse_number(doubtful[0], mark) for mark in ("point", "comma"))
    raise InputError(
        f"{_locate(table, doubtful[0])}, which may be {as_point:g} or {as_comma:g}. Pass "
        f"{option('decimal', 'point')} for the first or {option('decimal', 'comma')} for the second."
    )


def _locate(table: Table, text: str) -> str:
    row, column = np.argwhere((table.pool == text)[table.codes].T)[0]
    return table.describe_cell(column, row)
