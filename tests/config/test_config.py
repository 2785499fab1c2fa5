from typing import Annotated, Literal

import pytest
from pydantic import BaseModel, Field

from driftline.config.file import load_config
from driftline.errors import UserError
from driftline.models.kinds.regression import Regression
from tests.commands import LINE_STREAM


def changed(old, new):
    assert old in LINE_STREAM
    return LINE_STREAM.replace(old, new)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "streams: add a [streams.NAME] table"),
        ("[streams", "not valid TOML"),
        ("[mqt]\n" + LINE_STREAM, "mqt: unknown key; did you mean 'mqtt'?"),
        ("[mqtt]\nqos = 3\n" + LINE_STREAM, "mqtt.qos: expected 0, 1 or 2, not 3"),
        ('[http]\nlisten = "9464"\n' + LINE_STREAM, "http.listen: expected a host and a port"),
        (changed("time =", "tme ="), "streams.line.tme: unknown key; did you mean 'time'?"),
        (changed("target", "targt"), "line.model.targt: unknown key; did you mean 'target'?"),
        (changed('"regression"', '"regresion"'), "streams.line.model.kind: "),
        (changed("lab/+/line", "lab/a+"), 'streams.line.topic: "+" must fill a whole level'),
        (changed("lab/+/line", "$share/g/lab"), "streams.line.topic: a shared subscription"),
        (changed("lab/+/line", "driftline/line/+"), "streams.line.topic: the service itself"),
        (changed('"t"', '"t"\nsample_period = 1'), "streams.line: time and sample_period"),
        (changed('"t"', '"t"\ntimezone = "Mars"'), "streams.line.timezone: unknown zone"),
        (changed('"t"', '"t"\npublish_interval = -1'), "streams.line.publish_interval: expected"),
        (changed("streams.line", "streams.status"), "streams.status: driftline/status is"),
        (changed("streams.line", "streams.events"), "streams.events: driftline/events is"),
        (changed("lab/+/line", "driftline/events/#"), "streams.line.topic: the service itself"),
        (changed('+/line"', 'line"\nfuse = true'), "streams.line: fuse needs several devices"),
        (changed('"t"', '"t"\nfuse = "yes"'), "streams.line.fuse: expected a valid boolean"),
        (changed("streams.line", 'streams."a/b"'), "streams.a/b: a stream's name"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_fix(tmp_path, text, expected):
    path = tmp_path / "plant.toml"
    path.write_text(text)
    with pytest.raises(UserError) as caught:
        load_config(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert expected in str(caught.value)


def test_a_bad_url_is_refused_without_showing_its_password(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('[mqtt]\nurl = "http://me:secret@127.0.0.1"\n' + LINE_STREAM)
    with pytest.raises(UserError, match=r"mqtt\.url: expected an mqtt://") as caught:
        load_config(path)
    assert "secret" not in str(caught.value)


class Ring(BaseModel, extra="forbid"):
    shape: Literal["ring"] = "ring"
    radius: float = 1


class Box(BaseModel, extra="forbid"):
    shape: Literal["box"] = "box"
    radial: float = 1
    inner: Ring | None = None


class Nested(Regression):
    optional: Box | None = None
    listed: tuple[Ring, ...] = ()
    named: dict[str, list[Ring]] = Field(default_factory=dict)
    either: int | Ring = 0
    tagged: Annotated[Ring | Box, Field(discriminator="shape")] | None = None


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("optional.radiu = 1", "radial"),
        ("optional.inner.radiu = 1", "radius"),
        ("listed = [{}, { radiu = 1 }]", "radius"),
        ("named.a = [{ radiu = 1 }]", "radius"),
        ("either.radiu = 1", "radius"),
        ('tagged = { shape = "box", radiu = 1 }', "radial"),
    ],
)
def test_an_unknown_key_gets_a_suggestion_at_any_depth(tmp_path, monkeypatch, line, meant):
    monkeypatch.setattr("driftline.models.kinds.regression.Regression", Nested)
    (path := tmp_path / "plant.toml").write_text(LINE_STREAM + line)
    with pytest.raises(UserError, match=f"radiu: unknown key; did you mean '{meant}'"):
        load_config(path)
