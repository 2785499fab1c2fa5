import json

import pytest

from tests.commands import LINE_STREAM, driftline
from tests.engine.lines import noisy_points, points

ROWS = points(range(5000))  # More than one chunk.
CSV = "t, x, y\n" + "".join(f"{row['t']},{row['x']},{row['y']}\n" for row in ROWS)


@pytest.fixture
def replay(tmp_path):
    def run(log, *options, config=LINE_STREAM):
        (tmp_path / "plant.toml").write_text(config)
        (tmp_path / "log").write_text(log, encoding="utf-8")
        return driftline("replay", tmp_path / "plant.toml", tmp_path / "log", *options)

    return run


def json_lines(documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


def test_csv_and_json_lines_give_the_same_estimate(replay):
    estimate = json.loads(replay("\ufeff" + CSV, "--json").stdout)
    assert estimate["samples"] == 5000
    assert estimate["estimates"]["slope"]["value"] == pytest.approx(2, abs=1e-4)
    assert json.loads(replay(json_lines(ROWS), "--json").stdout) == estimate


def test_captures_are_split_into_devices_by_topic(replay):
    log = json_lines({"topic": "lab/a/line", "payload": row} for row in ROWS[:30])
    log += json_lines({"topic": "lab/b/line", "payload": json.dumps(row)} for row in ROWS[:20])
    estimates = map(json.loads, replay(log, "--json").stdout.splitlines())
    assert {e["device"]: e["samples"] for e in estimates} == {"a": 30, "b": 20}


def test_the_table_shows_a_device_name_as_text(replay):
    table = replay(json_lines([{"topic": "lab/[red]\x1b[2J/line", "payload": ROWS}])).stdout
    assert "line/[red]\\x1b[2J: tracking, 5000 samples" in table
    assert "slope" in table


def test_bad_rows_are_skipped_and_reported(replay):
    result = replay(CSV + "5000,,1\n5001,2\n", "--json")
    assert json.loads(result.stdout)["samples"] == 5000
    assert "rejected 1 bad_shape, 1 missing_signal" in result.stderr


def test_several_streams_need_a_choice(replay):
    config = LINE_STREAM + LINE_STREAM.replace("streams.line", "streams.other")
    assert "pass --stream with one of line, other" in replay(CSV, config=config).stderr
    assert "did you mean 'other'?" in replay(CSV, "--stream", "othr", config=config).stderr
    chosen = replay(CSV, "--stream", "other", "--json", config=config)
    assert json.loads(chosen.stdout)["stream"] == "other"


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("", "the file is empty"),
        ("t,x1,y\n0,1,2\n", "no column 'x'; did you mean 'x1'?"),
        ('{"topic": "elsewhere", "payload": {}}\n', "no usable samples for lab/+/line"),
    ],
)
def test_a_useless_log_fails_with_the_cause(replay, log, cause):
    result = replay(log)
    assert result.returncode == 1
    assert cause in result.stderr


def test_changes_are_listed_and_counted(replay):
    log = json_lines(noisy_points([2] * 300 + [3] * 300))
    config = LINE_STREAM + 'on_change = "reopen"'
    table = replay(log, config=config).stdout
    assert "line: change 1, began at " in table
    assert "600 samples, 1 change\n" in table
    assert json.loads(replay(log, "--json", config=config).stdout)["changes"] == 1


def test_a_fused_estimate_follows_the_devices(replay):
    log = json_lines({"topic": f"lab/{name}/line", "payload": ROWS[:100]} for name in "ab")
    config = LINE_STREAM.replace('time = "t"', 'time = "t"\nfuse = true')
    assert "line, fused from 2 devices: tracking, 200 samples" in replay(log, config=config).stdout
    lines = replay(log, "--json", config=config).stdout.splitlines()
    assert [json.loads(line)["device"] for line in lines] == ["a", "b", None]
