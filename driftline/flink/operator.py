"""Joins the splitter and the keyed devices to PyFlink."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyflink.common import Types, WatermarkStrategy
from pyflink.datastream import (
    DataStream,
    FlatMapFunction,
    KeyedCoProcessFunction,
    KeyedProcessFunction,
    OutputTag,
    TimeDomain,
)
from pyflink.datastream.connectors.file_system import FileSource, StreamFormat
from pyflink.datastream.state import ValueStateDescriptor

from driftline.engine.devices.export_file import from_line
from driftline.flink.keyed import KeyedDevices, Outcome
from driftline.flink.plan import Plan, key_of
from driftline.flink.splitter import Splitter, Work

REJECTED = OutputTag("driftline-rejected", Types.STRING())
"""A JSON object for each message or sample that was not used, with its reason."""

STATE = OutputTag("driftline-state", Types.STRING())
"""When the input ends or is drained, a line for each device that `driftline state` imports."""

_END_OF_INPUT = 2**63 - 2  # Only the last watermark passes it.


def estimate(
    messages: DataStream,
    config: str | Path,
    *,
    start_from: str | Path | None = None,
    live: bool = True,
) -> DataStream:
    """From (topic, payload, arrival in epoch seconds or None) to (topic, payload bytes).

    Each device's messages must be in order within one partition of `messages`. `start_from` is an
    export of `driftline state`, at a path that every task manager can read. Without `live`, as in
    `replay`, silence neither makes a device stale nor releases its reorder window. The result has
    the side outputs `REJECTED` and `STATE`. deploy/flink/job.py is a whole example.
    """
    plan = Plan(config, start_from, live)
    # With any other parallelism, Flink would deal a device's messages out in turn.
    # PyFlink has no public way to ask for it.
    parallelism = messages._j_data_stream.getParallelism()  # noqa: SLF001
    work = messages.flat_map(_Split(plan)).set_parallelism(parallelism)
    keyed = _by_device(work.name("decode").uid("driftline-decode"))
    if plan.start_from:
        keyed = keyed.connect(_by_device(_exported(messages, plan.start_from)))
    output = Types.TUPLE([Types.STRING(), Types.PRIMITIVE_ARRAY(Types.BYTE())])
    return keyed.process(_Estimate(plan), output).name("estimate").uid("driftline-devices")


def _by_device(work: DataStream) -> Any:
    return work.key_by(lambda each: each[0], Types.STRING())


def _exported(messages: DataStream, path: Path) -> DataStream:
    """Names each device of the export, so that one that stays silent is carried along too."""

    def name_device(line: str) -> Iterator[Work]:
        if content := line.removeprefix("\ufeff").strip():
            record = from_line(content)
            yield key_of(record.stream, record.device), None, 0.0

    source = FileSource.for_record_stream_format(StreamFormat.text_line_format(), str(path))
    environment = messages.get_execution_environment()
    lines = environment.from_source(source.build(), WatermarkStrategy.no_watermarks(), "export")
    return lines.uid("driftline-export").set_parallelism(1).flat_map(name_device).set_parallelism(1)


class _Split(FlatMapFunction):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def open(self, runtime_context: Any) -> None:
        self._splitter = Splitter(self._plan)

    def flat_map(self, value: Any) -> list[Work]:
        return self._splitter.split(*value)


class _Estimate(KeyedProcessFunction, KeyedCoProcessFunction):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def open(self, runtime_context: Any) -> None:
        self._devices = KeyedDevices(self._plan, time.time())
        descriptor = ValueStateDescriptor("device", Types.PRIMITIVE_ARRAY(Types.BYTE()))
        self._state = runtime_context.get_state(descriptor)

    def process_element(self, value: Work, ctx: Any) -> Iterator[Any]:
        state = self._state.value()
        outcome = self._devices.take(value, state, time.time())
        if outcome.state and not state:
            ctx.timer_service().register_event_time_timer(_END_OF_INPUT)
        return self._apply(outcome, ctx)

    process_element1 = process_element2 = process_element

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[Any]:
        key, state, now = ctx.get_current_key(), self._state.value(), time.time()
        if ctx.time_domain() == TimeDomain.EVENT_TIME:
            return self._apply(self._devices.finish(key, state, now), ctx)
        return self._apply(self._devices.wake(key, state, max(now, timestamp / 1000)), ctx)

    def _apply(self, outcome: Outcome, ctx: Any) -> Iterator[Any]:
        if outcome.state is not None:
            self._state.update(outcome.state)
        if outcome.timer is not None:
            ctx.timer_service().register_processing_time_timer(math.ceil(outcome.timer * 1000) + 1)
        yield from outcome.messages
        for rejection in outcome.rejected:
            yield REJECTED, rejection
        if outcome.exported:
            yield STATE, outcome.exported
