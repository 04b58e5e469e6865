"""The largest input that is read. Anything larger is refused before it is parsed."""

from drobas.errors import InputError

MAX_BYTES = 2 * 2**30
# A workbook is parsed in Python, cell by cell, so its limits are lower.
MAX_WORKBOOK_BYTES = 256 * 2**20
MAX_WORKBOOK_CELLS = 20_000_000
MAX_COLUMNS = 250_000
MAX_CELLS = 300_000_000
MAX_OBSERVATIONS = 100_000_000
# Tables pack about 10 to 1. Far more than that marks a bomb, long before MAX_BYTES is unpacked.
MAX_GZIP_RATIO = 200
GZIP_RATIO_APPLIES_FROM = 64 * 2**20


def check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"The input is over the limit of {limit:,} {unit}. "
            "Split it by item, or leave out old rows and unused columns."
        )
