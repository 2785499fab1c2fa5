"""Reads a password or a token. No message quotes one."""

import codecs
import hashlib
import hmac
import os
import re
from pathlib import Path

from driftline.errors import UserError

_LONGEST = 65535  # Bytes in an MQTT password.


class AccessError(UserError):
    """A secret or a certificate cannot be read. The message names its key."""


def read_secret(key: str, variable: str | None, file: Path | None) -> str | None:
    """The secret that the keys `<key>_env` or `<key>_file` point to, if either is set."""
    if variable is not None:
        return _from_environment(f"{key}_env", variable)
    return None if file is None else _from_file(f"{key}_file", file)


def is_same_secret(offered: bytes, secret: str) -> bool:
    """Compares digests in constant time, which hides the secret's length too."""
    digests = hashlib.sha256(offered).digest(), hashlib.sha256(secret.encode()).digest()
    return hmac.compare_digest(*digests)


def _from_environment(key: str, variable: str) -> str:
    # Anything but a usual name may be the secret itself, put here by mistake.
    shown = variable if re.fullmatch(r"[A-Z]+(_[A-Z0-9]+)+", variable) else "that it names"
    source = f"{key}: the environment variable {shown}"
    if variable not in os.environ:
        raise AccessError(f"{source} is not set")
    return _one_line(source, os.environ[variable].encode(errors="surrogateescape"))


def _from_file(key: str, file: Path) -> str:
    try:
        with file.open("rb") as opened:
            return _one_line(f"{key}: {file}", opened.read(_LONGEST + 1))
    except OSError as error:
        raise AccessError(f"{key}: {file}: {error.strerror}") from None


def _one_line(source: str, data: bytes) -> str:
    if len(data) > _LONGEST:
        raise AccessError(f"{source} is longer than {_LONGEST} bytes")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # PowerShell's `>`.
    try:
        secret = data.decode("utf-16" if is_wide else "utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise AccessError(f"{source} is not UTF-8 text") from None
    if not secret.strip():
        raise AccessError(f"{source} is empty")
    if "\n" in secret:
        raise AccessError(f"{source} holds several lines; expected the secret alone")
    return secret
