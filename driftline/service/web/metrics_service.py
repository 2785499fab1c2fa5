"""The series of the streams and of the service, read from their plain counters."""

import platform
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.utils import floatToGoString

from driftline import __version__
from driftline.engine.stream import Stream
from driftline.service.mqtt.inbox import LATENCY_BOUNDS, Inbox
from driftline.service.outbox import Outbox
from driftline.service.state.committer import Committer


def of_streams(streams: Mapping[str, Stream], changes: Mapping[str, int]) -> Iterator[Metric]:
    messages = CounterMetricFamily("driftline_messages", "Messages received.", labels=["stream"])
    samples = CounterMetricFamily("driftline_samples", "Samples accepted.", labels=["stream"])
    rejected = CounterMetricFamily(
        "driftline_rejected",
        "Samples, or whole unreadable messages, that were not used.",
        labels=["stream", "reason"],
    )
    changed = CounterMetricFamily("driftline_changes", "Change events.", labels=["stream"])
    devices = GaugeMetricFamily("driftline_devices", "Devices in memory.", labels=["stream"])
    for name, stream in streams.items():
        messages.add_metric([name], stream.messages)
        samples.add_metric([name], stream.samples)
        changed.add_metric([name], changes.get(name, 0))
        devices.add_metric([name], len(stream.devices))
        for reason, count in stream.rejected.items():
            rejected.add_metric([name, reason.value], count)
    yield from (messages, samples, rejected, changed, devices)


def of_service(inbox: Inbox, connected: bool) -> Iterator[Metric]:
    versions = {"version": __version__, "python": platform.python_version()}
    yield InfoMetricFamily("driftline_build", "The versions that are running.", versions)
    yield GaugeMetricFamily(
        "driftline_mqtt_connected", "1 while connected to the broker and subscribed.", connected
    )
    yield GaugeMetricFamily("driftline_queue_messages", "Messages waiting.", inbox.depth)
    yield GaugeMetricFamily("driftline_queue_bytes", "Memory that they take.", inbox.queued_bytes)
    bounds = map(floatToGoString, LATENCY_BOUNDS)
    yield HistogramMetricFamily(
        "driftline_processing_latency_seconds",
        "From the arrival of a batch's oldest message until the whole batch is handled.",
        buckets=list(zip(bounds, accumulate(inbox.latency_counts), strict=True)),
        sum_value=inbox.latency_seconds,
    )


def of_limitations(codes: Iterable[str]) -> Iterator[Metric]:
    family = GaugeMetricFamily(
        "driftline_broker_limitation",
        "1 for each thing that the broker withholds. The live page and the log say what it costs.",
        labels=["code"],
    )
    for code in sorted(codes):
        family.add_metric([code], 1)
    yield family


def of_outbox(outbox: Outbox) -> Iterator[Metric]:
    yield GaugeMetricFamily(
        "driftline_waiting_events", "Events that the broker has not yet taken.", outbox.waiting
    )
    yield CounterMetricFamily(
        "driftline_dropped_events", "Events that were given up, and never sent.", outbox.dropped
    )


def of_committer(committer: Committer) -> Iterator[Metric]:
    yield SummaryMetricFamily(
        "driftline_commit_duration_seconds",
        "Time taken by the commits that succeeded.",
        count_value=committer.commits,
        sum_value=committer.commit_seconds,
    )
    yield CounterMetricFamily(
        "driftline_commit_failures", "Commits that failed.", committer.failed_commits
    )
    yield GaugeMetricFamily(
        "driftline_commit_failing", "1 while the state file cannot be written.", committer.failing
    )
    yield GaugeMetricFamily(
        "driftline_unacknowledged_messages",
        "Handled messages that wait for a commit.",
        committer.unacknowledged,
    )
