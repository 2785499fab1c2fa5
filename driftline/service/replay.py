"""Feeding a CSV or JSON Lines log to the engine, in bounded memory."""

import codecs
import csv
import io
import logging
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from driftline.service.decode import parse_json
from driftline.service.engine import Engine
from driftline.service.errors import BadMessage, Reason, UserError, WriteError, suggest
from driftline.service.stream import Stream

_CHUNK_ROWS = 4096

log = logging.getLogger(__name__)


def replay_log(engine: Engine, path: Path) -> None:
    """Samples that come without a topic go to the engine's only stream, as one unnamed device."""
    for stream in engine.streams.values():
        if not stream.config.time and not stream.config.sample_period:
            log.warning(
                "stream %s has neither time nor sample_period: taking lines as 1 s apart",
                stream.name,
            )
    try:
        with path.open("rb") as file:
            if file.peek().startswith(codecs.BOM_UTF8):
                file.read(len(codecs.BOM_UTF8))
            looks_like_json = file.peek().lstrip().startswith((b"{", b"["))
            if looks_like_json or path.suffix in (".jsonl", ".ndjson"):
                _replay_json_lines(engine, file)
            else:
                _replay_csv(_only_stream(engine), io.TextIOWrapper(file, "utf-8", newline=""))
    except WriteError:
        raise
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"{path}: not UTF-8 text; save it as UTF-8 CSV or JSON Lines") from None
    except (csv.Error, UserError) as error:
        raise UserError(f"{path}: {error}") from None


def _only_stream(engine: Engine) -> Stream:
    if len(engine.streams) > 1:
        names = ", ".join(engine.streams)
        raise UserError(f"no topic says which stream this is; pass --stream with one of {names}")
    return next(iter(engine.streams.values()))


def _replay_csv(stream: Stream, file: io.TextIOWrapper) -> None:
    rows = filter(None, csv.reader(file, skipinitialspace=True))
    header = [name.strip() for name in next(rows, [])]
    if not header:
        raise UserError("the file is empty")
    for name in stream.decoder.fields:
        if name not in header:
            raise UserError(f"there is no column {name!r}; {suggest(name, header)}")
        if header.count(name) > 1:
            raise UserError(f"more than one column is called {name!r}; rename the others")
    wanted = [header.index(name) for name in stream.decoder.fields]
    rows_read = 0
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        whole = [row for row in chunk if len(row) == len(header)]
        if ragged := len(chunk) - len(whole):
            detail = f"a row does not have the header's {len(header)} cells"
            stream.reject("", Reason.BAD_SHAPE, detail, count=ragged)
        if not whole:
            continue
        batch = stream.decoder.from_columns([[row[index] for row in whole] for index in wanted])
        if batch.times is None and not stream.config.sample_period:
            batch = batch._replace(times=rows_read + np.arange(len(whole), dtype=np.float64))
        stream.handle_samples("", batch, 0.0)
        rows_read += len(whole)


def _replay_json_lines(engine: Engine, file: io.BufferedReader) -> None:
    for number, line in enumerate(filter(bytes.strip, file)):
        try:
            document = parse_json(line)
        except BadMessage as error:
            # A broken line has no topic to say whose it was.
            next(iter(engine.streams.values())).reject("", error.reason, str(error))
            continue
        if _is_capture(document):
            payload = document["payload"]
            raw = payload.encode() if isinstance(payload, str) else orjson.dumps(payload)
            engine.handle(document["topic"], raw, float(number))
        else:
            _only_stream(engine).handle_document("", document, float(number))


def _is_capture(document: Any) -> bool:
    return type(document) is dict and type(document.get("topic")) is str and "payload" in document
