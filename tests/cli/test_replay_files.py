import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w

from driftline.cli.replay.history import Moment
from driftline.cli.replay.history_trace import MOST_POINTS, TraceSink
from driftline.cli.support.plot_axes import estimate_limits
from driftline.models.base import Diagnostics
from tests.commands import LINE_STREAM, driftline
from tests.engine.lines import OVERSURE, noisy_points, steady_points

ROWS = noisy_points([2] * 200 + [3] * 100)


@pytest.fixture
def replay(tmp_path):
    def run(*options, devices=("a",), rows=ROWS, config=LINE_STREAM):
        (tmp_path / "plant.toml").write_text(config)
        lines = (json.dumps({"topic": f"lab/{name}/line", "payload": rows}) for name in devices)
        (tmp_path / "log").write_text("\n".join(lines))
        return driftline("replay", tmp_path / "plant.toml", tmp_path / "log", *options)

    return run


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_rows_are_the_batch_fit_so_far_and_change_nothing(replay, tmp_path):
    options = "--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png"
    assert replay("--json", *options).stdout == replay("--json").stdout
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    rows = read(tmp_path / "out.csv")
    assert [float(row["time"]) for row in rows] == list(range(300))
    x, y = ([row[name] for row in ROWS[:100]] for name in "xy")
    line = np.polyfit(x, y, 1)
    assert float(rows[99]["slope_value"]) == pytest.approx(line[0])
    assert float(rows[100]["predicted"]) == pytest.approx(np.polyval(line, ROWS[100]["x"]))
    assert rows[0]["slope_stderr"] == ""


def test_the_fit_and_notes_are_under_the_table_and_in_the_last_columns(replay, tmp_path):
    config = LINE_STREAM.partition("kind")[0] + tomli_w.dumps(OVERSURE)
    shown = replay(
        "--output", tmp_path / "o.csv", rows=steady_points(99, noise=1), config=config
    ).stdout
    assert "\nfit: poor\nnote (large_errors): The errors are" in shown
    first, *_, last = read(tmp_path / "o.csv")
    assert list(last)[-4:] == ["measured", "predicted", "fit", "notes"]
    assert (first["fit"], first["notes"]) == ("", "")
    assert (last["fit"], last["notes"]) == ("poor", "large_errors")


def test_thinning_is_by_device_and_formulas_stay_text(replay, tmp_path):
    config = LINE_STREAM.replace("slope", '"@slope"')
    replay("--output", tmp_path / "o.csv", "--every", 100, devices=("=1", "b"), config=config)
    rows = read(tmp_path / "o.csv")
    expected = [(name, time) for name in ("'=1", "b") for time in (0, 100, 200)]
    assert [(row["device"], float(row["time"])) for row in rows] == expected
    assert "'@slope_value" in rows[0]


def test_no_file_is_harmed(replay, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "log")
    assert "overwrite the log" in replay("--output", tmp_path / "link.csv").stderr
    assert "overwrite the config" in replay("--output", tmp_path / "plant.toml").stderr
    assert "o.csv: No such file" in replay("--output", tmp_path / "no" / "o.csv").stderr
    (old := tmp_path / "old.csv").write_text("kept")
    assert "no usable samples" in replay("--output", old, rows=[{"t": 1}]).stderr
    assert "needs a model with states" in replay("--output", old, "--smooth").stderr
    assert old.read_text() == "kept"


def test_a_plot_shows_names_as_text_and_epoch_times_as_dates(replay, tmp_path):
    rows = [row | {"t": 1.7e9 + 3600 * row["t"]} for row in ROWS]
    replay("--plot", tmp_path / "o.svg", devices=(r"$\bad$", "_<b>", *"cdefg"), rows=rows)
    texts = set(ElementTree.parse(tmp_path / "o.svg").getroot().itertext())
    assert {r"$\bad$", "_<b>", "detected change", "time (UTC)", "2023-Nov"} <= texts
    assert "g" not in texts


def test_a_trace_is_bounded_and_even():
    sink = TraceSink()
    for time in range(5 * MOST_POINTS):
        if sink.wants("a", time, changes=time >= 33_333):
            sink.add("a", Moment(time, "tracking", {}, Diagnostics()))
    assert sink.traces["a"].columns()[0].tolist() == list(range(0, 5 * MOST_POINTS, 8))
    assert list(sink.traces["a"].marks) == [33_333]


def test_the_first_wide_intervals_do_not_set_the_range():
    reach = np.append([1e9, 1e3], np.ones(98))
    low, high = estimate_limits([np.array([np.zeros(100), -reach, reach])])
    assert -2 < low < -1 < 1 < high < 2
