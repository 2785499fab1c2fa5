"""From a configuration file's bytes to its tables, naming what an editor did to the text."""

import re
import tomllib
import unicodedata
from typing import Any

from driftline.config.text_encoding import UNDECODED, detect_encoding
from driftline.errors import UserError

_ODD_SPACES = "\u00a0\u2000-\u200a\u202f\u205f\u3000"
_INVISIBLE = "\u00ad\u200b\u200e\u200f\u2028\u2029\u202a-\u202e\u2060\ufeff"
_UNSEEN = re.compile(f"[{_ODD_SPACES}{_INVISIBLE}]")
_RETYPE = (
    (re.compile("[“”„‟«»″＂]"), 'a typographic quote; type a straight " instead'),
    (re.compile("[‘’‚‛′´]"), "a typographic quote; type a straight ' instead"),
    (re.compile("[‐‑‒–—−]"), "a typographic dash; type - instead"),
    (re.compile("[！-～]"), "a full-width character; type the plain one instead"),
    (_UNSEEN, "hard to see; delete it, or type a plain space"),
)
_HABITS = (
    (r'=\s*"[^"]*\\', "a backslash starts an escape in \"…\"; put a Windows path in '…'"),
    (r"=\s*[-+]?\d+,\d", "write a number with a decimal point, and no commas"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side"),
    (r"=\s*(?!true|false)(?i:true|false|yes|no|on|off)\s*(#|$)", "write true or false"),
    (r"^\s*```", "remove the ``` lines that were copied with the text"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
    (r"=\s*(?!true|false)[^\W\d]", 'put text in "quotes"'),
)


def parse_toml(data: bytes) -> dict[str, Any]:
    encoding = detect_encoding(data[:4096])
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeError:
        raise UserError(f"cut off, or not valid {encoding} text; save it as UTF-8") from None
    text = re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")
    # Indentation and line ends that were pasted from a page, unless a string may span lines.
    if '"""' not in text and "'''" not in text:
        blank = f"[ \t{_ODD_SPACES}{_INVISIBLE}]"
        text = re.sub(f"(?m)^{blank}+|(?<!{blank}){blank}++$", "", text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"not valid TOML: {error}{_cause(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise UserError("not valid TOML: nested too deeply, or a number is too long") from None
    if found := _first_in_use(UNDECODED, text, document):
        raise UserError(f"line {_line(found)} is not UTF-8 text; save the file as UTF-8")
    if found := _first_in_use(_UNSEEN, text, document):
        raise UserError(
            f"line {_line(found)} holds {_name(found[0])}, which is hard to see; "
            f'retype it, or write \\u{ord(found[0]):04x} within "…" if it is meant'
        )
    return document


def _first_in_use(
    pattern: re.Pattern[str], text: str, document: dict[str, Any]
) -> re.Match[str] | None:
    """The first match that is part of a key or a value. In a comment it does no harm."""

    def matters(count: int) -> bool:
        try:
            return repr(tomllib.loads(pattern.sub("?", text, count))) != repr(document)
        except tomllib.TOMLDecodeError:
            return True

    if not pattern.search(text) or not matters(0):
        return None
    return next(found for count, found in enumerate(pattern.finditer(text), 1) if matters(count))


def _cause(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    # What is within a well-formed string, or a comment, is not to blame.
    code = re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda found: '""' if found[1] else "", line)
    if UNDECODED.search(code):
        return "; the line is not UTF-8 text: save the file as UTF-8, with straight quotes"
    for pattern, fix in _RETYPE:
        if found := pattern.search(code):
            return f"; {_name(found[0])} is {fix}"
    for habit, fix in _HABITS:
        if re.search(habit, line if "backslash" in fix else code):
            return f"; {fix}"
    return ""


def _line(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def _name(character: str) -> str:
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'unnamed').lower()})"
