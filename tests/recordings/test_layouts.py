"""Logs of other layouts than a plain table give the samples that were written, or a refusal."""

import base64
import io
import json
import sys
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pyarrow
import pytest
from pyarrow import parquet
from scipy.io import savemat

from benchmarks.fuzz import fuzz
from driftline.cli.support.log_run import run_log
from driftline.cli.support.plot_axes import TimeAxis, estimate_limits
from driftline.config.stream import StreamConfig
from driftline.engine.observer import LogGatherer
from driftline.errors import UserError
from driftline.recordings.logs import binary, table
from driftline.recordings.logs.order import Reading, merge_by_time
from driftline.recordings.logs.source import LogFormat
from driftline.recordings.preview import preview_log

ROWS = [[k / 2, k % 5 + 0.5, 20.25 + k] for k in range(20)]
EPOCH = 1773483300
LINE = {"kind": "regression", "target": "y", "terms": {"slope": "x"}}


def each(form, rows=ROWS):
    def fill(k, t, x, y):
        iso = f"{datetime.fromtimestamp(EPOCH + t, UTC):%Y-%m-%dT%H:%M:%S.%f}"
        return form.format(k=k, t=t, x=x, y=y, ms=round(1000 * t), iso=iso, clock=iso[11:23])

    return "".join(fill(k, *row) + "\n" for k, row in enumerate(rows))


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def workbook(file):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 4])
    sheet = book.create_sheet()
    sheet.append(["Rig 4"])
    sheet.append(["time", "x", "y", "note"])
    for t, x, y in ROWS:
        sheet.append([datetime.fromtimestamp(EPOCH + t, UTC).replace(tzinfo=None), x, y])
    book.save(file)


COLUMNS = dict(zip(("time", "x", "y"), np.array(ROWS).T, strict=True))
STAMPS = pyarrow.array((EPOCH + COLUMNS["time"]) * 1e3).cast("int64")
ZONED = {"time": STAMPS.cast(pyarrow.timestamp("ms", "Asia/Tokyo")), "note": ["a,\nb"] * 20}
LONG = "name,value,time\n" + each("x,{x},{t}") + each("other,on,{t}") + each("y,{y},{t}")
INFLUX = "#group,false,true,true,true\n,_time,_value,_field,rack\n"
SAME = {
    "units rows": "Logger,4\ntime,x,y\nms,V,V\n,Avg,Avg\n" + each("{ms},{x},{y}"),
    "wordy preamble": "Operator,Ann,Site,Lab\ntime,x,y\n" + each("{t},{x},{y}"),
    "short rows": "time\tx\ty\tComment\n" + each("{t}\t{x}\t{y}"),
    "row labels": '"time","x","y"\n' + each('"{k}",{t},{x},{y}'),
    "increment": "X,x,y,Start,Increment,\nSequence,Volt,Volt,0,0.5,\n" + each("{k},{x},{y},"),
    "stated interval": "Sample Interval,0.5\nx,y\n" + each("{x},{y}"),
    "units in cells": "time,x,y\n" + each("{t},{x} A,{y} V"),
    "newest first": "time,x,y\n" + each("{iso},{x},{y}", ROWS[::-1]),
    "newest first json": each('{{"time":{t},"x":{x},"y":{y}}}', ROWS[::-1]),
    "series in turn": "time,x,y\n" + each("{t},{x},") + each("{t},,{y}"),
    "long": LONG,
    "long, newest first": "Time;Metric;Value\n" + each("{iso};x;{x}\n{iso};y;{y}", ROWS[::-1]),
    "long, offset": "entity_id,state,time\n" + each("x,{x},{t}") + each("y,{y},{t}1"),
    "annotated": INFLUX + each(",{iso}Z,{x},x,a") + "\n" + INFLUX + each(",{iso}Z,{y},y,a"),
    "line protocol": each("m,id=a x={x} 17734833{ms:05}") + each("m,id=a y={y} 17734833{ms:05}"),
    "serial table": "10:15:00.000 -> x,y\n" + each("{clock} -> {x},{y}"),
    "xlsx": saved(workbook),
    "parquet": saved(lambda file: parquet.write_table(pyarrow.table(COLUMNS | ZONED), file)),
    "mat": saved(lambda file: savemat(file, COLUMNS | {"by": "Ann"}, do_compression=True)),
}
BASE64 = [base64.b64encode(json.dumps({"x": x, "y": y}).encode()).decode() for _, x, y in ROWS]
CAPTURES = {
    "tst": each('{{"tst":"{iso}Z+0100","topic":"a/b","payload":{{"x":{x},"y":{y}}}}}'),
    "stamped lines": each('{iso}+0000 a/living room {{\n  "x": {x},\n  "y": {y}\n}}'),
    "serial plotter": each("{clock} -> x:{x}, y:{y}"),
    "base64": "\n".join(
        json.dumps({"topic": "a/b", "payload_base64": text, "arrival": EPOCH + k / 2})
        for k, text in enumerate(BASE64)
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


@pytest.fixture
def read(path, monkeypatch):
    """Each device's rows of time, x and y."""
    monkeypatch.setattr(table, "_CHUNK_LINES", 7)

    def run(data, **keys):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        config = StreamConfig.model_validate({"topic": "a/+", "time": "time", "model": LINE} | keys)
        run_log({"s": config}, path, LogFormat(), observer=(gatherer := LogGatherer(None)))
        order = [0, *(1 + np.argsort(config.model.signals))]
        return {
            device: np.vstack([np.column_stack(log) for log in logs])[:, order]
            for device, logs in gatherer.logs().items()
        }

    return run


def assert_rows(found, rows=ROWS):
    (found,) = found.values()
    np.testing.assert_allclose(found - [found[0, 0], 0, 0], rows, atol=1e-6)


@pytest.mark.parametrize("name", SAME)
def test_a_layout_gives_the_samples_and_shows_its_fields(read, path, name, capsys):
    assert_rows(read(SAME[name]))
    assert "rejected" not in capsys.readouterr().err
    preview = preview_log(path, LogFormat())
    assert preview.messages or {"x", "y"} <= set(preview.fields)


@pytest.mark.parametrize("name", [*CAPTURES, "increment", "long", "line protocol", "serial table"])
def test_a_stream_without_a_clock_takes_the_logs(read, name):
    assert_rows(read((SAME | CAPTURES)[name], time=None))


@pytest.mark.parametrize("form", ["{t},{x},{y}", "{t:.3f} {x:.3f} {y:.3f}", "{iso};{x};{y}"])
def test_columns_without_a_header_go_by_position(read, form):
    model = {"kind": "regression", "target": "column_3", "terms": {"slope": "column_2"}}
    assert_rows(read("Run 4\n" + each(form), time="column_1", model=model))


@pytest.mark.parametrize("head", ["time,x,y\n{t},{x},{y}", "name,value,time\nx,{x},{t}\ny,{y},{t}"])
def test_a_restart_and_a_wild_time_keep_the_files_order(read, head):
    head, form = head.split("\n", 1)
    again = [[t, x + 10, y] for t, x, y in ROWS]
    assert_rows(read(f"{head}\n" + each(form, ROWS + again)), ROWS + again)
    assert_rows(read(f"{head}\n" + each(form, [*ROWS[:9], [9e8, 1, 1], *ROWS[9:]])))


def test_bad_quality_is_missing(read):
    log = "tag,value,time,quality\n" + each("x,{x},{t},Good\ny,{y},{t},Good")
    found = read(log.replace("y,23.25,1.5,Good", "y,0,1.5,Bad_NotConnected"))[""]
    assert_rows({"": found[np.isfinite(found[:, 2])]}, ROWS[:3] + ROWS[4:])


def test_devices_in_a_long_table_are_kept_apart(read):
    log = INFLUX + "".join(each(f",{{t}},{{{name}}},{name},{r}") for r in "ab" for name in "xy")
    with pytest.raises(UserError, match='set device = "rack"'):
        read(log)
    found = read(log, device="rack")
    assert {name: rows.tolist() for name, rows in found.items()} == {"a": ROWS, "b": ROWS}


@pytest.mark.parametrize(
    ("data", "keys", "cause"),
    [
        (LONG, {"model": LINE | {"target": "value", "terms": {"c": "1"}}}, "both name = 'x'"),
        (LONG.replace("\ny,", "\nyy,"), {}, "did you mean 'yy'"),
        (each("m,host=h{k} x={x},y={y} {k}"), {}, 'set device = "host"'),
        ("time,x,y\n1,1,950 W\n2,1,990 W\n3,1,1.2 kW\n", {}, "line 4: '1.2 kW' is not in W"),
        (b"MATLAB 7.3 MAT-file".ljust(600), {}, "-v7"),
        (SAME["parquet"][:-30], {}, "damaged"),
        (CAPTURES["tst"].replace("a/b", "c/d"), {}, "its topics include 'c/d'"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_doubtful_log_is_refused(read, data, keys, cause):
    with pytest.raises(UserError, match=cause):
        read(data, **keys)


def test_a_small_file_may_not_unpack_to_a_huge_one(read, monkeypatch):
    monkeypatch.setattr(binary, "_ALWAYS_ALLOWED", 1 << 20)
    zeros = {"x": np.zeros(400_000)}
    with pytest.raises(UserError, match="unpacks to over"):
        read(saved(lambda file: savemat(file, zeros, do_compression=True)))


def test_a_missing_library_names_the_extra(read, monkeypatch):
    monkeypatch.delitem(sys.modules, f"{binary.__name__}.workbook", raising=False)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(UserError, match=r"driftline\[tables\]"):
        read(SAME["xlsx"])


def test_merging_keeps_little_in_memory():
    readings = (Reading(None, (n,), float(k), {n: k}) for n in "xy" for k in range(10_000))
    tracemalloc.start()
    try:
        assert sum(row == {"x": k, "y": k} for k, row in enumerate(merge_by_time(readings))) == 1e4
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()


def test_a_replay_that_rejects_most_rows_says_what_to_change(read, capsys):
    read("time,x,y\n0,1,2\n1,1,2\n" + each("{k}1,{x},\n{k}6,,{y}"))
    assert "set max_age" in capsys.readouterr().err


def test_a_plot_shows_a_short_countdown_and_counts_weeks_in_days():
    value = np.append(np.linspace(9000, 100, 30), np.zeros(970))
    assert estimate_limits([np.array([value, 0.9 * value, 1.1 * value])])[1] > 9000
    config = StreamConfig.model_validate({"topic": "a", "time": "t", "model": LINE})
    times = np.array([0.0, 14 * 86_400])
    assert TimeAxis(times, config).place(times).tolist() == [0, 14]


def test_damaged_logs_raise_only_user_errors():
    assert set(fuzz("logs", 60, cases=150)) <= {"read", "rejected", "refused"}
