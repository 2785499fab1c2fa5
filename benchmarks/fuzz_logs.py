"""Cases that replay and preview a damaged log, which may raise only UserError."""

import io
import logging
import tempfile
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from benchmarks.fuzz import Case, mutate
from driftline.config.stream import StreamConfig
from driftline.engine.routing import Engine
from driftline.errors import UserError
from driftline.recordings.logs.source import LogFormat
from driftline.recordings.preview import preview_log
from driftline.recordings.replay import replay_log

SLOW_SECONDS = 4.0  # The first case of a format imports its library.
LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x"}}
STREAMS: list[dict[str, Any]] = [
    {"model": LINE},
    {"model": LINE, "time": "time"},
    {"model": LINE, "time": "time", "timezone": "Europe/Paris", "max_age": 60},
    {"model": LINE, "time": "time", "device": "host"},
    {"model": LINE, "sample_period": 1},
    {"model": {"kind": "regression", "target": "value", "terms": {"level": "1"}}, "time": "time"},
    {"model": {"kind": "regression", "target": "column_2", "terms": {"slope": "column_1"}}},
]
TEXTS = [  # a head, and a row for the number @
    ("time,x,y\n", "@,@.5,2\n"),
    ("time;x;y\n", "-@;@,5;2\n"),
    ("", "@.0 20.5\n"),
    ('Title\n"time","x","y"\n(ms),(V),(°C)\n', '"@",@,1.5,2 °C\n'),
    ("X,x,y,Start,Increment,\nSequence,Volt,Volt,0,0.5,\n", "@,1,2.5,\n"),
    ("name,value,time,quality,unit,host\n", "x,@,2026-03-14 10:15:0@,192,V,a\ny,1.5,@,Bad,A,a\n"),
    ("name,value,time,quality,host\n", "x,@,@,0,a\ny,1.5,@,0,a\n"),
    ("#group,false,true,true\n,_time,_value,_field\n", ",2026-03-14T10:15:0@Z,@,x\n"),
    ("time,x,y\n1,1,\n2,1,\n", "@,,2\n"),
    ("", "m,host=a x=@,y=2i 177348330@000000000\n"),
    ("10:15:00.000 -> x,y\n", "10:15:0@.000 -> @,2\n"),
    ("", "10:15:0@.000 -> x:@, y: 2 V\n"),
    ("", '177348330@.5 a/b {"time":@,"x":1,"y":2}\n'),
    ("", '{"tst":"2026-03-14T10:15:0@Z+0000","topic":"a/b","payload_base64":"eD0xLHk9Mg=="}\n'),
    ("", '{"time":-@,"x":1,"y":2}\n'),
]
WORDS = [
    *(bytes([each]) for each in b'\n,;\t "#{[:=/\0\xff-'),
    *(b"time", b"name", b"value", b"x", b"nan", b"1e999", b"9" * 30, b" -> ", b"dt,1\n", b" V"),
]


@cache
def _binary() -> list[bytes]:
    import openpyxl
    import pyarrow
    from pyarrow import parquet
    from scipy.io import savemat

    columns = {"time": np.arange(9.0), "x": np.arange(9) % 4, "y": np.ones(9)}
    files = [io.BytesIO() for _ in range(4)]
    book = openpyxl.Workbook()
    for row in (list(columns), *np.column_stack(list(columns.values())).tolist()):
        book.active.append(row)
    book.save(files[0])
    parquet.write_table(pyarrow.table(columns | {"host": ["a"] * 9}), files[1])
    savemat(files[2], columns | {"run": columns, "note": "text"})
    savemat(files[3], columns, do_compression=True)
    # Without the dates of saving, so that a case depends on its number alone.
    book, table, *mats = (file.getvalue() for file in files)
    return [book, table, *(b"MATLAB 5.0 MAT-file".ljust(116) + each[116:] for each in mats)]


def _damage_inside(chance: Random, archive: bytes) -> bytes:
    with (
        zipfile.ZipFile(io.BytesIO(archive)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, mutate(chance, data, WORDS) if "sheet1" in name else data)
    return out.getvalue()


def make_case(chance: Random) -> tuple[object, Case]:
    if chance.random() < 0.15:
        data = chance.choice(_binary())
        if data.startswith(b"PK"):
            data = _damage_inside(chance, data)
        else:
            at = chance.randrange(len(data))
            data = data[:at] + chance.randbytes(1) + data[at + 1 :]
    else:
        head, row = chance.choice(TEXTS)
        text = head + "".join(row.replace("@", str(k)) for k in range(chance.randint(1, 9)))
        data = mutate(chance, text.encode(), WORDS)[:100_000]
    keys = chance.choice(STREAMS)

    def case() -> str:
        engine = Engine({"s": StreamConfig.model_validate({"topic": "a/+", **keys})})
        logging.disable(logging.WARNING)
        try:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "log")).write_bytes(data)
                with suppress(UserError):
                    preview_log(path, LogFormat())
                replay_log(engine, path)
        except UserError:
            return "refused"
        finally:
            logging.disable(logging.NOTSET)
        return "read" if engine.streams["s"].samples else "rejected"

    return (keys, data), case
