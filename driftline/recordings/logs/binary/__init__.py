"""Binary tables. Each is written out as CSV, so that one reader finds headers, units and times."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, Any, NamedTuple

from driftline.errors import UserError

_ALWAYS_ALLOWED = 64 << 20
_MOST_GROWTH = 200


class Reader(NamedTuple):
    module: str  # It has `csv_blocks(file, most_bytes)`, which yields text.
    what: str


_READERS = {
    b"PK\x03\x04": Reader("workbook", "an .xlsx workbook"),
    b"PAR1[\x15P]": Reader("parquet", "a Parquet file"),
    rb"MATLAB \d\.\d MAT-file": Reader("matlab", "a .mat file"),
}


def reader_of(head: bytes) -> Reader | None:
    return next((reader for magic, reader in _READERS.items() if re.match(magic, head)), None)


def check_unpacked(size: int, most: int) -> None:
    if size > most:
        raise UserError(
            f"it unpacks to over {most >> 20} MiB, too much for its size; save it as CSV"
        )


@contextmanager
def as_csv(reader: Reader, stream: Any, size: int) -> Iterator[IO[str]]:
    """`size` is that of the file as it is stored, or 0 for a pipe."""
    try:
        module = import_module(f"{__name__}.{reader.module}")
    except ImportError:
        raise UserError(
            f"this is {reader.what}, which needs the extra driftline[tables]; "
            "run pip install openpyxl pyarrow, or save it as CSV"
        ) from None
    with (
        tempfile.TemporaryFile() as copy,  # These formats need a file that can seek.
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as text,
    ):
        most = max(_ALWAYS_ALLOWED, _MOST_GROWTH * size)
        while block := stream.read(1 << 20):
            copy.write(block)
            if size:
                check_unpacked(copy.tell(), most)
        most = most if size else max(most, _MOST_GROWTH * copy.tell())
        copy.seek(0)
        written = 0
        for lines in _read(reader, module.csv_blocks(copy, most)):
            check_unpacked(written := written + text.write(lines), most)
        text.seek(0)
        yield text


def _read(reader: Reader, blocks: Iterator[str]) -> Iterator[str]:
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            yield from blocks
    except UserError:
        raise
    except Exception as error:  # The libraries raise anything at a damaged file.
        detail = f"{type(error).__name__}: {error}"[:200]
        raise UserError(
            f"it is damaged, or is not {reader.what} ({detail}); save it as CSV"
        ) from None
