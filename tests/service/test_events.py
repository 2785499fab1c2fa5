import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from driftline.config.root import StateConfig
from driftline.engine.routing import Engine
from driftline.service import Service
from driftline.service import outbox as outbox_module
from driftline.service.outbox import Outbox
from driftline.service.state import residency
from driftline.service.state.committer import Committer
from driftline.service.state.store import Store
from tests.engine.lines import MODEL, line_config, noisy_points
from tests.mosquitto import Peer
from tests.waiting import until

ROWS = noisy_points([2] * 300 + [3] * 300)
REOPENING = MODEL | {"on_change": "reopen"}


def events_of(payloads):
    events = []
    engine = Engine(line_config(model=REOPENING).streams, on_event=events.append)
    for payload in payloads:
        engine.handle("lab/a/line", json.dumps(payload).encode(), 0.0)
    return events


def test_a_change_is_announced_once_and_dated_alike_in_a_batch():
    (event,) = events_of(ROWS)
    assert (event["stream"], event["device"], event["event"]) == ("line", "a", "change")
    assert event["changes"] == 1
    assert event["began"] == pytest.approx(300, abs=5)
    assert 300 <= event["time"] < 330
    assert set(event["estimates"]) == {"slope", "offset"}
    (batched,) = events_of([ROWS])
    assert (batched["began"], batched["time"]) == (event["began"], 599)


def test_a_steady_plant_has_no_events():
    assert events_of(noisy_points([2] * 600)) == []


def test_no_stream_reads_events_or_fused_estimates():
    engine = Engine(line_config(topic="#", fuse=True).streams)
    for topic in ("driftline/events/line/a", "driftline/events/other", "driftline/line", "lab"):
        engine.handle(topic, json.dumps(ROWS[0]).encode(), 0.0)
    assert [device.name for device in engine.devices()] == ["lab"]


async def test_an_event_ignores_the_interval_and_is_not_retained(mosquitto):
    topic = "driftline/events/line/a"
    with Peer(mosquitto.url) as peer:
        config = line_config(mosquitto.url, publish_interval=3600, model=REOPENING)
        async with Service(config) as service:
            await service.ready()
            for row in ROWS:
                peer.publish("lab/a/line", json.dumps(row))
            event = json.loads(await asyncio.to_thread(peer.wait_for, topic, timeout=10))
            assert len(peer.payloads("driftline/line/a")) == 1
    assert [event] == events_of(ROWS)
    with Peer(mosquitto.url) as latecomer:
        latecomer.publish("driftline/end", "after every retained message")
        latecomer.wait_for("driftline/end")
        assert json.loads(latecomer.wait_for("driftline/line/a"))["changes"] == 1
        assert latecomer.payloads(topic) == []


def stored_config(url, tmp_path):
    state = StateConfig(path=tmp_path / "state.db", commit_interval=3600.0)
    return line_config(url, model=REOPENING).model_copy(update={"state": state})


async def test_events_from_a_backlog_go_out_once_after_a_clean_restart(mosquitto, tmp_path):
    config, names = stored_config(mosquitto.url, tmp_path), [f"d{n}" for n in range(20)]
    with Peer(mosquitto.url, "driftline/events/#") as peer:
        async with Service(config) as service:
            await service.ready()
        await asyncio.to_thread(publish_to_all, peer, names)
        for _ in range(2):
            async with Service(config) as service:
                await service.ready()
                await until(lambda: len(peer.messages) >= 20 and not service.outbox.waiting)
        assert service.outbox.delivered == 0
    (event,) = events_of([ROWS])
    assert [json.loads(m.payload) for m in peer.messages] == [event | {"device": n} for n in names]


def publish_to_all(peer, names):
    for name in names:
        sent = peer.publish(f"lab/{name}/line", json.dumps(ROWS))
    sent.wait_for_publish(10)


@asynccontextmanager
async def sending(outbox, answers=lambda event: True):
    """The events that reach a broker, which may never answer for some."""
    sent = []

    async def deliver(event):
        sent.append(event)
        if not answers(event):
            await asyncio.Event().wait()

    task = asyncio.create_task(outbox.run(deliver))
    try:
        yield sent
    finally:
        task.cancel()
        await asyncio.wait([task])


async def test_an_event_is_stored_with_its_cause_and_sent_only_then(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_module, "_RETRY_SECONDS", 0.001)
    with Store(tmp_path / "state.db") as store:
        committer = Committer(store, lambda: engine.streams.values(), StateConfig())
        outbox = Outbox(committer)
        engine = Engine(line_config(model=REOPENING).streams, on_event=outbox.add)
        residency.attach(engine.streams["line"], store)
        store._writer.execute("PRAGMA query_only = ON")
        async with sending(outbox, lambda _: False) as sent:
            engine.handle("lab/a/line", json.dumps(ROWS).encode(), 0.0)
            await until(lambda: committer.failed_commits > 1)
            assert (sent, store.counts(), Outbox(committer).waiting) == ([], {}, 0)
            async with committer.lock:
                store._writer.execute("PRAGMA query_only = OFF")
            await until(lambda: sent)
        assert (committer.commits, store.counts()) == (1, {"line": 1})
    with Store(tmp_path / "state.db") as store:  # As after a crash: nothing more was saved.
        outbox = Outbox(Committer(store, list, StateConfig()))
        async with sending(outbox) as again:
            await outbox.drain()
    assert sent == again == events_of([ROWS])


async def test_unanswered_events_come_before_new_ones_after_a_restart(tmp_path):
    with Store(tmp_path / "state.db") as store:
        outbox = Outbox(committer := Committer(store, list, StateConfig()))
        for n in range(600):
            outbox.add({"n": n})
        async with sending(outbox, lambda event: event["n"] < 7):
            await until(lambda: outbox.delivered == 7)
        assert outbox.waiting == 593
        committer.save_now()
        store.put_meta({f"events/1/{8:016d}": b"{"})
        outbox = Outbox(Committer(store, list, StateConfig()))
        outbox.add({"n": 600})
        async with sending(outbox) as sent:
            await outbox.drain()
    assert [event["n"] for event in sent] == [7, *range(9, 601)]
    assert outbox.dropped == 1


@pytest.mark.parametrize("is_stored", [False, True])
async def test_a_full_outbox_drops_the_oldest_and_says_so(tmp_path, caplog, monkeypatch, is_stored):
    monkeypatch.setattr(outbox_module, "_MOST_BYTES", 1 << 20)
    with Store(tmp_path / "state.db") as store:
        committer = Committer(store, list, StateConfig())
        outbox = Outbox(committer if is_stored else None)
        for n in range(40):
            outbox.add({"n": n, "error": "x" * (1 << 15)})
        assert (outbox.waiting, outbox.dropped) == (31, 9)
        assert caplog.text.count("over 1 MiB of events") == 1
        async with sending(outbox) as sent:
            await outbox.drain()
        assert [event["n"] for event in sent] == list(range(9, 40))
        committer.save_now()
        assert Outbox(committer).waiting == 0
