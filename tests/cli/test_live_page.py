"""The live page in Chromium."""

import json
import re
import subprocess
from contextlib import contextmanager

import pytest
import tomli_w
from playwright.sync_api import expect

from tests.browser import chromium
from tests.commands import COMMAND, LINE_STREAM, running
from tests.engine.lines import OVERSURE, steady_points
from tests.mosquitto import Peer

MARKUP = "<img src=x onerror=document.title='run'>"

expect.set_options(timeout=20_000)


@pytest.fixture
def browser():
    with chromium() as launched:
        yield launched


@contextmanager
def demo():
    addresses = ["--mqtt-listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"]
    command = [*COMMAND, "demo", "--duration", "120", *addresses]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, *(process.stdout.readline().split()[1] for _ in range(2))
        finally:
            process.kill()


def test_the_demo_moves_keeps_names_as_text_stays_at_home_and_says_when_it_is_lost(browser):
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    with demo() as (process, broker, address):
        page.goto(address)
        expect(page.locator("#link")).to_have_text("Live")
        page.locator("#devices a", has_text="dc_motor").click()
        expect(page.locator("#parent")).to_contain_text("dc_motor")
        page.locator("#devices a", has_text="spring_mass_damper").click()
        card = page.locator("figure", has_text="stiffness")
        expect(card.locator(".reading")).to_have_text(re.compile(r"^[23]\d\d\.\d+± [\d.]+N/m$"))
        expect(card.locator(".reading")).not_to_have_text(card.locator(".reading").text_content())
        expect(card.locator(".note")).to_have_text(re.compile(r"truth (300|210)\.0"))
        for drawn in ("band", "estimate", "truth"):
            expect(card.locator(f"path.{drawn}")).to_have_attribute("d", re.compile(r"M\d.*L\d"))
        expect(page.locator("path.measured")).to_have_attribute("d", re.compile(r"M\d.*M\d"))
        expect(page.locator("path.readings")).to_have_attribute("d", re.compile(r"M\d.*M\d"))
        expect(page.locator("path.prediction")).to_have_attribute("d", re.compile(r"M\d.*L\d"))
        expect(card.locator("path.change").first).to_be_attached()
        expect(page.locator("#changes")).to_contain_text("spring_mass_damper / sim")

        with Peer(broker, "unused") as peer:
            for payload in (json.dumps({"t": 0, "temperature": 20}), MARKUP):
                peer.publish(f"plant/{MARKUP}/thermometer", payload).wait_for_publish(10)
        page.fill("#search", "<IMG")
        expect(page.locator("#devices bdi")).to_have_text([MARKUP])
        page.click("#devices a")
        expect(page.locator("#name")).to_have_text(MARKUP)
        expect(page.locator("#rejections li", has_text=MARKUP)).to_contain_text("bad_payload")
        expect(page.locator("#truth-key")).to_be_hidden()
        assert (page.locator(".layout img").count(), page.title()) == (0, "Driftline")
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert not errors

        expect(page.locator("#alert")).to_be_hidden()
        process.terminate()
        expect(page.locator("#alert")).to_contain_text("Lost the service")
        process.wait(20)
    assert requests
    assert [url for url in requests if not url.startswith(address)] == []


def test_a_poor_fit_is_marked_and_its_notes_stay_text(browser, tmp_path, mosquitto):
    hidden = {"states": ["level", MARKUP], "transition": [[1, 0], [0, 1]], "observation": [1, 0]}
    stream = {"topic": "lab/+/line", "time": "t", "model": OVERSURE | hidden}
    tables = {"mqtt": {"url": mosquitto.url}, "http": {"listen": "127.0.0.1:0"}}
    config = tmp_path / "driftline.toml"
    config.write_text(tomli_w.dumps(tables | {"streams": {"line": stream}}))
    with running(config) as process, Peer(mosquitto.url, "unused") as peer:
        host = next(m[1] for line in process.stderr if (m := re.search(r"http://([\d.:]+)", line)))
        page = browser.new_page()
        page.goto(f"http://{host}/")
        expect(page.locator("#link")).to_have_text("Live")
        for name, samples in {
            "ill": steady_points(200, noise=1),
            "well": steady_points(99),
        }.items():
            peer.publish(f"lab/{name}/line", json.dumps(samples)).wait_for_publish(10)
        page.locator("#devices a", has_text="poor fit").click()
        expect(page.locator("#name")).to_have_text("ill")
        expect(page.locator("#fit")).to_have_text("poor fit")
        expect(page.locator("#notes code")).to_have_text(["large_errors", "indistinguishable"])
        expect(page.locator("#notes")).to_contain_text(MARKUP)
        assert (page.locator(".layout img").count(), page.title()) == (0, "Driftline")
        page.locator("#devices a", has_text="well").click()
        expect(page.locator("#fit")).to_have_text("good fit")
        expect(page.locator("#notes li")).to_have_count(0)


def test_it_works_behind_a_token_and_rounds_to_the_interval(browser, tmp_path):
    (tmp_path / "token").write_text("open-sesame")
    config = tmp_path / "driftline.toml"
    listen = 'listen = "127.0.0.1:0"'
    config.write_text(f'[broker]\n{listen}\n[http]\n{listen}\ntoken_file = "token"\n{LINE_STREAM}')
    with running(config) as process:
        host = next(m[1] for line in process.stderr if (m := re.search(r"http://([\d.:]+)", line)))
        page = browser.new_page()
        for route in ("", "page/overview", "page/devices", "page/device", "page/assets/main.js"):
            assert page.request.get(f"http://{host}/{route}").status == 401
        page.goto(f"http://anyone:open-sesame@{host}/")
        expect(page.locator("#link")).to_have_text("Live")
        expect(page.locator("#streams")).to_contain_text("line")
        expect(page.locator("#range")).to_have_text("No devices")

        cases = {
            (2.01234, 1.98, 2.04468): ["2.012", "± 0.032"],
            (12345, 11111, 13579): ["12300", "± 1200"],
            (-1e-4, -0.5001, 0.4999): ["0.00", "± 0.50"],
            (-3, -3.5, -1): ["−3.0", "−3.5 to −1.0"],
            (4.7123e-9, 4.6923e-9, 4.7323e-9): ["4.712e−9", "± 2.0e−11"],
            (None, None, None): ["–", "not known yet"],
        }
        script = """async (cases) => {
            const { reading } = await import("./page/assets/format.js");
            return cases.map((each) => reading(...each)).map((r) => [r.value, r.interval]);
        }"""
        assert page.evaluate(script, list(map(list, cases))) == list(cases.values())
