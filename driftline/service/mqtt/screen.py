"""Sorts what arrives on our own topics, when those are not where the engine expects them."""

from dataclasses import replace

import orjson

from driftline.config.access import MqttConfig
from driftline.config.topics import COMMANDS_TOPIC, PREFIX, is_output, under
from driftline.service.commands import COMMANDS_FILTER, is_command
from driftline.service.mqtt.packets import Message


class Screen:
    """The rest of the service knows only the default prefix, and one broker."""

    def __init__(self, config: MqttConfig) -> None:
        self.is_needed = config.prefix != PREFIX or config.output is not None
        self.commands_filter = under(config.prefix, COMMANDS_FILTER)
        self._prefix = config.prefix
        self._watched = (f"{config.prefix}/", COMMANDS_TOPIC)
        self._source_gives_commands = config.commands and config.output is None

    def filters(self, filters: list[str]) -> list[str]:
        """Those to subscribe to at the source broker."""
        streams = [each for each in filters if each != COMMANDS_FILTER]
        return [*streams, self.commands_filter] if self._source_gives_commands else streams

    def from_source(self, messages: list[Message]) -> list[Message]:
        watched = self._watched
        return [self._sort(each) if each.topic.startswith(watched) else each for each in messages]

    def from_output(self, messages: list[Message]) -> list[Message]:
        """The commands, without packet ids: receipts know those of the source broker alone."""
        commands = filter(None, map(self._as_command, messages))
        return [replace(each, packet_id=0, redelivered=False) for each in commands]

    def _sort(self, message: Message) -> Message:
        if self._source_gives_commands and (command := self._as_command(message)):
            return command
        if is_command(message.topic) or self._is_ours(message):
            return replace(message, is_copy=True)  # It is acknowledged in its turn, and not read.
        return message

    def _as_command(self, message: Message) -> Message | None:
        rest = message.topic.removeprefix(f"{self._prefix}/")
        topic = f"{PREFIX}/{rest}"
        return (
            replace(message, topic=topic) if rest != message.topic and is_command(topic) else None
        )

    def _is_ours(self, message: Message) -> bool:
        """An estimate names the stream in its topic, so sensors can share the prefix."""
        level = message.topic[len(self._prefix) + 1 :].partition("/")[0]
        streams = [level] if b'"stream":' + orjson.dumps(level) in message.payload else []
        return is_output(message.topic, streams, self._prefix)
