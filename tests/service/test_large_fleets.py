"""Work on a whole fleet gives way between devices. A false clock ends a slice at every step."""

import asyncio
import gc
import itertools
import json
import time
import weakref

import pytest

from driftline.config.root import StateConfig
from driftline.engine.routing import Engine
from driftline.engine.stream import Stream
from driftline.errors import UserError
from driftline.models.kinds.regression import Regression
from driftline.service import Service, collector, slices
from driftline.service.fusing import fused_estimate
from driftline.service.state import residency
from driftline.service.web import estimates
from driftline.service.web.directory import Directory
from driftline.service.web.history import History
from tests.engine.lines import MODEL, line_config, noisy_points
from tests.service.calls import get, send
from tests.waiting import until

DEVICES = 12
PLANT = {
    "kind": "equations",
    "equations": ["d(y) = k * x - y"],
    "parameters": {"k": 2},
    "measured": "y",
}


@pytest.fixture
def short_slices(monkeypatch):
    monkeypatch.setattr(slices, "perf_counter", itertools.count().__next__)


def fill(engine, names=range(DEVICES), arrival=None):
    for name in names:
        rows = json.dumps(noisy_points([2] * 40, seed=name)).encode()
        engine.handle(f"lab/{name}/line", rows, arrival or time.time())
    return engine.streams["line"]


async def between_turns(work, meddle):
    task = asyncio.ensure_future(work)
    while not task.done():
        await asyncio.sleep(0)
        meddle()
    return task.result()


async def calls_in_each_turn(work, owner, method):
    """The work's result, and how often each turn of the loop called the method."""
    counts, original = [0], getattr(owner, method)

    def counted(*arguments):
        counts[-1] += 1
        return original(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, method, counted)
        return await between_turns(work, lambda: counts.append(0)), counts


async def test_a_slice_ends_by_the_clock_however_few_its_steps(monkeypatch):
    clock, turns = [0.0], [[]]
    monkeypatch.setattr(slices, "perf_counter", lambda: clock[0])

    def steps():
        for cost in (0.1, 0.1, 0.1, 0.9, 3, 0.6, 0.6):
            clock[0] += cost * slices.SLICE_SECONDS
            turns[-1].append(cost)
            yield
        return "done"

    assert await between_turns(slices.in_slices(steps()), lambda: turns.append([])) == "done"
    assert [turn for turn in turns if turn] == [[0.1, 0.1, 0.1, 0.9], [3], [0.6, 0.6]]


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        MODEL | {"forgetting": 0.99, "fixed": {"offset": 1}, "bounds": {"slope": {"min": 0}}},
        MODEL | {"terms": {"slope": "x", "past": "lag(y, 1)"}},
        PLANT,
    ],
)
async def test_fusing_takes_a_report_a_turn_and_gives_what_replay_does(short_slices, model):
    engine = Engine(line_config(fuse=True, model=model).streams)
    fill(engine, [99], arrival=1.0)
    stream = fill(engine)
    plan = type(stream.config.model.plan)
    message, counts = await calls_in_each_turn(fused_estimate(stream), plan, "report")
    assert (max(counts), sum(counts), message["devices"]) == (1, DEVICES, DEVICES)
    assert list(message.items()) == list(stream.fused_message(time.time()).items())


@pytest.mark.parametrize("arrivals", [[], [1.0]])
async def test_a_fleet_with_no_live_device_fuses_as_in_replay(arrivals):
    engine = Engine(line_config(fuse=True).streams)
    for arrival in arrivals:
        fill(engine, [0], arrival)
    stream = engine.streams["line"]
    assert await fused_estimate(stream) == stream.fused_message(time.time())


async def test_what_a_device_learns_after_its_turn_stays_out_of_the_fusion(
    short_slices, monkeypatch
):
    engine = Engine(line_config(fuse=True).streams)
    stream = fill(engine)
    expected, read, times = stream.fused_message(), [], itertools.count(40)
    plan = type(stream.config.model.plan)
    report = plan.report
    monkeypatch.setattr(plan, "report", lambda *both: read.append(1) or report(*both))

    def meddle():
        if read:
            for name in (0, f"new{len(read)}"):
                row = {"t": (t := next(times)), "x": t % 3, "y": 2 * (t % 3) + 1.1}
                engine.handle(f"lab/{name}/line", json.dumps(row).encode(), time.time())

    assert await between_turns(fused_estimate(stream), meddle) == expected
    assert stream.devices["0"].samples > 50


async def test_a_plugins_own_fuse_is_used_and_its_failure_is_counted():
    class Own(Regression):
        def fuse(self, models):
            return super().fuse([models[-2], models[-1]])

    engine = Engine(line_config(fuse=True, model=Own(**MODEL)).streams)
    stream = fill(engine, [1])
    assert await fused_estimate(stream) is None
    assert stream.rejected["model_error"] == 1
    fill(engine, [2, 3])
    pair = fill(Engine(line_config(fuse=True).streams), [2, 3]).fused_message()
    assert (await fused_estimate(stream))["estimates"] == pair["estimates"]


async def test_the_estimates_are_served_a_device_a_turn(short_slices, monkeypatch, mosquitto):
    monkeypatch.setattr(estimates, "_CHUNK_BYTES", 1000)
    async with Service(line_config(mosquitto.url, fuse=True)) as service:
        await service.ready()
        assert (await get(service, "/api/estimates"))[1] == "[]"
        stream = fill(service._engine)
        both = asyncio.gather(*(get(service, "/api/estimates") for _ in range(2)))
        replies, counts = await calls_in_each_turn(both, stream, "estimate")
        assert (max(counts), sum(counts)) == (1, 2 * DEVICES)
        for _, text, headers in replies:
            assert json.loads(text) == service.estimates()
            assert headers["Content-Type"] == "application/json"


async def test_the_list_is_sorted_a_device_a_turn(short_slices, monkeypatch):
    monkeypatch.setattr("driftline.service.web.directory._NAMES_PER_STEP", 5)
    engine = Engine(line_config().streams)
    fill(engine, reversed(range(DEVICES)))
    history = History(engine.devices)
    search = Directory(lambda: engine, history).search("1", "", "unread")
    (found, _), counts = await calls_in_each_turn(search, history, "status")
    assert ([each.name for each in found], max(counts)) == (["1", "10", "11"], 1)


async def test_silence_is_announced_a_device_a_turn(short_slices, mosquitto):
    async with Service(line_config(mosquitto.url, stale_after=600)) as service:
        await service.ready()
        stream = fill(service._engine, arrival=1.0)
        watch = slices.in_slices(service._note_silence(time.time()))
        _, counts = await calls_in_each_turn(watch, stream, "estimate")
    assert (max(counts), sum(counts)) == (1, DEVICES)


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize("fails", [False, True])
async def test_samples_that_arrive_during_a_reload_count_once(
    short_slices, monkeypatch, mosquitto, tmp_path, is_stored, fails
):
    def config(**stream):
        state = StateConfig(path=tmp_path / "state.db" if is_stored else None)
        return line_config(mosquitto.url, **stream).model_copy(update={"state": state})

    name = "attach_slowly" if is_stored else "carry_over_slowly"
    move, rows = getattr(residency, name), noisy_points([2] * 45, seed=0)

    async def move_amid_messages(*arguments):
        await move(*arguments)
        await send(mosquitto.url, rows[40:], "lab/0/line")
        await until(lambda: service.inbox.depth == 5)
        if fails:
            raise UserError("no")

    monkeypatch.setattr(residency, name, move_amid_messages)
    monkeypatch.setattr(residency, "_SLICE_SECONDS", -1)
    async with Service(config()) as service:
        await service.ready()
        old = fill(service._engine)
        reload = service.reload(config(stale_after=999))
        if fails:
            with pytest.raises(UserError):
                await reload
        else:
            _, counts = await calls_in_each_turn(reload, Stream, "restore")
            assert (max(counts), sum(counts), old.devices) == (1, DEVICES, {})
            assert await fused_estimate(old) is None
        stream = service._engine.streams["line"]
        assert (stream is old) == fails
        await until(lambda: not service.inbox.depth)
        stream.flush()
        assert stream.devices["0"].samples == 45
        assert (len(stream.devices), stream.samples) == (DEVICES, 40 * DEVICES + 5)


def test_only_a_large_fleet_is_spared_the_collector_and_its_devices_are_still_freed(monkeypatch):
    monkeypatch.setattr(collector, "LARGE_FLEET", DEVICES)
    monkeypatch.setattr(collector, "_LONG_PASS_SECONDS", 0)
    engine = Engine(line_config(reorder_window=5).streams)
    stream, before = fill(engine, [0]), (gc.get_threshold(), gc.get_freeze_count() > 0)

    def is_visited():
        gc.collect(0)
        gc.collect()
        return any(each is stream.devices["0"] for each in gc.get_objects())

    with collector.short_passes(lambda: len(stream.devices)):
        assert is_visited()
        assert gc.get_threshold() == before[0]
        fill(engine)
        assert not is_visited()
        state = weakref.ref(stream.devices["0"].model.state)
        stream.evict("0")
        assert state() is None
    assert (gc.get_threshold(), gc.get_freeze_count() > 0) == before


@pytest.mark.parametrize("reloads", [False, True])
async def test_idle_devices_are_released_one_by_one_until_a_reload(
    mosquitto, short_slices, reloads
):
    async with Service(line_config(mosquitto.url, reorder_window=5)) as service:
        await service.ready()
        stream = fill(service._engine, arrival=time.time() - 10)
        work = slices.in_slices(service._release_idle())
        if reloads:
            async with service._reloading:
                await work
            assert sum(device.samples == 40 for device in stream.devices.values()) == 1
        else:
            _, counts = await calls_in_each_turn(work, Stream, "release")
            assert (sum(counts), max(counts)) == (DEVICES, 1)
            assert stream.samples == 40 * DEVICES
