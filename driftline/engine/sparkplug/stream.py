"""A stream of Sparkplug B messages: births, changes and deaths in, samples out."""

import math
from collections.abc import Callable
from typing import Any

from driftline.config.sparkplug import Address, Names
from driftline.config.stream import StreamConfig
from driftline.config.topics import compile_filter
from driftline.engine.devices.device import Device
from driftline.engine.payloads.decoder import Decoder
from driftline.engine.sample import Sample
from driftline.engine.sparkplug import metrics
from driftline.engine.sparkplug.births import Birth, Births
from driftline.engine.sparkplug.rebirth import Rebirths
from driftline.engine.sparkplug.rows import Row, read_rows
from driftline.engine.stream import LONGEST_NAME, OnEvent, OnNotice, OnReject, Stream
from driftline.errors import BadMessage, Reason, printable

_TIME = "\0time"
_MOST_LISTED = 40


class SparkplugStream(Stream):
    """Its `handle` takes the whole topic for a name, since the type in it matters."""

    def __init__(
        self,
        name: str,
        config: StreamConfig,
        on_reject: OnReject | None = None,
        on_event: OnEvent | None = None,
        on_notice: OnNotice | None = None,
    ) -> None:
        super().__init__(name, config, on_reject, on_event, on_notice)
        self.births = Births()
        self._rebirths: Rebirths | None = None
        self._names = Names(config.topic or "")
        self._filter = compile_filter(config.topic or "")
        self._signals = frozenset(config.model.signals)
        self._on_notice = on_notice
        # It applies `units`, `sentinels` and `ranges`, as for any other format.
        keys = {"time": _TIME, "time_unit": "s", "max_age": self.max_age}
        self._rows = Decoder(
            config.model_copy(update=keys | dict.fromkeys(("sequence", "device", "batch")))
        )

    def address(self, topic: str, device: str) -> str:
        return topic

    def plain_name(self, name: str, payload: bytes) -> str | None:
        """A gateway may republish Sparkplug as JSON. No protobuf message starts as that does."""
        if payload.startswith(b"{") and (match := self._filter.fullmatch(name)):
            return "/".join(part for part in match.groups() if part is not None)
        return None

    def send_with(self, send: Callable[[str, bytes], bool]) -> None:
        if self.config.request_rebirth and not self._rebirths:
            self._rebirths = Rebirths(send)

    def restore_memory(self, stored: dict[str, bytes]) -> list[str]:
        return self.births.restore(stored)

    def take_memory(self) -> dict[str, bytes]:
        return self.births.take_changes()

    def inherit(self, old: Stream) -> None:
        if isinstance(old, SparkplugStream):
            self.births = old.births

    def handle(
        self,
        name: str,
        payload: bytes,
        arrival: float,
        retained: bool = False,
        signals: tuple[int, ...] | None = None,
    ) -> list[Device]:
        address = Address.of(name)
        if payload.startswith(b"{"):
            plain = self.plain_name(name, payload)
            if plain is None or "STATE" in name.split("/")[1:2]:
                return []
            return super().handle(plain, payload, arrival, retained)
        if address is None:
            return []
        self.messages += 1
        device = self._names.of(address.node, address.device)
        changed: dict[Device | None, None] = {}
        try:
            if len(address.node) + len(address.device) >= LONGEST_NAME:
                raise BadMessage(Reason.TOO_LARGE, "")
            self._take(address, device, payload, arrival, changed)
        except BadMessage as error:
            self.reject((device or address.node)[:LONGEST_NAME], error.reason, str(error))
        return [each for each in changed if each]

    def _take(
        self,
        address: Address,
        name: str | None,
        raw: bytes,
        arrival: float,
        changed: dict[Device | None, None],
    ) -> None:
        action, node, device = address
        try:
            payload = metrics.parse(raw)
            birth = Birth.of(payload) if action == "BIRTH" else None
        except BadMessage:
            if action != "DATA":  # Whatever it said, the old aliases can no longer be trusted.
                self._end(node, device, changed)
            raise
        is_nodes_birth = birth is not None and not device
        if self._rebirths and payload.HasField("seq") and (is_nodes_birth or node in self.births):
            self._rebirths.follow(node, payload.seq, arrival, born=is_nodes_birth)
        if action == "DEATH":
            own, number = self.births.get(node, ""), metrics.birth_number(payload)
            # The will of an old connection may come after the birth of the next.
            if device or not own or None in (own.number, number) or own.number == number:
                self._end(node, device, changed)
            return
        if birth:
            self._begin(address, name, birth, changed)
        if name is None:
            return
        known = self.births.get(node, device)
        rows, fault = read_rows(payload, known or Birth(), self._signals, arrival)
        if birth:
            rows = self._as_one_row(name, rows, payload, arrival)
        elif rows and not known:
            self.births.put(node, device, Birth())  # So that its node's death finds it.
        for row in rows:
            changed[self._take_row(name, row, arrival)] = None
        if fault:
            if fault.reason is not Reason.UNKNOWN_ALIAS:
                raise fault
            if self._rebirths:
                self._rebirths.request(node, arrival)
            advice = "restart the edge node, or set request_rebirth = true"
            if self.config.request_rebirth:
                advice = "waiting for the edge node's rebirth"
            raise BadMessage(fault.reason, f"{fault}; {advice}")

    def _begin(
        self, address: Address, name: str | None, birth: Birth, changed: dict[Device | None, None]
    ) -> None:
        _, node, device = address
        if birth == self.births.get(node, device):
            return
        if not device:
            births = self.births.of_node(node)
            reconnected = "" in births and births[""].number != birth.number
            for each, old in births.items():
                # A broker may deliver a device's new birth ahead of its node's.
                if each and old.timestamp >= birth.timestamp > 0:
                    continue
                self.births.remove(node, each)
                if reconnected:
                    changed[self._forget_values(node, each)] = None
        if name is not None or not device:
            self.births.put(node, device, birth)
        offered = [each for each in birth.types if not metrics.is_control(each)]
        if name is not None and offered and self._on_notice and self._signals - {*offered}:
            lacking = ", ".join(map(repr, sorted(self._signals - {*offered})))
            listed = ", ".join(f"{each!r:.120}" for each in offered[:_MOST_LISTED])
            source = f"{node}/{device}".removesuffix("/")
            text = f"the birth of {source!r} had no {lacking}; its metrics include {listed}"
            self._on_notice(printable(f"{self.name}: {text}"))
            self._on_notice = None

    def _end(self, node: str, device: str, changed: dict[Device | None, None]) -> None:
        for each in [device] if device else {"", *self.births.of_node(node)}:
            self.births.remove(node, each)
            changed[self._forget_values(node, each)] = None

    def _forget_values(self, node: str, sender: str) -> Device | None:
        name = self._names.of(node, sender)
        if name is None or not (device := self.find(name)):
            return None
        changed = self.release(device)
        device.forget_values()
        return changed

    def _as_one_row(self, name: str, rows: list[Row], payload: Any, arrival: float) -> list[Row]:
        """A birth tells every value as it is now, though each bears the time of its last change."""
        live, device = [row for row in rows if row.live], self.find(name)
        if not (live or device):
            return rows
        values: dict[str, metrics.Value] = dict.fromkeys(self._signals)
        for row in live:
            values |= row.values
        time = live[-1].time if live else -math.inf
        if device and time <= _latest(device):
            time = payload.timestamp / 1000 or arrival
        return [*(row for row in rows if not row.live), Row(time, True, values)]

    def _take_row(self, name: str, row: Row, arrival: float) -> Device | None:
        ((_, sample),) = self._rows.read_document({**row.values, _TIME: row.time}, arrival)
        assert isinstance(sample, Sample)
        device = self.find(name)
        if device and device.holding and not row.live:
            # Earlier history may have taken the timeline back, but not the held values.
            if row.time < max(_latest(device), *device.holding.times):
                return self._take_history(device, sample, arrival)
        elif device and device.holding and row.time < (latest := _latest(device)):
            # Metrics of different scan rates overtake each other, and no change is sent twice.
            held = enumerate(device.holding.times)
            is_news = all(then < row.time for k, then in held if k not in sample.left_out)
            if is_news and not device.reorder:
                sample.time = latest
        return self.handle_samples(name, sample, arrival)

    def _take_history(self, device: Device, sample: Sample, arrival: float) -> Device | None:
        """Old values must neither meet the present ones nor replace them."""
        assert device.holding
        if sample.left_out:
            detail = "a historical metric is older than the latest sample, and lacks other signals"
            self.reject(device.name, Reason.LATE, detail)
            return None
        before = self.release(device)
        held = device.holding.values.copy(), device.holding.times.copy()
        changed = self.handle_samples(device.name, sample, arrival)
        after = self.release(device)
        device.holding.values, device.holding.times = held
        return before or changed or after


def _latest(device: Device) -> float:
    return device.timeline.latest if device.timeline else -math.inf
