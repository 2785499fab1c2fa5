"""Sparkplug B's topics: `spBv1.0/GROUP/TYPE/NODE`, then `/DEVICE` for a device of that node."""

from typing import NamedTuple, Self

from driftline.config.topics import compile_filter

NAMESPACE = "spBv1.0"
_TYPES_AND_LEVELS = {
    *(("NBIRTH", 4), ("NDATA", 4), ("NDEATH", 4)),
    *(("DBIRTH", 5), ("DDATA", 5), ("DDEATH", 5)),
}


class Address(NamedTuple):
    """What the topic of a birth, data or death says."""

    action: str
    """BIRTH, DATA or DEATH."""
    node: str
    """GROUP/NODE."""
    device: str
    """Empty for the node's own metrics."""

    @classmethod
    def of(cls, topic: str) -> Self | None:
        """None for any other topic, such as a command's or a host's STATE.

        >>> Address.of("spBv1.0/plant/DDATA/edge/pump")
        Address(action='DATA', node='plant/edge', device='pump')
        """
        levels = topic.split("/")
        if levels[0] != NAMESPACE or len(levels) < 4 or not all(levels):
            return None
        if (levels[2], len(levels)) not in _TYPES_AND_LEVELS:
            return None
        return cls(levels[2][1:], f"{levels[1]}/{levels[3]}", "".join(levels[4:]))


def is_sparkplug(topic_filter: str) -> bool:
    """Whether a filter lies in the namespace, and can match a node or a device."""
    levels = topic_filter.split("/")
    fits = len(levels) in (4, 5) or (levels[-1] == "#" and len(levels) <= 6)
    return levels[0] == NAMESPACE and fits


def subscription(topic_filter: str) -> str:
    """Every message of the filter's nodes, since a device's data depends on their births.

    >>> subscription("spBv1.0/plant/DDATA/edge/pump"), subscription("spBv1.0/#")
    ('spBv1.0/plant/+/edge/#', 'spBv1.0/#')
    """
    levels = topic_filter.removesuffix("/#").split("/")[:4]
    levels[2:3] = ["+"] * len(levels[2:3])
    return "/".join([*levels, "#"])


class Names:
    """Names a filter's devices by its wildcards, less the one that stands for the type.

    >>> names = Names("spBv1.0/plant/+/+/+")
    >>> names.of("plant/edge", "pump"), names.of("plant/edge", "")
    ('edge/pump', None)
    """

    def __init__(self, topic_filter: str) -> None:
        levels = topic_filter.split("/")
        if levels[2:3] != ["#"]:
            del levels[2:3]
        self._pattern = compile_filter("/".join(levels))

    def of(self, node: str, device: str) -> str | None:
        match = self._pattern.fullmatch(f"{NAMESPACE}/{node}/{device}".removesuffix("/"))
        return match and "/".join(part for part in match.groups() if part is not None)


def command_topic(node: str) -> str:
    group, _, name = node.partition("/")
    return f"{NAMESPACE}/{group}/NCMD/{name}"
