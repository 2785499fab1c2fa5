"""Which stream and device a topic belongs to, and which topics the service writes."""

import re
from collections.abc import Container, Mapping, Sequence
from urllib.parse import quote

PREFIX = "driftline"
STATUS_TOPIC = f"{PREFIX}/status"
EVENTS_TOPIC = f"{PREFIX}/events"
COMMANDS_TOPIC = f"{PREFIX}/commands"
VALUES_TOPIC = f"{PREFIX}/values"
RESERVED_TOPICS = (STATUS_TOPIC, EVENTS_TOPIC, COMMANDS_TOPIC, VALUES_TOPIC)
DISCOVERY_ID_PREFIX = f"{PREFIX}_"

_DISCOVERY = re.compile(rf"/sensor/{DISCOVERY_ID_PREFIX}\w+/config$")


def check_prefix(prefix: str) -> None:
    levels = re.fullmatch(r"(?!\$)[^/+#]+(/[^/+#]+)*", prefix)
    if not (levels and prefix.isprintable() and len(prefix) <= 256):
        raise ValueError(
            'expected the first levels of a topic, such as "site1/driftline": at most 256 '
            'characters, with no "+" or "#", no "$" at the start and no "/" at either end'
        )


def under(prefix: str, topic: str) -> str:
    """One of this module's topics, with another prefix in place of the default."""
    return prefix + topic[len(PREFIX) :]


def estimate_topic(stream: str, device: str | None, *, fused: bool = False) -> str:
    """The device None is the fused estimate, which takes the topic of a device with no name."""
    if device or (fused and device is not None):
        return f"{PREFIX}/{stream}/{device}"
    return f"{PREFIX}/{stream}"


def value_topic(of_estimate: str, name: str) -> str:
    level = re.sub(r"[%/+#\x00-\x1f\x7f-\x9f]", lambda match: quote(match[0], safe=""), name)
    return f"{VALUES_TOPIC}{of_estimate.removeprefix(PREFIX)}/{level}"


def event_topic(stream: str, device: str) -> str:
    return f"{EVENTS_TOPIC}/{stream}/{device}" if device else f"{EVENTS_TOPIC}/{stream}"


def is_output(topic: str, streams: Container[str], prefix: str = PREFIX) -> bool:
    """Whether a service with these streams publishes or takes commands on the topic."""
    if topic.startswith(f"{prefix}/"):
        level = topic[len(prefix) + 1 :].partition("/")[0]
        if level in streams or f"{PREFIX}/{level}" in RESERVED_TOPICS:
            return True
    return _DISCOVERY.search(topic) is not None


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

    >>> Router({"axis": ["plant/+/axis/#"]}).route("plant/hall/axis/x1")
    [('axis', 'hall/x1', ['plant/+/axis/#'])]
    """

    def __init__(self, filters: Mapping[str, Sequence[str]]) -> None:
        self._patterns = {
            stream: {text: compile_filter(text) for text in texts}
            for stream, texts in filters.items()
        }

    def route(self, topic: str) -> list[tuple[str, str, list[str]]]:
        """Each stream and device, with the filters that matched."""
        if is_output(topic, self._patterns):
            return []
        found: dict[tuple[str, str], list[str]] = {}
        for stream, patterns in self._patterns.items():
            for text, pattern in patterns.items():
                if match := pattern.fullmatch(topic):
                    device = "/".join(part for part in match.groups() if part is not None)
                    found.setdefault((stream, device), []).append(text)
        return [(stream, device, texts) for (stream, device), texts in found.items()]
