"""Which stream and device a topic belongs to, and which topics the service writes."""

import re
from collections.abc import Container, Mapping

PREFIX = "driftline"
STATUS_TOPIC = f"{PREFIX}/status"
EVENTS_TOPIC = f"{PREFIX}/events"


def estimate_topic(stream: str, device: str | None, *, fused: bool = False) -> str:
    """The device None is the fused estimate, which takes the topic of a device with no name."""
    if device or (fused and device is not None):
        return f"{PREFIX}/{stream}/{device}"
    return f"{PREFIX}/{stream}"


def event_topic(stream: str, device: str) -> str:
    return f"{EVENTS_TOPIC}/{stream}/{device}" if device else f"{EVENTS_TOPIC}/{stream}"


def is_output(topic: str, streams: Container[str]) -> bool:
    """Whether a service with these streams publishes on the topic."""
    first, _, rest = topic.partition("/")
    if first != PREFIX:
        return False
    second = rest.partition("/")[0]
    return topic == STATUS_TOPIC or second in streams or f"{first}/{second}" == EVENTS_TOPIC


def compile_filter(topic_filter: str) -> re.Pattern[str]:
    """A pattern for the topics that match an MQTT filter, with one group per wildcard."""
    if not topic_filter or "\0" in topic_filter or len(topic_filter.encode()) > 65535:
        raise ValueError('expected an MQTT topic filter, such as "plant/+/axis"')
    if topic_filter.startswith("$share/"):
        raise ValueError(
            "a shared subscription would split a device's samples between estimators; "
            "give each instance its own filter instead"
        )
    levels = topic_filter.split("/")
    takes_rest = levels[-1] == "#"
    if takes_rest:
        levels.pop()
    if any("#" in level or ("+" in level and level != "+") for level in levels):
        raise ValueError('"+" must fill a whole level and "#" the last one, as in "plant/+/axis/#"')
    pattern = "/".join("([^/]*)" if level == "+" else re.escape(level) for level in levels)
    if takes_rest:
        pattern += "(?:/(.*))?" if levels else "(.*)"
    if topic_filter[0] in "+#":
        pattern = r"(?!\$)" + pattern  # MQTT hides the broker's own $ topics from wildcards.
    return re.compile(pattern, re.DOTALL)


class Router:
    """Maps a topic to (stream, device) pairs. It holds no state, so it can key a cluster job.

    >>> Router({"axis": "plant/+/axis/#"}).route("plant/hall/axis/x1")
    [('axis', 'hall/x1')]
    """

    def __init__(self, filters: Mapping[str, str]) -> None:
        self._patterns = {stream: compile_filter(text) for stream, text in filters.items()}

    def route(self, topic: str) -> list[tuple[str, str]]:
        if is_output(topic, self._patterns):
            return []
        return [
            (stream, "/".join(part for part in match.groups() if part is not None))
            for stream, pattern in self._patterns.items()
            if (match := pattern.fullmatch(topic))
        ]
