"""What every stored format has around its contents.

magic (4 bytes) | version u16 | the format's own fields | body | CRC-32 of all before it
"""

import struct
from typing import Any
from zlib import crc32


def with_checksum(data: bytes) -> bytes:
    return data + crc32(data).to_bytes(4, "little")


class Envelope:
    """`fields` is in `struct` notation. Errors call the input `subject`, or say `foreign`."""

    def __init__(
        self, magic: bytes, version: int, fields: str, *, foreign: str, subject: str = "data"
    ) -> None:
        self._magic, self._version, self._header = magic, version, struct.Struct(f"<4sH{fields}")
        self._foreign, self._subject = foreign, subject

    def header(self, *fields: float) -> bytes:
        return self._header.pack(self._magic, self._version, *fields)

    def open(self, data: bytes) -> tuple[list[Any], bytes]:
        """The fields and the body; raises ValueError unless the data is whole and readable."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise ValueError(f"{self._subject} must be bytes, got {type(data).__name__}")
        data = bytes(data)
        if len(data) < self._header.size or not data.startswith(self._magic):
            raise ValueError(self._foreign)
        _, version, *fields = self._header.unpack_from(data)
        if version > self._version:
            raise ValueError(
                f"{self._subject} has format version {version}; "
                f"this Driftline reads up to {self._version}"
            )
        if with_checksum(data[:-4]) != data:
            raise self.damaged()
        return fields, data[self._header.size : -4]

    def damaged(self) -> ValueError:
        return ValueError(f"{self._subject} is damaged or cut short: its checksum does not match")
