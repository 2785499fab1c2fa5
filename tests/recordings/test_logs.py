"""Logs as people save them give the samples that were written, or a message with the cause."""

import bz2
import gzip
import json
import lzma
import random
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from driftline.config.root import Config
from driftline.engine.observer import LogGatherer
from driftline.engine.routing import Engine
from driftline.errors import UserError
from driftline.recordings.logs import table
from driftline.recordings.logs.source import LogFormat
from driftline.recordings.replay import replay_log

ROWS = [[k / 4, 1000 * (k % 5) - 1500.5, k + 0.25] for k in range(30)]
BODY = "".join(f"{t},{x},{y}\n" for t, x, y in ROWS)
CSV = "t,x,y °C\n" + BODY
RECORDS = [{"t": t, "x": x, "y °C": y, "note": 'a "}] b'} for t, x, y in ROWS]
JSONL = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
MODEL = 'model = { kind = "regression", target = "`y °C`", terms = { slope = "x" } }'


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Each device's rows of time, x and y, as the model got them."""
    monkeypatch.setattr(table, "_CHUNK_LINES", 7)

    def run(data, keys='topic = "a"\ntime = "t"', **stated):
        path = tmp_path / "log"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        config = Config.model_validate(tomllib.loads(f"[streams.s]\n{keys}\n{MODEL}"))
        engine = Engine(config.streams)
        stream = engine.streams["s"]
        stream.observer = gatherer = LogGatherer(None)
        replay_log(engine, path, LogFormat(**stated))
        run.rejected = {reason: count for reason, count in stream.rejected.items() if count}
        order = [0, *(1 + stream.decoder.signals.index(name) for name in ("x", "y °C"))]
        return {
            device: np.vstack([np.column_stack(log) for log in logs])[:, order].tolist()
            for device, logs in gatherer.logs().items()
        }

    return run


SAME = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: CSV.encode(name) for name in ("cp1252", "cp437", "mac_roman")},
    **{each.__name__: each.compress(CSV.encode("utf-16")) for each in (gzip, bz2, lzma)},
    "old mac": CSV.replace("\n", "\r"),
    "dos": CSV.replace("\n", "\r\n") + "\x1a",
    "tabs": CSV.replace(",", "\t"),
    "aligned": 't x "y °C"\n' + BODY.replace(",", "   ").replace("\n", " \n"),
    "european": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "grouped": EUROPEAN.replace("1500", "1.500").replace("2499", "2\u202f499"),
    "quoted groups": CSV.replace("-1500.5", '"−1,500.5"'),
    "ledger": CSV.replace("-1500.5", "(1500.5)").replace("-500.5", "５００.５-"),
    "titles": "Rig 4, x and y\nRate,4,\n,,\n\n" + CSV,
    "empty rows": CSV.replace("25\n", "25\n\n,,\n# pause\n"),
    "header spelling": " T , X ,Y_°c\n" + BODY,
    "numpy header": "# " + CSV,
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "joined": CSV.replace("\n5.0,", "\n\ufefft,x,y °C\n5.0,"),
    "notes over lines": "t,x,y °C,note\n" + BODY.replace("\n", ',"a,\nb"\n'),
    "json lines": JSONL.encode("utf-16"),
    "legacy json": JSONL.encode("cp1252"),
    "array": json.dumps(RECORDS),
    "long array": json.dumps([each | {"pad": '\\"{' * 3000} for each in RECORDS], indent=1),
    "indented objects": "".join(json.dumps(record, indent=2) for record in RECORDS),
    "array of captures": json.dumps([{"topic": "a", "payload": each} for each in RECORDS]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_variant_gives_the_clean_samples(read, name):
    assert read(SAME[name]) == {"": ROWS}
    assert not read.rejected


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (BODY, "no header"),
        (b"PK\x03\x04rest", "xlsx"),
        (gzip.compress(CSV.encode(), mtime=0)[:-20], "cut off"),
        (CSV.encode("utf-16")[:-1], "cut off"),
        (json.dumps(RECORDS)[:-9], "cut off"),
        ("t;x;y °C\n1;1,234;2\n", "line 2: '1,234' may be 1234 or 1.234; pass --decimal"),
        ("t;x;y °C\n1;1.234;2\n", "pass --decimal"),
        ("t,x,y °C\n01/02/2026,1,2\n", "2026-02-01 or 2026-01-02; pass --date-order dmy or mdy"),
        ("t,x,y °C\n13/02/2026,1,2\n02/14/2026,1,2\n", "line 3: '02/14/2026' does not fit"),
        ("t,X,X,y °C\n1,2,3,4\n", "more than one column"),
        (CSV.replace("\n5.0,", '\n"5.0,'), "line 22: a quote is not closed"),
        ("t,x,y °C,note\n" + '1,2,3,"a\n2,2,3,b\n3,2,3,c"\n', "line 2: a quote is not closed"),
        (CSV + "x,t,y °C\n1,2,3\n", "line 32: a second header"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_an_unclear_log_is_refused_with_the_cause(read, data, cause):
    with pytest.raises(UserError, match=cause):
        read(data)


def test_options_settle_what_the_data_leaves_open(read):
    log = "t;x;y °C\n01/02/1970;1,234;2\n"
    assert read(log, decimal=",", date_order="mdy") == {"": [[86_400, 1.234, 2]]}
    assert read(log, decimal=".", date_order="dmy") == {"": [[31 * 86_400, 1234, 2]]}


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S,000",
        "%Y/%m/%d %H:%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y at %I:%M %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%Y-%m-%d %H:%M:%S UTC",
    ],
)
def test_dates_are_read_once_a_later_row_tells_day_from_month(read, spelling):
    dates = [datetime(2026, 3, 4, tzinfo=UTC) + timedelta(hours=6 * k) for k in range(50)]
    log = "t;x;y °C\n" + "".join(f"{date:{spelling}};1;2\n" for date in dates)
    assert [row[0] for row in read(log)[""]] == [date.timestamp() for date in dates]


def test_a_time_of_day_runs_past_midnight_or_joins_its_date(read):
    rows = read("t,x,y °C\n23:59:59,1,2\n00:00:01,1,2\n")[""]
    assert [row[0] for row in rows] == [86_399, 86_401]
    assert read("Date,t,x,y °C\n02.01.1970,00:01,1,2\n") == {"": [[86_460, 1, 2]]}


def test_a_spreadsheets_day_counts_are_not_taken_silently(read, caplog):
    read("t,x,y °C\n46085.25,1,2\n46085.5,1,2\n")
    assert "count of days" in caplog.text


def test_a_device_column_splits_the_rows(read):
    names = ["Печь", "007"]
    log = "t,x,y °C,id\n" + "".join(f"{t},{x},{y},{names[int(y) % 2]}\n" for t, x, y in ROWS)
    found = read(log.encode("cp1251"), 'topic = "a"\ntime = "t"\ndevice = "id"', encoding="cp1251")
    assert found == {"Печь": ROWS[::2], "007": ROWS[1::2]}


def test_per_signal_topics_replay_from_columns_and_an_empty_cell_is_held(read):
    keys = 'topics = { x = "a", "y °C" = "b" }\ntime = "t"\ntrigger = "y °C"'
    assert read(CSV, keys) == {"": ROWS}
    assert read("t,x,y °C\n1,5,\n2,,7\n", keys) == {"": [[2, 5, 7]]}


def test_the_reorder_window_is_emptied_at_the_end(read):
    assert read(CSV, 'topic = "a"\ntime = "t"\nreorder_window = 3.0') == {"": ROWS}


def test_the_fast_path_is_taken_and_agrees_with_the_general_one(read, monkeypatch):
    rng = random.Random(0)
    damage = ["", "nan", "1,2", '"3"', " 4 ", "n/a", "1e400", "on", "5 V", "#"]
    lines = [
        f"{k},{rng.choice(damage) if rng.random() < 0.08 else rng.gauss(0, 1)},{k % 7},text\n"
        for k in range(700)
    ]
    log = "t,x,y °C,note\n" + "".join(lines)
    clean, taken = table.Table._read_clean, []
    monkeypatch.setattr(table.Table, "_read_clean", lambda *a: taken.append(clean(*a)) or taken[-1])
    fast = read(log), read.rejected
    assert 30 < sum(chunk is not None for chunk in taken) < 90
    monkeypatch.setattr(table.Table, "_read_clean", lambda *_: None)
    np.testing.assert_equal((read(log), read.rejected), fast)


def test_damaged_logs_raise_only_user_errors(read):
    rng = random.Random(1)
    for data in list(SAME.values()) * 8:
        data = bytearray((data if isinstance(data, bytes) else data.encode())[:3000])
        for _ in range(3):
            data[rng.randrange(len(data))] = rng.choice(b'\0\n",;{]\xff:/.')
        try:
            assert len(read(bytes(data)).get("", [])) <= len(ROWS) + 3
        except UserError as error:
            assert "log: " in str(error)
