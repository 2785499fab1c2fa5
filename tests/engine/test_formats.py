"""A format needs nothing but its entry in the registry."""

import struct

from driftline.engine.payloads.decoder import field_paths
from driftline.engine.payloads.formats import registry
from driftline.engine.payloads.formats.base import Format
from tests.engine.lines import feed, points, rejections


def test_a_binary_format_reaches_the_model_and_the_list_of_fields(monkeypatch):
    packed = Format(
        recognises=lambda payload: payload.raw[:1] == b"\xff",
        parse=lambda payload: dict(zip("txy", struct.unpack(">x3d", payload.raw), strict=True)),
    )
    monkeypatch.setattr(registry, "FORMATS", [packed, *registry.FORMATS])
    rows = points(range(20))
    payloads = [b"\xff" + struct.pack(">3d", *row.values()) for row in rows]
    assert payloads[0].endswith(b"\0")  # A text format would have lost this byte.
    stream = feed(payloads)
    assert rejections(stream) == {}
    assert stream.devices["a"].message() == feed(rows).devices["a"].message()
    assert field_paths(payloads[3]) == rows[3]
