"""Fused estimates and the broker's limitations, in the metrics and on the page."""

import asyncio
import json
import time

from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from driftline.engine.routing import Engine
from driftline.service import Service, fusing
from driftline.service.mqtt.link import Link
from tests.browser import chromium
from tests.engine.lines import line_config, noisy_points
from tests.service.calls import get
from tests.service.test_large_fleets import DEVICES, fill
from tests.service.test_metrics import Fleet, select
from tests.service.test_model_failures import BAD_REPORT, Fragile, rows

WITHHELD = {
    "qos_0": "The broker granted only QoS 0, so samples that are sent during an outage are lost.",
    "refused": "The broker refused to publish on <img src=x>.",
}


async def test_the_fused_series_are_the_message_and_stay_apart_from_the_devices(monkeypatch):
    monkeypatch.setattr(fusing, "_PATIENCE_SECONDS", 30)
    fleet = Fleet(cap=2, fuse=True)
    assert not select(await fleet.scrape(time.time()), "fused_devices")
    slope = fill(fleet.engine).fused_message()["estimates"]["slope"]
    families = await fleet.scrape(time.time())
    for key in ("value", "stderr", "low", "high"):
        name = f"fused_estimate_{key}".removesuffix("_value")
        assert select(families, name, by="stream", parameter="slope") == {"line": slope[key]}
    assert select(families, "fused_devices", by="stream") == {"line": DEVICES}
    statuses = select(families, "fused_status", by="status")
    assert statuses == {"warming_up": 0, "tracking": 1, "unexcited": 0, "stale": 0}
    assert set(select(families, "estimate")) == {"0", "1"}


async def test_a_failed_fusion_has_no_series_and_a_scrape_does_not_count_it():
    fleet = Fleet(model=Fragile(), fuse=True)
    fleet.send("a", time.time(), rows([BAD_REPORT]))
    assert not select(await fleet.scrape(time.time()), "fused_devices")
    assert not any(fleet.stream.rejected.values())


async def test_onlookers_share_the_publishers_fusion_until_it_is_old(monkeypatch):
    monkeypatch.setattr(fusing, "_PATIENCE_SECONDS", 30)
    monkeypatch.setattr(fusing, "_REST_PER_FUSION", 0)
    stream, recent = fill(Engine(line_config(fuse=True).streams)), fusing.RecentFusions()
    for lasts, is_shared in ((3600, True), (0, False)):
        monkeypatch.setattr(fusing, "_FRESH_SECONDS", lasts)
        published = await fusing.fused_estimate(stream)
        shown = (await recent.of([stream]))["line"].message
        assert (shown, shown is published) == (published, is_shared)


async def test_events_that_wait_for_a_broker_are_counted(mosquitto):
    mosquitto.stop()
    async with Service(line_config(mosquitto.url)) as service:
        changing = json.dumps(noisy_points([2] * 300 + [4] * 300)).encode()
        service._engine.handle("lab/a/line", changing, time.time())
        families = list(text_string_to_metric_families((await get(service, "/metrics"))[1]))
    mosquitto.start()
    assert select(families, "waiting_events") == {None: 1}
    assert select(families, "dropped_events_total") == {None: 0}


async def test_limitations_and_fusions_are_shown_and_leave_it_ready(mosquitto, monkeypatch):
    withheld = dict(WITHHELD)
    monkeypatch.setattr(Link, "limitations", lambda _: withheld)

    def look(address):
        with chromium() as browser:
            page, errors = browser.new_page(), []
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(address)
            expect(page.locator("#limitations code")).to_have_text(list(WITHHELD), timeout=20_000)
            expect(page.locator("#limitations li span")).to_have_text(list(WITHHELD.values()))
            fused = page.locator("#fused")
            expect(fused).to_contain_text(f"from {DEVICES} devices", timeout=20_000)
            expect(fused.locator(".note")).to_have_text(["slope", "offset"])
            assert abs(float(fused.locator(".value").first.text_content()) - 2) < 0.05
            expect(page.locator("#detail")).to_be_visible(timeout=20_000)
            page.set_viewport_size({"width": 360, "height": 740})
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            withheld.clear()
            expect(page.locator("#limitations")).to_be_hidden(timeout=20_000)
            assert not errors

    async def codes():
        families = text_string_to_metric_families((await get(service, "/metrics"))[1])
        return select(families, "broker_limitation", by="code")

    async with Service(line_config(mosquitto.url, fuse=True)) as service:
        await service.ready()
        fill(service._engine)
        assert (await get(service, "/readyz"))[:2] == (200, "ready\n")
        assert await codes() == dict.fromkeys(WITHHELD, 1)
        await asyncio.to_thread(look, service.http_url)
        assert await codes() == {}
