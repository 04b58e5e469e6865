"""Text in any encoding and with any line ends, turned into plain UTF-8."""

import codecs
import re

from drobas.errors import InputError, option

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")
# Western words have an accent here and there; other scripts are high bytes throughout.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")


def to_utf8(content: bytes, encoding: str | None, remedy: str | None = None) -> tuple[bytes, str]:
    """The content as UTF-8 with LF line ends and no mark, and the encoding it had.

    `remedy` replaces the advice in an error, for a file that is not a table.
    """
    advice = remedy or (
        f"Pass {option('encoding')} with the right one (such as cp1252, cp1251, gbk or cp932), "
        "or save the file as UTF-8."
    )
    encoding = encoding or _detect(content, advice)
    try:
        if encoding != "UTF-8" or not content.isascii():
            content = content.decode(encoding).lstrip("\ufeff").encode()
    except LookupError as error:
        raise InputError(f"There is no text encoding {encoding!r}. {advice}") from error
    except UnicodeError as error:
        line = _line_at(content, getattr(error, "start", 0))
        raise InputError(f"Line {line} is not valid {encoding} text. {advice}") from error
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in content:
        # pandas would end the cell there without a word.
        line = _line_at(content, content.index(b"\0"))
        raise InputError(
            f"Line {line} holds a NUL byte, so the input is damaged or is not text. "
            + (remedy or "Save it again as CSV or XLSX.")
        )
    return content, encoding


def _detect(content: bytes, advice: str) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even_nuls, odd_nuls = head[::2].count(0), head[1::2].count(0)
    if abs(even_nuls - odd_nuls) > len(head) / 4:
        return "UTF-16BE" if even_nuls > odd_nuls else "UTF-16LE"
    if content.isascii():
        return "UTF-8"
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if _OTHER_SCRIPT.search(content) or _UTF8_LETTER.search(content):
            raise InputError(
                f"Line {_line_at(content, error.start)} is not UTF-8, "
                f"and the file does not look like Windows-1252 either. {advice}"
            ) from error
        return "Windows-1252"
    return "UTF-8"


def _line_at(content: bytes, position: int) -> int:
    return content.count(b"\n", 0, position) + 1
