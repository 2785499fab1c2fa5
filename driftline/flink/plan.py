"""What a job is given: a configuration, and perhaps an export to start from."""

from pathlib import Path

from pydantic import BaseModel

from driftline.config.file import read_document, validate_config
from driftline.config.root import Config
from driftline.engine.devices.export_file import from_line, read_records
from driftline.errors import UserError
from driftline.service.state.importing import check_records

# A key that is not listed is refused, so that a new one cannot be ignored unnoticed.
_STREAM_KEYS = {
    *("topic", "topics", "model", "device", "batch", "sentinels", "ranges"),
    *("time", "time_unit", "timezone", "sequence", "sample_period", "reorder_window"),
    *("format", "columns", "decimal", "record_keys", "good_quality", "date_order"),
    *("units", "hexadecimal", "block_rate", "block_interval", "block_interval_unit"),
    *("trigger", "pair_window", "max_age", "publish_interval", "stale_after"),
    *("catch_up_wait", "catch_up_samples"),  # A job's source replays in order, so none is held.
}
# Apart from the streams, these say where the service connects, listens and stores. A job has no
# use for them, and accepts them so that one file serves both.
_TABLES = {"streams", "mqtt", "broker", "http", "state", "metrics"}
_MQTT_KEYS = {
    *("url", "qos", "client_id", "discovery_prefix"),
    *("username", "password_env", "password_file", "ca_file", "cert_file", "key_file"),
}
_WHY_NOT = {
    "fuse": "it needs all of a stream's devices in one process",
    "max_devices": "no task sees all of a stream's devices",
    "value_topics": "it needs a broker's retained messages",
    "home_assistant": "it needs a broker's retained messages",
    "request_rebirth": "the job has no broker",
    "commands": "the job has no broker",
}


def key_of(stream: str, device: str) -> str:
    """A stream's name has no slash. Savepoints hold these keys, so the form is fixed."""
    return f"{stream}/{device}"


class Plan:
    """Checked where the job is submitted, then pickled to the workers. Raises UserError."""

    def __init__(
        self, config: str | Path, start_from: str | Path | None = None, live: bool = True
    ) -> None:
        self._path = Path(config)
        self._document = read_document(config)
        self.start_from = None if start_from is None else Path(start_from).absolute()
        self.live = live
        loaded = self.config()
        if faults := _unsupported(loaded):
            raise UserError("\n".join(f"{config}: {fault}; remove it" for fault in faults))
        if self.start_from:
            _check_export(self.start_from, loaded)

    def config(self) -> Config:
        return validate_config(self._document, self._path)


class ExportIndex:
    """Finds a device in an export, holding only where each line starts."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offsets: dict[str, int] = {}
        offset = 0
        with path.open("rb") as lines:
            for line in lines:
                for record in read_records([line]):
                    self._offsets[key_of(record.stream, record.device)] = offset
                offset += len(line)

    def get(self, key: str) -> bytes | None:
        if key not in self._offsets:
            return None
        with self._path.open("rb") as file:
            file.seek(self._offsets[key])
            return from_line(file.readline().decode("utf-8-sig")).state


def _unsupported(config: Config) -> list[str]:
    tables: list[tuple[str, BaseModel, set[str]]] = [
        *((f"streams.{name}.", stream, _STREAM_KEYS) for name, stream in config.streams.items()),
        ("mqtt.", config.mqtt, _MQTT_KEYS),
        ("", config, _TABLES),
    ]
    return [
        f"{prefix}{key} does not work on Flink, since {_WHY_NOT.get(key, 'the job lacks it')}"
        for prefix, table, supported in tables
        for key in _keys_in_use(table)
        if key not in supported
    ]


def _keys_in_use(table: BaseModel) -> list[str]:
    """Those that were given, unless only to turn off what is off anyway."""
    return [
        key
        for key, field in type(table).model_fields.items()
        if key in table.model_fields_set and not (getattr(table, key) is field.default is False)
    ]


def _check_export(path: Path, config: Config) -> None:
    try:
        with path.open("rb") as lines:
            count = check_records(read_records(lines), config.streams)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except (ValueError, UserError) as error:
        raise UserError(f"{path}: {error}") from None
    if not count:
        raise UserError(f"{path}: holds no devices")
