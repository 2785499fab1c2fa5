from tests.commands import LINE_STREAM, driftline


def test_a_good_config_is_summarised(tmp_path):
    (config := tmp_path / "plant.toml").write_text(LINE_STREAM)
    result = driftline("check", config)
    assert result.returncode == 0
    assert "line: regression" in result.stdout
    assert "lab/+/line" in result.stdout


def test_every_fault_is_listed(tmp_path):
    (config := tmp_path / "plant.toml").write_text("[mqtt]\nqos = 7\nulr = 1\n" + LINE_STREAM)
    result = driftline("check", config)
    assert result.returncode == 1
    assert f"{config}: mqtt.qos: " in result.stderr
    assert f"{config}: mqtt.ulr: unknown key; did you mean 'url'?" in result.stderr


def test_a_missing_file_is_named(tmp_path):
    result = driftline("check", tmp_path / "absent.toml")
    assert result.returncode == 1
    assert "absent.toml: No such file" in result.stderr
