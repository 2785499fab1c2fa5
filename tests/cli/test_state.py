import base64
import json

import pytest
from typer.testing import CliRunner

from driftline.cli import build_app
from driftline.engine.routing import Engine
from driftline.errors import UserError
from driftline.service.state.store import Store
from tests.commands import LINE_STREAM, driftline
from tests.engine.lines import line_config, points

NAMES = ("a", 'hall "2" é')


def state(*arguments, **options):
    command = ["state", *map(str, arguments)]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False, **options)


def config_in(directory, stream=LINE_STREAM):
    directory.mkdir(exist_ok=True)
    (directory / "c.toml").write_text(f'[state]\npath = "state.db"\n{stream}')
    return directory / "c.toml"


def learned(count):
    engine = Engine(line_config().streams)
    for name in NAMES:
        engine.handle(f"lab/{name}/line", json.dumps(points(range(count))).encode(), 0.0)
    return {device.name: device.to_bytes() for device in engine.devices()}


def stored(directory):
    with Store(directory / "state.db", read_only=True) as store:
        return dict(store.devices("line"))


@pytest.fixture
def export(tmp_path):
    with Store(tmp_path / "state.db") as store:
        store.put_many(("line", name, data) for name, data in learned(20).items())
    state("export", config_in(tmp_path), tmp_path / "out.jsonl")
    return tmp_path / "out.jsonl"


def test_an_export_holds_each_device_and_imports_to_the_same_bytes(tmp_path, export):
    lines = [json.loads(line) for line in export.read_bytes().splitlines()]
    assert {(line["version"], line["stream"]) for line in lines} == {(1, "line")}
    assert {line["device"]: base64.b64decode(line["state"]) for line in lines} == learned(20)
    printed = state("export", tmp_path / "state.db").stdout_bytes
    for _ in range(2):  # The same state again replaces nothing.
        state("import", config_in(tmp_path / "new"), "-", input=printed)
        assert stored(tmp_path / "new") == learned(20)


def test_a_file_in_use_can_be_listed_and_exported_but_not_imported_to(tmp_path, export):
    config = tmp_path / "c.toml"
    with Store(tmp_path / "state.db"):
        rows = driftline("state", "list", config).stdout.splitlines()
        assert rows[1].split() == ["line", "a", "20", "19", "learning"]
        assert driftline("state", "export", config).stdout == export.read_text(encoding="utf-8")
        refusal = driftline("state", "import", config, export)
    assert refusal.returncode == 1
    assert "in use by another Driftline" in refusal.stderr


def test_replacing_must_be_asked_for_and_keeps_the_old_state(tmp_path, export):
    config, old = config_in(tmp_path / "new"), learned(5)[NAMES[1]]
    with Store(tmp_path / "new/state.db") as store:
        store.put("line", NAMES[1], old)
    with pytest.raises(UserError, match="--replace"):
        state("import", config, export)
    assert stored(tmp_path / "new") == {NAMES[1]: old}
    state("import", config, export, "--replace")
    assert stored(tmp_path / "new") == learned(20)
    assert "replaced by an import" in state("list", config).stdout
    with Store(tmp_path / "new/state.db") as store:
        assert [store.get_aside(entry) for entry in store.aside()] == [old]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "line 2: the export has version 2"),
        ({"version": None}, "no version"),
        ({"state": "?"}, "not base64"),
        ({"state": base64.b64encode(b"DRFD\1\0" + bytes(60)).decode()}, "damaged"),
        ({"device": "a"}, "on line 1 too"),
        ({"device": 7}, "not text"),
        ({"device": "a/#"}, "control codes"),
        ({"stream": "lines"}, "did you mean 'line'"),
    ],
)
def test_one_bad_record_stops_the_whole_import(tmp_path, export, change, words):
    first, second = export.read_bytes().splitlines()
    export.write_bytes(first + b"\n" + json.dumps(json.loads(second) | change).encode())
    with pytest.raises(UserError, match=words):
        state("import", config_in(tmp_path / "new"), export)
    assert not (tmp_path / "new/state.db").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [(', offset = "1"', "", "does not fit"), ('time = "t"', "max_devices = 1", "max_devices")],
)
def test_an_import_must_fit_the_config(tmp_path, export, old, new, words):
    with pytest.raises(UserError, match=words):
        state("import", config_in(tmp_path / "new", LINE_STREAM.replace(old, new)), export)


@pytest.mark.parametrize("name", ["state.db", "state.db-wal", "c.toml"])
def test_an_export_never_overwrites_its_source(tmp_path, export, name):
    with pytest.raises(UserError, match="would overwrite"):
        state("export", tmp_path / "c.toml", tmp_path / name)
    assert stored(tmp_path) == learned(20)
