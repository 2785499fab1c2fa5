"""Opening a log: a file or standard input, compressed or not, in any encoding."""

import bz2
import csv
import gzip
import io
import logging
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

from driftline.config.text_encoding import UNDECODED, detect_encoding, recode
from driftline.errors import UserError, WriteError
from driftline.recordings.logs.binary import as_csv, reader_of

_HEAD_BYTES = 4096
_BLOCK = 1 << 16
_LONGEST_LINE = 1 << 24
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}

log = logging.getLogger(__name__)

OnRead = Callable[[int], None]
"""Takes the number of bytes just read from the file."""


class LogFormat(NamedTuple):
    """What the user has stated, for a log that leaves it open."""

    encoding: str | None = None
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy", "mdy" or "ymd"


class LogText:
    """A log's text with "\\n" line ends. `head` is its start; the iterators include it."""

    def __init__(self, file: IO[str], suffixes: list[str], is_csv: bool = False) -> None:
        self._file = file
        self.is_csv = is_csv  # known to be, since it was made from a binary table
        self.helper: Executor | None = None  # a thread that may read ahead
        self._warned = False
        self.head = file.read(_BLOCK).lstrip("\ufeff")
        self.suffixes = suffixes

    def first_lines(self, most: int) -> list[str]:
        lines = self.head.split("\n", most)
        is_cut = len(lines) > most or (len(lines) > 1 and len(self.head) >= _BLOCK - 1)
        return lines[:-1] if is_cut else lines

    def blocks(self) -> Iterator[str]:
        return chain([self.head], iter(lambda: self._file.read(_BLOCK), ""))

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(self._split_blocks())

    def legible(self, text: str) -> str:
        """Bytes that are not UTF-8 are taken as Windows-1252, and the user is told."""
        if text.isascii() or not UNDECODED.search(text):
            return text
        text = UNDECODED.sub(lambda byte: recode(byte[0], "cp1252"), text)
        if not self._warned:
            self._warned = True
            log.warning(
                "%r is not UTF-8 and was read as Windows-1252; if that is wrong, pass --encoding",
                text[:80],
            )
        return text

    def _split_blocks(self) -> Iterator[list[str]]:
        rest = ""
        for block in self.blocks():
            *lines, rest = (rest + block).split("\n")
            if len(rest) > _LONGEST_LINE:
                raise UserError(f"a line is longer than {_LONGEST_LINE} characters")
            yield lines
        if rest := rest.rstrip("\x1a\0"):  # DOS's end mark, and what a power cut leaves.
            yield [rest]


def log_name(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


@contextmanager
def open_log(path: Path, encoding: str | None, on_read: OnRead | None = None) -> Iterator[LogText]:
    """Whatever goes wrong with the log within the block leaves it as a UserError that names it."""
    name = log_name(path)
    try:
        with ExitStack() as files:
            raw = sys.stdin.buffer if str(path) == "-" else files.enter_context(path.open("rb"))
            head, stream = _peek(raw, on_read)
            for magic, decompress in _COMPRESSED.items():
                if re.match(magic, head):
                    head, stream = _peek(files.enter_context(decompress(stream)), None)
            if reader := reader_of(head):
                size = path.stat().st_size if str(path) != "-" else 0
                text = LogText(files.enter_context(as_csv(reader, stream, size)), [], is_csv=True)
            else:
                encoding = detect_encoding(head, encoding)
                file = io.TextIOWrapper(stream, encoding, "surrogateescape")
                text = LogText(file, [suffix.lower() for suffix in path.suffixes])
            if not text.head.strip():
                raise UserError("the file is empty")
            # A pipe may never answer, and Ctrl-C could not end a thread that waits for it.
            if text.is_csv or (str(path) != "-" and path.is_file()):
                text.helper = files.enter_context(ThreadPoolExecutor(1, "log"))
            yield text
    except (WriteError, BrokenPipeError):
        raise
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
        raise UserError(f"{name}: the compressed data is cut off or damaged") from None
    except OSError as error:
        raise UserError(f"{name}: {error.strerror or error}") from None
    except UnicodeError:
        raise UserError(f"{name}: cut off, or not valid {encoding} text") from None
    except (csv.Error, UserError) as error:
        raise UserError(f"{name}: {error}") from None


def _peek(file: Any, on_read: OnRead | None) -> tuple[bytes, io.BufferedReader]:
    # A pipe cannot seek, and its own peek may return a single byte.
    head = file.read(_HEAD_BYTES)
    return head, io.BufferedReader(_Rejoined(head, file, on_read), _BLOCK)


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: Any, on_read: OnRead | None) -> None:
        self._head, self._rest, self._on_read = io.BytesIO(head), rest, on_read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._head.readinto(buffer) or self._rest.readinto(buffer)
        if self._on_read:
            self._on_read(count)
        return count
