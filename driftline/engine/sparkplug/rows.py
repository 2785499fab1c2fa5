"""From a message's metrics to rows of a stream's signals, one for each moment."""

from collections.abc import Container
from typing import Any, NamedTuple

from driftline.engine.payloads.limits import check_batch_length
from driftline.engine.sparkplug.births import Birth
from driftline.engine.sparkplug.metrics import Value, members, name_of, value_of
from driftline.errors import BadMessage, Reason


class Row(NamedTuple):
    time: float
    live: bool
    values: dict[str, Value]


def read_rows(
    payload: Any, birth: Birth, signals: Container[str], arrival: float
) -> tuple[list[Row], BadMessage | None]:
    """The rows in order of time, and why any metric could not be read."""
    rows: list[Row] = []
    latest: dict[tuple[int, bool], Row] = {}
    fault = None
    for metric in payload.metrics:
        name = name_of(metric) if metric.name else None
        if name is None and metric.HasField("alias"):
            name = birth.names.get(metric.alias)
        if name is None:
            fault = fault or _unnamed(metric, birth)
            continue
        for each, member in members(name, metric):
            if each not in signals:
                continue
            try:
                value = value_of(member, member.datatype or birth.types.get(each, 0))
            except BadMessage as error:
                value, fault = None, BadMessage(error.reason, f"{each!r}: {error}")
            stamp = member.timestamp or metric.timestamp or payload.timestamp
            live = not (member.is_historical or metric.is_historical)
            row = latest.get((stamp, live))
            if row is None or each in row.values:
                row = latest[stamp, live] = Row(stamp / 1000 if stamp else arrival, live, {})
                rows.append(row)
                check_batch_length(len(rows))
            row.values[each] = value
    return sorted(rows, key=lambda row: (row.time, row.live)), fault


def _unnamed(metric: Any, birth: Birth) -> BadMessage:
    if not metric.HasField("alias"):
        return BadMessage(Reason.BAD_PAYLOAD, "a metric has neither a name nor an alias")
    if metric.alias in birth.names:
        return BadMessage(
            Reason.UNKNOWN_ALIAS, f"its birth gave alias {metric.alias} to two metrics"
        )
    return BadMessage(Reason.UNKNOWN_ALIAS, f"no birth that was heard names alias {metric.alias}")
