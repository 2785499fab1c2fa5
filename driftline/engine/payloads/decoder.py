"""From a payload of any known format to samples, one entry for each identity."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import orjson

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import Column
from driftline.engine.payloads.formats.json_text import parse_json
from driftline.engine.payloads.formats.registry import parse_payload
from driftline.engine.payloads.limits import MOST_PAYLOAD_BYTES, check_size
from driftline.engine.payloads.paths import field_paths
from driftline.engine.payloads.records import RecordReader
from driftline.engine.payloads.samples import Entries, SampleMaker

__all__ = ["Decoder", "field_paths", "parse_json"]


class Decoder:
    """Picks one stream's fields out of payloads. Raises BadMessage if there is no sample.

    `signals` holds the indices of the signals that a payload's topic carries, if not all.
    `arrival` is the "now" of a format whose times are relative, or may be left out.
    `source` is what the topic's wildcards matched, if that is known.
    """

    def __init__(
        self, config: StreamConfig, on_notice: Callable[[str], None] | None = None
    ) -> None:
        self._maker = SampleMaker(config)
        self.signals = config.model.signals
        self.fields = self._maker.fields
        self.fault, self.units_mark = self._maker.fault, self._maker.units_mark
        self._config = config
        self._on_notice = on_notice
        self._parse_first: Callable[[bytes], Any] = orjson.loads
        keeps_text = config.hexadecimal or config.columns or config.decimal == ","
        if keeps_text or config.format not in (None, "json"):
            self._parse_first = partial(parse_payload, keys=config)
        self._readers: dict[tuple[int, ...] | None, RecordReader] = {}

    def read(
        self,
        payload: bytes,
        signals: tuple[int, ...] | None = None,
        arrival: float = math.nan,
        source: str | None = None,
    ) -> Entries:
        if len(payload) > MOST_PAYLOAD_BYTES:
            check_size(payload)
        try:
            document = self._parse_first(payload)
        except orjson.JSONDecodeError:
            document = parse_payload(payload, self._config)
        if type(document) is float and b"E" in payload and payload.isalnum():
            document = payload.decode()  # 12E3 may as well be hexadecimal.
        reader = self._readers.get(signals) or self._add_reader(signals)
        return reader.read(document, arrival, source)

    def read_document(self, document: Any, arrival: float) -> Entries:
        return (self._readers.get(None) or self._add_reader(None)).read(document, arrival, "")

    def from_columns(self, columns: Sequence[Column]) -> Entries:
        """Batches from equally long columns, in the order of `fields`."""
        return self._maker.batches(columns)

    def later_time(self, time: float) -> float:
        """In the hour that the stream's zone repeats in autumn, the second reading; else `time`."""
        return self._maker.clock.later(time)

    def _add_reader(self, signals: tuple[int, ...] | None) -> RecordReader:
        reader = RecordReader(self._config, self._maker, signals, self._on_notice)
        self._readers[signals] = reader
        return reader
