"""Pairing and Sparkplug B through Mosquitto and across a kill, against the engine run offline."""

import json
import sqlite3
from contextlib import closing

import tomli_w

from benchmarks.processes import ServiceProcess
from driftline.config.stream import StreamConfig
from driftline.engine.devices import stored_form
from driftline.engine.routing import Engine
from tests.mosquitto import Peer
from tests.sparkplug_peer import MODEL, Node, T

# The wide window keeps half a reading waiting until the kill, however busy the machine is.
STREAMS = {
    "topics": {"topics": {"Amps": "pack/amps", "Volts": "pack/volts"}, "pair_window": 30},
    # Its bursts are uneven, so after the restart it is held for the whole of the wait.
    "cache": {"topic": "plug", "time": "t", "pair_window": 30, "catch_up_wait": 1},
    "edge": {"topic": "spBv1.0/plant/DDATA/+/+", "request_rebirth": True, "pair_window": 30},
}
STREAMS = {name: table | {"model": MODEL} for name, table in STREAMS.items()}


def halves(node):
    """For each reading, the messages with the new current and then those with the new voltage."""
    volts = 12.0
    for k in range(1, 21):
        amps, time = k * 7 % 23 - 11, 100_000 * k
        for name, value in (("Amps", amps), ("Volts", 12 + amps / 2 + k % 3 / 100)):
            volts, time = (value, time + 40) if name == "Volts" else (volts, time)
            yield [
                (f"pack/{name.lower()}", repr(value).encode()),
                ("plug", json.dumps({"t": T + time, "Amps": amps, "Volts": volts}).encode()),
                node.data(time, **{name: value}),
            ]


def is_stored_half_gathered(path):
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        rows = database.execute("SELECT state FROM devices").fetchall()
    counts = [stored_form.split(state)[0].counts for (state,) in rows]
    waiting = [stored_form.Addition.HEARD in stored_form.unpack_additions(c[6:]) for c in counts]
    return waiting == [True] * 3 and all(each[0] >= 10 for each in counts)


def results(estimates):
    return {each["stream"]: (each["samples"], each["estimates"]) for each in estimates}


def test_a_kill_in_the_middle_of_a_reading_changes_nothing(mosquitto, tmp_path):
    node = Node()
    first = [node.born(), node.birth(Amps=0, Volts=12)]
    parts = list(halves(node))
    first += [message for part in parts[:21] for message in part]
    # A last whole message ends the cache's wait.
    last = ("plug", json.dumps({"t": T + 9_000_000, "Amps": 100, "Volts": 62}).encode())
    second = [*(message for part in parts[21:] for message in part), last]
    engine = Engine({name: StreamConfig(**table) for name, table in STREAMS.items()})
    for message in first + second:
        engine.handle(*message, T / 1000)
    engine.flush()
    replayed = results(engine.estimates())
    assert [count for count, _ in replayed.values()] == [20, 21, 21]
    assert all(abs(found["r"]["value"] - 0.5) < 0.002 for _, found in replayed.values())

    config = tomli_w.dumps({"streams": STREAMS})
    with (
        ServiceProcess(tmp_path, mosquitto.url, config) as service,
        Peer(mosquitto.url, "spBv1.0/+/NCMD/+") as peer,
    ):
        service.wait_until_ready()
        for message in first:
            peer.publish(*message).wait_for_publish(10)
        service.wait_until(lambda: service.metric("driftline_messages_total") == len(first))
        service.wait_until(lambda: is_stored_half_gathered(tmp_path / "state.db"))
        service.kill()
        for message in second:
            peer.publish(*message).wait_for_publish(10)
        service.start()
        service.wait_until(lambda: results(service.estimates()) == replayed, timeout=20)
        peer.publish(*Node("stranger").data(0, Amps=1))
        request = node.sp.NCmd.decode(peer.wait_for("spBv1.0/plant/NCMD/stranger"))
        assert request.metrics[0].value is True
    assert "Traceback" not in service.log.read_text()
