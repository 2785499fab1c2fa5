"""Why most of a log was rejected, and what to change."""

from driftline.engine.stream import Stream
from driftline.errors import Reason

_ADVICE = {
    Reason.BAD_JSON: "it is not valid JSON. Save one whole object in each line, or pass --encoding",
    Reason.BAD_PAYLOAD: "the payloads are in no known format. Narrow the topic, or set format",
    Reason.BAD_SHAPE: "it is not laid out as its header or the config says. Give each column a "
    "name, or choose columns by position, as column_2",
    Reason.BAD_TIME: "{clock} holds no readable time. Say how it is written with time_unit, "
    "set time to another field, or set sample_period in its place",
    Reason.DUPLICATE: "samples repeat, with the same {clock} and values. If they are new readings, "
    "choose a finer time, or set sample_period in its place",
    Reason.LATE: "{clock} often steps back. If devices share the log, set device to the field that "
    "names them; if rows are shuffled, sort them or set reorder_window",
    Reason.TIME_JUMP: "{clock} jumps about. Check that it is the time, and set time_unit; if "
    "devices share the log, set device to the field that names them",
    Reason.UNKNOWN_ALIAS: "it names Sparkplug metrics by alias. Start the capture before a birth",
    Reason.TOO_MANY_DEVICES: "there are more devices than max_devices. Raise it, or check that "
    "device names a device and not a message",
}


def advice(stream: Stream) -> str:
    config = stream.config
    reason = max(stream.rejected, key=stream.rejected.__getitem__)
    clock = repr(config.time or config.sequence or "arrival")
    text = _ADVICE.get(reason, f"of {reason}. The warning above has the detail").format(clock=clock)
    if reason is Reason.MISSING_SIGNAL:
        signals = stream.decoder.signals
        needed = ", ".join(map(repr, signals))
        text = f"it lacks numbers in {needed}. Compare the names with those that init --log shows"
        text += ", and check ranges and sentinels" * bool(config.ranges or config.sentinels)
        if len(signals) > 1:
            change = "raise" if config.holds_values else "set"
            text += f"; if the signals come at different times, {change} max_age"
    return f"most of the log was rejected, because {text}"
