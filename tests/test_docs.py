"""The README, the contributing guide and docs/, against each other and against the code."""

import json
import re
import subprocess
import sys
import tomllib
from urllib.parse import unquote

import jsonschema
import pytest
from markdown_it import MarkdownIt
from typer.main import get_command

from driftline.cli import build_app
from driftline.config.file import validate_config
from driftline.engine.payloads.formats import registry
from driftline.errors import Reason
from driftline.service.schemas import config_schema, estimate_schema
from tests.commands import ROOT
from tests.engine.lines import feed, points, rejections

README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# That page configures a plugin, which tests/cli/test_custom_kind.py installs.
MANUAL = [page for page in PAGES if page.name != "custom-kinds.md"]


def tokens(page):
    for token in MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8")):
        yield token
        yield from token.children or ()


def links(page):
    targets = (token.attrs.get("href") or token.attrs.get("src") for token in tokens(page))
    return [unquote(each) for each in targets if each and not re.match(r"\w+:", each)]


def anchors(page):
    """As GitHub makes them from the headings."""
    found = list(tokens(page))
    titles = (found[k + 1].content for k, each in enumerate(found) if each.type == "heading_open")
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def snippets(page, language):
    return [each.content for each in tokens(page) if each.type == "fence" and each.info == language]


@pytest.fixture(scope="module")
def documented():
    """The words that are set as code. In prose, a key such as `time` would be found by chance."""
    code = (t.content for p in PAGES for t in tokens(p) if t.type in ("code_inline", "fence"))
    return set(re.findall(r"--[\w-]+|\w+", " ".join(code)))


def options(command):
    for parameter in command.params:
        yield from (name for name in parameter.opts if name.startswith("--"))
    for inner in getattr(command, "commands", {}).values():
        yield from options(inner)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) <= {ROOT / link.partition("#")[0] for link in links(README)}


def test_every_key_of_the_service_and_the_built_in_kinds_is_documented(documented):
    schema = config_schema()
    tables = [schema, *schema["$defs"].values()]
    keys = {key for table in tables for key in table.get("properties", ())}
    assert {"streams", "token_file", "held_voltage", "harmonics"} <= keys
    assert keys - documented == set()


def test_every_option_and_reason_for_rejection_is_documented(documented):
    names = {*options(get_command(build_app())), *Reason}
    assert {"--replace", "--date-order"} <= names
    assert names - documented == set()


def test_the_example_of_an_estimate_has_every_field():
    example = json.loads(snippets(ROOT / "docs" / "mqtt.md", "json")[0])
    jsonschema.validate(example, estimate_schema() | {"additionalProperties": False})


def test_the_config_in_the_readme_is_valid():
    (text,) = snippets(README, "toml")
    assert list(validate_config(tomllib.loads(text), README).streams) == ["room"]


def test_the_python_in_the_readme_finds_its_line():
    (code,) = snippets(README, "python")
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert printed.startswith("[3. 2.]")


def test_the_api_reference_is_current(tmp_path):
    fresh = tmp_path / "api.md"
    subprocess.run([sys.executable, "-m", "tools.api_reference", fresh], cwd=ROOT, check=True)
    written = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    assert written == fresh.read_text(encoding="utf-8"), "run: python -m tools.api_reference"


@pytest.mark.parametrize(
    "text", [pytest.param(t, id=page.stem) for page in MANUAL for t in snippets(page, "toml")]
)
def test_every_example_of_a_config_is_valid(text):
    """An example may show only a model, or only some tables; the rest is filled in."""
    document = tomllib.loads(text)
    if "kind" in document:
        document = {"streams": {"example": {"model": document}}}
    for stream in document.setdefault("streams", {"example": {}}).values():
        if "topics" not in stream:
            stream.setdefault("topic", "plant/+")
        target, *terms = stream.get("topics", ["y", "x"])
        filler = {"kind": "regression", "target": target, "terms": {each: each for each in terms}}
        stream.setdefault("model", filler)
    assert validate_config(document, README).streams


def test_only_the_generated_reference_has_tables_of_config_keys():
    """A table that is written by hand would drift away from the schema."""
    tabulating = [p.name for p in MANUAL if re.search(r"^\| key\b", p.read_text("utf-8"), re.M)]
    assert tabulating == ["keys.md"]


def test_the_format_in_the_contributing_guide_feeds_a_stream(monkeypatch):
    (code,) = snippets(ROOT / "CONTRIBUTING.md", "python")
    exec(code, defined := {})
    monkeypatch.setattr(registry, "FORMATS", [defined["PAIRS"], *registry.FORMATS])
    rows = points(range(20))
    payloads = [b"$" + ";".join(f"{k}={v}" for k, v in row.items()).encode() for row in rows]
    stream = feed([*payloads, b"$x=1;y"])
    assert rejections(stream) == {"bad_payload": 1}
    assert stream.devices["a"].message() == feed(rows).devices["a"].message()
