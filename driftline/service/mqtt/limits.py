"""What a broker allows, and the sentences that tell the user what its limits cost."""

from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Self

NEVER_EXPIRES = 0xFFFFFFFF

_MOST_IN_FLIGHT = 1000

LIMITATIONS = {
    "no_retain": (
        "The broker keeps no retained messages, so a new subscriber sees no estimate or status "
        "until the next one is published, and Home Assistant may not find the sensors or may "
        "show them as unavailable. Allow retained messages at the broker "
        "(in Mosquitto, retain_available true)."
    ),
    "publish_qos_0": (
        "The broker accepts only QoS 0, so an event is lost if the connection fails while it is "
        "sent, and a refused message goes unnoticed. Allow QoS 1 at the broker "
        "(in Mosquitto, max_qos 1)."
    ),
    "subscribe_qos_0": (
        "The broker granted only QoS 0 for {topic!r:.80}, so samples are lost while the service "
        "is stopped, disconnected or overloaded, and in a crash. Allow QoS 1 at the broker "
        "(in Mosquitto, max_qos 1), or set mqtt.qos = 0 to accept that."
    ),
    "session_capped": (
        "The broker keeps the session for only {seconds} s, so the samples of a longer outage "
        "are lost. Raise the broker's session expiry above the longest outage that you expect."
    ),
    "packet_too_large": (
        "The broker accepts packets of at most {limit} bytes, so larger messages are dropped, "
        "such as one of {size} bytes on {topic!r:.80}, and subscribers may be left with an old "
        "estimate. Raise the broker's limit well above {size} (in Mosquitto, max_packet_size), "
        "or read the estimates over HTTP or with value_topics = true."
    ),
    "publish_refused": (
        "The broker refused a message on {topic!r:.80} ({reason}), so subscribers may get no "
        "estimates, events or status. Check that the broker's access rules and quotas let this "
        "user publish on the service's topics."
    ),
    "filter_unavailable": (
        "The broker does not allow {what}, so nothing is received on {topic!r:.80}. "
        "Allow that at the broker, or give the streams topics that do without it."
    ),
    "overlapping_filters": (
        "The broker has no subscription identifiers, so a sample that matches both {topic!r:.80} "
        "and {other!r:.80} may be counted twice. Give the streams topics that are equal or do "
        "not overlap, or set their time or sequence key."
    ),
    "mqtt_5_unreadable": (
        "paho-mqtt could not read an MQTT 5 packet, so the service uses MQTT 3.1.1 until it "
        "restarts, which can be slower and hides refused messages. Install paho-mqtt 2.1 or 2.2, "
        "with which Driftline reads messages itself."
    ),
}


@dataclass(frozen=True, slots=True)
class Limits:
    """The defaults are what we assume of a broker that says nothing, as in MQTT 3.1.1."""

    retain: bool = True
    qos: int = 2
    largest_packet: int | None = None
    in_flight: int = 20
    keepalive: int = 30
    session_seconds: int = NEVER_EXPIRES
    wildcards: bool = True
    shared_filters: bool = True
    filter_ids: bool = True

    def after_connack(self, properties: Any) -> Self:
        """Take in the properties with which an MQTT 5 broker accepted us."""

        def told(name: str, default: Any) -> Any:
            return getattr(properties, name, default)

        return replace(
            self,
            retain=self.retain and bool(told("RetainAvailable", True)),
            qos=min(self.qos, told("MaximumQoS", 2)),
            largest_packet=told("MaximumPacketSize", None),
            in_flight=min(told("ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT),
            # To ping more often than it asks does no harm.
            keepalive=min(self.keepalive, told("ServerKeepAlive", 0) or self.keepalive),
            session_seconds=told("SessionExpiryInterval", NEVER_EXPIRES),
            wildcards=bool(told("WildcardSubscriptionAvailable", True)),
            shared_filters=bool(told("SharedSubscriptionAvailable", True)),
            filter_ids=bool(told("SubscriptionIdentifierAvailable", True)),
        )

    def after_refusal(self, reason: str) -> Self:
        """A will that asks for too much is refused before the broker tells its limits."""
        if reason == "Retain not supported":
            return replace(self, retain=False)
        return replace(self, qos=0) if reason == "QoS not supported" else self

    def forbidden_in(self, topic_filter: str) -> str | None:
        """What the broker would disconnect us for, if we sent it this filter."""
        if not self.wildcards and ("+" in topic_filter or "#" in topic_filter):
            return "wildcards"
        if not self.shared_filters and topic_filter.startswith("$share/"):
            return "shared subscriptions"
        around = 16  # The most that the rest of a SUBSCRIBE takes.
        if self.largest_packet and len(topic_filter.encode()) + around > self.largest_packet:
            return f"packets of more than {self.largest_packet} bytes"
        return None


def overlap(first: str, second: str) -> bool:
    """Whether some topic matches both filters."""
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return True
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return False
    return True
