"""The service's log, as text or as one JSON object a line."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from driftline.errors import UserError

log = logging.getLogger(__name__)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


@contextmanager
def logging_as(form: str) -> Iterator[None]:
    """With JSON, warnings and the error that ends the process are records too."""
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(JsonFormatter() if form == "json" else text)
    logging.basicConfig(handlers=[handler])
    logging.getLogger("driftline").setLevel(logging.INFO)
    logging.captureWarnings(form == "json")
    try:
        yield
    except Exception as error:
        if form != "json":
            raise
        log.error("%s", error, exc_info=not isinstance(error, UserError))
        raise SystemExit(1) from None
