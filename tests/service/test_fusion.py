import asyncio
import json
import time

import aiohttp
import numpy as np
import pytest
from statsmodels.regression.linear_model import WLS

from driftline.engine.routing import Engine
from driftline.models.base import Estimate, Report
from driftline.models.fusion import fuse_reports
from driftline.models.kinds.regression import Regression
from driftline.models.reports import Note
from driftline.service import Service
from tests.engine.lines import line_config, noisy_points
from tests.mosquitto import Peer

FUSED = "driftline/line"
UNKNOWN = Report("warming_up", {"m": Estimate(None, None, None, None, "kg")})


def report(value, stderr, status="tracking", unit="kg"):
    margin = 1.96 * stderr
    return Report(status, {"m": Estimate(value, stderr, value - margin, value + margin, unit)})


def fused(values, errors):
    return fuse_reports(list(map(report, values, errors))).estimates["m"]


@pytest.mark.parametrize("scale", [1e-170, 1, 1e170])
@pytest.mark.parametrize(("spread", "covariance"), [(0.1, "fixed scale"), (10, "nonrobust")])
def test_fusion_is_weighted_least_squares_widened_by_disagreement(scale, spread, covariance):
    chance = np.random.default_rng(0)
    errors = chance.uniform(0.5, 3, 8)
    values = chance.normal(5, spread * errors)
    fit = WLS(values, np.ones(8), errors**-2).fit(cov_type=covariance)
    result = np.array(fused(values * scale, errors * scale)[:4]) / scale
    value, stderr = fit.params[0], fit.bse[0]
    assert result == pytest.approx([value, stderr, value - 1.96 * stderr, value + 1.96 * stderr])


def test_fused_intervals_cover_the_truth():
    chance = np.random.default_rng(1)
    errors = chance.uniform(0.5, 3, 10)
    results = [fused(chance.normal(0, errors), errors) for _ in range(2000)]
    assert 0.93 < np.mean([result.low < 0 < result.high for result in results]) < 0.97


def test_a_zero_error_is_believed_unless_contradicted():
    assert fused([2, 2.1], [0, 0.1])[:2] == (2, 0)
    assert fused([2, 2], [0, 0])[:2] == (2, 0)
    assert fused([1, 3], [0, 0])[:2] == pytest.approx((2, 1))
    assert fused([0, 4], [0, 0.1])[:2] == pytest.approx((2, 2))


def test_unknown_and_early_estimates_give_way():
    early, settled = report(9, 1e-3, "warming_up"), report(2, 1, "unexcited")
    assert fuse_reports([UNKNOWN, early, settled]) == settled
    assert fuse_reports([UNKNOWN, early]) == early
    assert fuse_reports([UNKNOWN, UNKNOWN]) == UNKNOWN


@pytest.mark.parametrize("reports", [[], [report(1, 1), report(1, 1, unit="g")]])
def test_reports_that_cannot_be_fused_are_refused(reports):
    with pytest.raises(ValueError, match="reports"):
        fuse_reports(reports)


def test_stale_devices_are_left_out():
    engine = Engine(line_config(fuse=True, stale_after=10).streams)
    assert list(engine.estimates(0.0)) == []
    for arrival, (name, slope) in enumerate([("a", 7), ("b", 2), ("c", 2)]):
        rows = noisy_points([slope] * 100, seed=arrival)
        engine.handle(f"lab/{name}/line", json.dumps(rows).encode(), float(arrival))
    *_, whole = engine.estimates(10.5)
    assert (whole["device"], whole["devices"], whole["samples"]) == (None, 2, 200)
    slope = whole["estimates"]["slope"]
    assert slope["value"] == pytest.approx(2, abs=0.05)
    # One fit of b and c, each weighted by its own noise, widened by how far they disagree.
    x, y = np.array([[(p["x"], p["y"]) for p in noisy_points([2] * 100, s)] for s in (1, 2)]).T
    rows = [np.column_stack([column, np.ones(100)]) for column in x.T]
    noise = [WLS(target, part).fit().scale for target, part in zip(y.T, rows, strict=True)]
    fit = WLS(y.T.ravel(), np.vstack(rows), 1 / np.repeat(noise, 100)).fit()
    disagreement = (fit.ssr - 196) / 2
    assert slope["stderr"] == pytest.approx(fit.bse[0] * max(disagreement, 1) ** 0.5, rel=1e-3)
    *_, silent = engine.estimates(100.0)
    assert (silent["status"], silent["devices"]) == ("stale", 0)
    assert silent["estimates"]["slope"]["value"] is None


async def fused_with(peer, **wanted):
    def accept(payload):
        return wanted.items() <= json.loads(payload).items()

    return json.loads(await asyncio.to_thread(peer.wait_for, FUSED, accept, 20))


async def test_the_fused_estimate_is_retained_served_and_apart_from_a_nameless_device(mosquitto):
    async with Service(line_config(mosquitto.url, fuse=True, publish_interval=0)) as service:
        await service.ready()
        with Peer(mosquitto.url) as peer:
            for seed, name in enumerate(["a", "b", ""]):
                peer.publish(f"lab/{name}/line", json.dumps(noisy_points([2] * 100, seed)))
            message = await fused_with(peer, devices=3, samples=300)
        async with aiohttp.request("GET", service.http_url + "/api/estimates") as reply:
            assert (await reply.json())[-1] == message
    assert {json.loads(payload)["device"] for payload in peer.payloads(FUSED)} == {None}
    assert json.loads(peer.payloads(FUSED + "/")[-1])["device"] == ""
    with Peer(mosquitto.url) as latecomer:
        assert await fused_with(latecomer) == message


async def test_silence_alone_updates_the_fused_estimate(mosquitto):
    config = line_config(mosquitto.url, fuse=True, publish_interval=0, stale_after=0.2)
    async with Service(config) as service:
        await service.ready()
        with Peer(mosquitto.url) as peer:
            peer.publish("lab/a/line", json.dumps(noisy_points([2] * 100)))
            await fused_with(peer, status="stale")
    assert [json.loads(payload)["devices"] for payload in peer.payloads(FUSED)] == [1, 0]


async def test_a_slow_fusion_is_rationed_and_the_newest_still_goes_out(mosquitto, monkeypatch):
    fuse, starts = Regression.fuse, []

    def slow_fuse(settings, models):
        starts.append(time.monotonic())
        time.sleep(0.02)
        return fuse(settings, models)

    monkeypatch.setattr(Regression, "fuse", slow_fuse)
    async with Service(line_config(mosquitto.url, fuse=True, publish_interval=0)) as service:
        await service.ready()
        with Peer(mosquitto.url) as peer:
            for device in range(50):
                peer.publish(f"lab/{device}/line", json.dumps(noisy_points([2] * 40, device)))
            await fused_with(peer, devices=50)
    assert np.diff(starts).min() > 0.38


def test_a_fleet_is_poor_once_over_a_tenth_of_its_judged_devices_are():
    large, spikes, idle = (Note(code, "Look.") for code in ("large_errors", "outliers", "guarded"))
    good = Report("tracking", {}, fit="good", notes=(spikes,))
    poor = Report("tracking", {}, fit="poor", notes=(large,))
    unjudged = Report("unexcited", {}, notes=(idle,))

    def verdict(*reports):
        fused = fuse_reports(reports)
        return fused.fit, fused.notes

    assert verdict(unjudged) == (None, (idle,))
    assert verdict(*[good] * 8, poor, *[unjudged] * 9) == ("poor", (large, spikes))
    assert verdict(*[good] * 9, poor, unjudged) == ("good", (spikes,))
