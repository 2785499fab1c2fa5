"""The bytes that one 10 Hz sensor makes the service write in a day. It needs Linux.

Run `python -m benchmarks.writes [MINUTES]`, with TMPDIR on a real disk. The inbox, the engine,
the committer and the state file are the service's own. The broker and the clock are simulated, so
that ten minutes pass in a second or two. The bytes include the last checkpoint, at closing.
"""

import asyncio
import json
import math
import sys
import tempfile
from collections import deque
from dataclasses import replace
from pathlib import Path

from driftline.config.root import Config
from driftline.engine.routing import Engine
from driftline.service.mqtt.inbox import Inbox
from driftline.service.mqtt.packets import Message
from driftline.service.state import residency
from driftline.service.state.committer import Committer
from driftline.service.state.store import Store
from driftline.simulators.scenarios import SCENARIOS
from driftline.simulators.signals import Steps

RATE = 10
REGRESSION = {"kind": "regression", "target": "position", "terms": {"gain": "force", "offset": "1"}}
SPRING = {"kind": "spring_mass_damper", "force": "force", "position": "position"}


class SimulatedBroker:
    """Stands in for a connection. With no `window`, it sends at QoS 0."""

    congested = False

    def __init__(self, window, round_trip=0.001):
        self.window, self.round_trip = window, round_trip
        self.now = 0.0
        self.longest_wait = 0.0  # For an acknowledgement.
        self._in_flight = {}
        self._free_at = 0.0

    def acknowledge(self, packet_ids):
        if len(self._in_flight) >= (self.window or math.inf):
            self._free_at = self.now + self.round_trip
        for each in packet_ids:
            self.longest_wait = max(self.longest_wait, self.now - self._in_flight.pop(each))

    def resume_reading(self):
        pass

    async def play(self, store, model, timed_payloads):
        """Send each payload at its time, or once the window allows. Returns the committer."""
        stream = {"topic": "sensor", "time": "t", "model": model}
        config = Config.model_validate({"streams": {"s": stream}})
        engine = Engine(config.streams)
        residency.attach(engine.streams["s"], store)
        committer = Committer(store, engine.streams.values, config.state, lambda: self.now)
        inbox = Inbox(lambda: engine, engine.handle, lambda _: None, committer)
        queue, sent = deque(timed_payloads), 0
        while queue:
            is_full = len(self._in_flight) >= (self.window or math.inf)
            sending = math.inf if is_full else max(queue[0][0], self._free_at)
            due = committer.due()
            self.now = max(self.now, min(due, sending))
            if due < sending:
                self.now += 1e-6
                await committer.commit()
                continue
            packet_id = sent % 65535 + 1 if self.window else 0
            sent += 1
            if packet_id:
                self._in_flight[packet_id] = self.now
            inbox.put(self, [Message("sensor", queue.popleft()[1], packet_id=packet_id)])
        await committer.commit()
        return committer


def written():
    """The bytes that this process has sent to the disk, and those that it passed to `write`."""
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["write_bytes"]), int(counts["wchar"])


def spring_payloads(seconds, *, moving):
    """A spring at rest gives a search nothing to find, so the search never ends."""
    scenario = replace(SCENARIOS["spring_mass_damper"], rate=RATE)
    if not moving:
        scenario = replace(scenario, inputs={"force": Steps(levels=(0, 0), hold=seconds)})
    columns = scenario.run(seconds).columns()
    pairs = enumerate(zip(columns["force"], columns["position"], strict=True))
    return [
        (k / RATE, json.dumps({"t": k / RATE, "force": force, "position": position}).encode())
        for k, (force, position) in pairs
    ]


def main(seconds):
    moving, resting = (spring_payloads(seconds, moving=each) for each in (True, False))
    print("| model | broker | state, kB | commits a minute | write_bytes, GB a day | wchar |")
    print("|---|---|---|---|---|---|")
    for name, model, payloads in [
        ("regression", REGRESSION, moving),
        ("spring, identified", SPRING, moving),
        ("spring, searching", SPRING, resting),
    ]:
        for window in (None, 4096, 20, 10):
            with tempfile.TemporaryDirectory() as folder:
                with Store(Path(folder) / "state.db") as store:
                    before = written()
                    committer = asyncio.run(SimulatedBroker(window).play(store, model, payloads))
                    size = len(store.get("s", ""))
                pairs = zip(before, written(), strict=True)
                disk, calls = ((end - start) * 86_400 / seconds / 1e9 for start, end in pairs)
            broker = f"window of {window}" if window else "QoS 0"
            print(
                f"| {name} | {broker} | {size / 1000:.1f} | {committer.commits * 60 / seconds:.1f} "
                f"| {disk:.2f} | {calls:.2f} |"
            )


if __name__ == "__main__":
    main(60 * float(sys.argv[1] if sys.argv[1:] else 10))
