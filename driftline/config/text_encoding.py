"""What the first bytes of a log or a configuration say about how it was saved."""

import codecs
import re

from driftline.errors import UserError

UNDECODED = re.compile("[\udc80-\udcff]")
"""The bytes that `errors="surrogateescape"` could not decode."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16's mark, with which it starts.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or a workbook or document such as .xlsx or .docx",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"{\\rtf": "rich text (RTF)",
    b"%PDF-": "a PDF file",
    b"PAR1\x15": "a Parquet file",
    b"SQLite format 3": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


def detect_encoding(head: bytes, stated: str | None = None) -> str:
    """A byte-order mark decides, then `stated`, then the zero bytes of UTF-16; else UTF-8."""
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise UserError(f"this is {what}; save it as plain text")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if stated:
        try:
            "".encode(stated)
        except (LookupError, ValueError):
            raise UserError(f"unknown encoding {stated!r}; use a name such as cp1252") from None
        return stated
    mostly_zero = [(part := head[start::4]).count(0) > len(part) / 2 for start in range(4)]
    match mostly_zero:
        case [False, True, True, True]:
            return "utf-32-le"
        case [True, True, True, False]:
            return "utf-32-be"
        case [False, True, False, True]:
            return "utf-16-le"
        case [True, False, True, False]:
            return "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 1 + len(head) / 50:
        raise UserError("this is binary data, not text")
    return "utf-8"


def recode(text: str, encoding: str) -> str:
    """Text that was not UTF-8 after all, read again in another encoding."""
    return text.encode(errors="surrogateescape").decode(encoding, "backslashreplace")
