import json
import resource
import signal
import sys
from functools import partial

import pytest

from benchmarks.crashes import disturbed_run
from benchmarks.processes import ServiceProcess
from tests.brokers import Aedes, Nats
from tests.commands import LINE_STREAM, driftline
from tests.engine.lines import points
from tests.mosquitto import Mosquitto, Peer


def counts(service):
    return {estimate["stream"]: estimate["samples"] for estimate in service.estimates()}


def send(peer, rows, topic="lab/a/line"):
    for row in rows:
        peer.publish(topic, json.dumps(row)).wait_for_publish(10)


@pytest.mark.parametrize(
    ("make_broker", "restarts"),
    [(Mosquitto, 1), (Aedes, 0), (partial(Nats, ack_wait=2), 0)],
    ids=["mosquitto", "aedes", "nats"],
)
def test_kills_and_broker_restarts_change_nothing(tmp_path, make_broker, restarts):
    live, replayed = disturbed_run(
        tmp_path,
        make_broker(tmp_path),
        samples=4000,
        devices=10,
        kills=2,
        restarts=restarts,
        seed=1,
        keys="catch_up_wait = 4",
    )
    assert [estimate["samples"] for estimate in live.estimates.values()] == [400] * 10
    assert len(replayed.events) >= 10
    assert live == replayed


def test_sighup_takes_a_good_config_and_survives_a_bad_one(mosquitto, tmp_path):
    rows = points(range(30))
    with ServiceProcess(tmp_path, mosquitto.url, LINE_STREAM) as service:
        service.wait_until_ready()
        second = driftline("run", service.config)
        assert second.returncode != 0
        assert "in use by another" in second.stderr
        good = service.config.read_text()
        with Peer(mosquitto.url) as peer:
            send(peer, rows[:10])
            service.config.write_text(good + "misspelt = 1\n")
            service.process.send_signal(signal.SIGHUP)
            service.wait_until(lambda: "not reloaded" in service.log.read_text())
            send(peer, rows[10:20])
            service.wait_until(lambda: counts(service) == {"line": 20})
            service.config.write_text(good + LINE_STREAM.replace("line", "more"))
            service.process.send_signal(signal.SIGHUP)
            service.wait_until(lambda: "lab/+/more" in service.log.read_text())
            send(peer, rows[20:])
            send(peer, rows[:5], "lab/a/more")
            service.wait_until(lambda: counts(service) == {"line": 30, "more": 5})
    assert "misspelt" in service.log.read_text()
    assert "Traceback" not in service.log.read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_file_that_cannot_grow_turns_readyz_red_and_loses_nothing(mosquitto, tmp_path):
    def limit_files(size):
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def is_red():
        try:
            return not service.get("/readyz")
        except OSError as error:
            return getattr(error, "code", None) == 503

    rows = points(range(40))
    with ServiceProcess(tmp_path, mosquitto.url, LINE_STREAM) as service:
        service.wait_until_ready()
        with Peer(mosquitto.url) as peer:
            limit_files(4096)
            send(peer, rows[:20])
            service.wait_until(is_red)
            limit_files(resource.RLIM_INFINITY)
            service.wait_until_ready()
            limit_files(4096)
            send(peer, rows[20:])
            service.wait_until(lambda: is_red() and counts(service) == {"line": 40})
        service.kill()
        service.start()
        service.wait_until(lambda: counts(service) == {"line": 40})
    assert "no message is acknowledged" in service.log.read_text()
