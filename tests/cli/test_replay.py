import json

import pytest

from tests.commands import LINE_STREAM, driftline
from tests.service.lines import points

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
        ("t,X,y\n0,1,2\n", "no column 'x'; did you mean 'X'?"),
        ('{"topic": "elsewhere", "payload": {}}\n', "no usable samples for lab/+/line"),
    ],
)
def test_a_useless_log_fails_with_the_cause(replay, log, cause):
    result = replay(log)
    assert result.returncode == 1
    assert cause in result.stderr
