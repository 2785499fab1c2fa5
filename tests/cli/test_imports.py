import json

import pytest

from tests.commands import LINE_STREAM, driftline
from tests.engine.lines import noisy_points

HEAVY = {"aiohttp", "aiomqtt", "amqtt", "paho", "prometheus_client", "scipy"}


@pytest.mark.parametrize(
    ("command", "also_spared"),
    [("--help", {"pydantic"}), ("check CONFIG", {"rich"}), ("replay CONFIG LOG", set())],
)
def test_a_command_loads_only_what_it_needs(tmp_path, monkeypatch, command, also_spared):
    files = {"CONFIG": tmp_path / "plant.toml", "LOG": tmp_path / "log.jsonl"}
    files["CONFIG"].write_text(LINE_STREAM)
    files["LOG"].write_text(json.dumps(noisy_points([2] * 100)))
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    result = driftline(*(files.get(word, word) for word in command.split()))
    assert result.returncode == 0
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & (HEAVY | also_spared)
