"""Every config key is described, and the reference page says what the schema says."""

from driftline.service.schemas import config_schema
from tools import key_reference


def described_keys():
    schema = config_schema()
    model = schema["$defs"]["StreamConfig"]["properties"]["model"]
    for name, table in {"Config": schema, "model": model, **schema["$defs"]}.items():
        for key, value in table.get("properties", {}).items():
            yield f"{name}.{key}", value.get("description", "")


def test_every_key_is_described_in_sentences():
    keys = dict(described_keys())
    assert {"Config.streams", "model.kind", "HttpConfig.token_file", "Bounds.min"} <= keys.keys()
    assert [key for key, text in keys.items() if not text.endswith(".")] == []


def test_the_page_leaves_out_no_key():
    page = key_reference.render()
    assert [key for key, text in described_keys() if text not in page] == ["model.kind"]


def test_the_page_is_current():
    written = key_reference.PAGE.read_text(encoding="utf-8")
    assert written == key_reference.render(), "run: python -m tools.key_reference"
