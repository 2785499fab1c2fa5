"""The live page's forecasts in Chromium."""

import json
import re

import numpy as np
import tomli_w
from playwright.sync_api import expect

from tests.browser import chromium
from tests.commands import running
from tests.mosquitto import Peer

MARKUP = "<img src=x onerror=document.title='run'>"
CONDITIONS = {
    "done": "temperature >= 75",
    "brink": "temperature >= 79.9",
    "boiling": "temperature >= 100",
    MARKUP: "temperature > 30",
    "sluggish": "time_constant > 1e6",
}
WORDS = {
    (0.447, 0.41, 0.52): ["in 0.45 s", "0.41 s to 0.52 s"],
    (200, 0, 3599): ["in 3 min 20 s", "now to 1 h"],
    (7800, 7790, 7812): ["in 2 h 10 min", "± 12 s"],
    (273_600, 86_399, 4e6): ["in 3 d 4 h", "1 d to 46 d"],
    (0, 0, 300): ["holds already", "or within 5 min"],
    (0, 0, None): ["holds already", "but not surely"],
}

expect.set_options(timeout=20_000)


def plunge():
    """From 20 to 80 °C with a time constant of an hour. 75 °C is 70 minutes off at the end."""
    times = 30.0 * np.arange(200)
    readings = 80 - 60 * np.exp(-np.maximum(times - 1200, 0) / 3600)
    readings += np.random.default_rng(0).normal(0, 0.15, 200)
    return [{"t": t, "temperature": y} for t, y in zip(times, readings, strict=True)]


def test_forecasts_are_drawn_and_put_into_words(tmp_path, mosquitto):
    model = {"kind": "thermometer", "time_until": CONDITIONS}
    stream = {"topic": "lab/+/probe", "time": "t", "model": model}
    tables = {"mqtt": {"url": mosquitto.url}, "http": {"listen": "127.0.0.1:0"}}
    config = tmp_path / "driftline.toml"
    config.write_text(tomli_w.dumps(tables | {"streams": {"probe": stream}}))
    with running(config) as process, chromium() as browser, Peer(mosquitto.url, "unused") as peer:
        host = next(m[1] for line in process.stderr if (m := re.search(r"http://([\d.:]+)", line)))
        page, errors = browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.goto(f"http://{host}/#stream=probe&device=pot")
        expect(page.locator("#link")).to_have_text("Live")
        done, brink, boiling, warm, sluggish = map(page.locator("figure").nth, range(5))
        peer.publish("lab/pot/probe", json.dumps(plunge()[:3])).wait_for_publish(10)
        expect(done.locator(".interval")).to_have_text("not known yet")
        peer.publish("lab/pot/probe", json.dumps(plunge()[3:])).wait_for_publish(10)

        expect(done.locator(".value")).to_have_text(re.compile(r"^in 1 h (8|9|1[012]) min$"))
        expect(done.locator(".interval")).to_have_text(re.compile(r"^1 h \d+ min to 1 h \d+ min$"))
        expect(done.locator(".note")).to_have_text(CONDITIONS["done"])
        expect(done).to_contain_text("minutes after the latest sample")
        drawn = done.evaluate("""(card) => {
            const part = (name) => card.querySelector(`path.${name}`);
            const [time, bar] = [part("expected").getBBox().x, part("stretch").getBBox()];
            const meet = new DOMPoint(time, part("goal").getBBox().y);
            return [part("estimate").isPointInStroke(meet), part("band").isPointInFill(meet),
                    bar.x < time && time < bar.x + bar.width, part("open") === null];
        }""")
        assert drawn == [True] * 4
        expect(brink.locator(".interval")).to_contain_text("or later, perhaps never")
        expect(brink.locator("path.stretch.open")).to_be_attached()
        for card, words in ((boiling, "not expected"), (warm, "holds already")):
            expect(card.locator(".value")).to_have_text(words)
            expect(card.locator("path.goal")).to_be_attached()
            expect(card.locator("path.expected")).to_have_count(0)
        expect(sluggish.locator(".value")).to_have_text("not expected")
        expect(sluggish.locator("svg")).to_have_count(0)
        expect(page.locator("figure h3", has_text=MARKUP)).to_have_count(1)
        assert (page.locator(".layout img").count(), page.title()) == (0, "Driftline")
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        script = """async (cases) => {
            const { waiting } = await import("./page/assets/format.js");
            return cases.map(([value, low, high]) => Object.values(waiting({ value, low, high })));
        }"""
        assert page.evaluate(script, list(map(list, WORDS))) == list(WORDS.values())

        failed = page.request.get(f"http://{host}/page/device?stream=probe&device=pot").json()
        page.route("**/page/device?*", lambda r: r.fulfill(json=failed | {"forecasts": None}))
        expect(page.locator("#notes")).to_contain_text("no_forecast")
        expect(page.locator("figure", has_text="done").locator(".unit")).to_have_text("s")
        expect(page.locator("#goal-key")).to_be_hidden()
        assert not errors
