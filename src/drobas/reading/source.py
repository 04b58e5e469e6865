"""The bytes of a file or of standard input, unpacked and within the size limit."""

import gzip
import io
import sys
import zlib
from pathlib import Path
from typing import BinaryIO

from drobas.errors import InputError
from drobas.reading import limits

_BLOCK = 2**22
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    **{b"BZh%d1AY" % level: "a bzip2 archive" for level in range(1, 10)},
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


def read_bytes(path: str) -> bytes:
    """The content of `path`, or of standard input for "-". Gzip is recognised by content."""
    try:
        if path == "-":
            content = _read_within(sys.stdin.buffer, limits.MAX_BYTES, "bytes")
        else:
            limits.check_size(Path(path).stat().st_size, limits.MAX_BYTES, "bytes")
            with Path(path).open("rb") as stream:
                content = _read_within(stream, limits.MAX_BYTES, "bytes")
    except OSError as error:
        raise InputError(f"Cannot read {path!r}: {error.strerror}. Check the path.") from error
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content)
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"The input is {description}. Save it as CSV or XLSX.")
    return content


def _gunzip(packed: bytes) -> bytes:
    plausible = max(limits.GZIP_RATIO_APPLIES_FROM, limits.MAX_GZIP_RATIO * len(packed))
    limit = min(limits.MAX_BYTES, plausible)
    unit = f"unpacked bytes for a gzip file of {len(packed):,} bytes"
    try:
        return _read_within(gzip.GzipFile(fileobj=io.BytesIO(packed)), limit, unit)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"The gzip file is damaged or cut short ({error}). Copy or export it again."
        ) from error


def _read_within(stream: BinaryIO | gzip.GzipFile, limit: int, unit: str) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        limits.check_size(content.tell() + len(block), limit, unit)
        content.write(block)
    return content.getvalue()
