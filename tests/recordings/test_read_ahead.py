"""Reading in bulk, and ahead in a thread, changes nothing but the time that it takes."""

import gzip
import os
import random
import threading

import pytest

from driftline.engine.payloads.fields import to_numbers
from driftline.errors import UserError
from driftline.recordings.logs import table
from driftline.recordings.logs.layout import read_layout
from driftline.recordings.logs.source import LogFormat, open_log

FIELDS = ("t", "x", "y")
ODD_CELLS = [
    *("", " ", "-0", "-0 ", "-0.0", "0", "1e-0", "007", "+1", ".5", "5.", "1,5", "1 2", "1\t", "-"),
    *("1e400", "1e-400", "4.9e-324", "9007199254740993", "18446744073709551617", "1" * 400),
    *("true", "false", "null", "NaN", "Infinity", "[1]", "{}", "1]", '"3"', '"4\n"', "−2", "1_0"),
]
ODD_LINES = ["", "# a note", "t|x|y", "1|2", "1|2|3|4", "1|2|3|", "1|2\n3|4|5|6", "||"]
PLAIN = "t,x,y\n" + "".join(f"{k},{k % 7}.5,{k % 11}\n" for k in range(20_000))


def events_of(path):
    """All that the table gives, rejects and raises, in order. Numbers are as a model gets them."""
    events = []
    try:
        with open_log(path, None) as text:
            layout = read_layout(text, FIELDS, LogFormat())
            reader = table.Table(text, layout, FIELDS, LogFormat(), events.append, time="t")
            for lines, columns, blanks in reader.chunks():
                bits = [to_numbers(columns[name]).tobytes() for name in FIELDS]
                events.append((list(lines), bits, blanks))
    except UserError as error:
        events.append(str(error))
    return events


def odd_log(chance, delimiter, mark):
    lines = ["t|x|y"]
    for row in range(150):
        cells = [
            chance.choice(["%.17g", "%.6f", "%.3e"]) % (chance.gauss(0, 1) * 10**power)
            for power in chance.choices(range(-9, 20), k=2)
        ]
        cells = [f"{row}{mark}25", *(cell.replace(".", mark) for cell in cells)]
        if row > 10 and chance.random() < 0.06:
            cells[chance.randrange(3)] = chance.choice(ODD_CELLS)
        is_odd = row > 10 and chance.random() < 0.02
        lines.append(chance.choice(ODD_LINES) if is_odd else "|".join(cells))
    return "\n".join(lines).replace("|", delimiter) + chance.choice(["", "\n"])


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";.", ";,", "\t.", "\t,", " ."])
def test_any_log_reads_as_it_does_cell_by_cell(tmp_path, monkeypatch, delimiter, mark):
    chance, path = random.Random(delimiter + mark), tmp_path / "log"
    read_grid, threads = table.read_grid, []

    def noted(*arguments):
        if (grid := read_grid(*arguments)) is not None:
            threads.append(threading.current_thread())
        return grid

    monkeypatch.setattr(table, "_CHUNK_LINES", 5)
    monkeypatch.setattr(table, "read_grid", noted)
    for _ in range(8):
        path.write_text(odd_log(chance, delimiter, mark), "utf-8")
        fast = events_of(path)
        with monkeypatch.context() as slow:
            slow.setattr(table.Table, "_read_clean", lambda *_: None)
            assert events_of(path) == fast
    assert sum(thread is not threading.current_thread() for thread in threads) > 20


def test_a_fault_met_ahead_is_raised_after_the_rows_before_it(tmp_path):
    path = tmp_path / "log.gz"
    path.write_bytes(gzip.compress(PLAIN.encode())[:-20])
    *chunks, error = events_of(path)
    assert len(chunks) >= 3
    assert error == f"{path}: the compressed data is cut off or damaged"


def test_an_interrupt_leaves_no_thread_behind(tmp_path):
    path = tmp_path / "log"
    path.write_text(PLAIN)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), open_log(path, None) as text:
        layout = read_layout(text, FIELDS, LogFormat())
        chunks = table.Table(text, layout, FIELDS, LogFormat(), pytest.fail).chunks()
        next(chunks), next(chunks)
        assert set(threading.enumerate()) - before
        raise KeyboardInterrupt
    assert not set(threading.enumerate()) - before


def test_no_thread_waits_for_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    writer = threading.Thread(target=path.write_text, args=["t,x,y\n1,2,3\n"], daemon=True)
    writer.start()
    with open_log(path, None) as text:
        assert text.helper is None
    writer.join()
