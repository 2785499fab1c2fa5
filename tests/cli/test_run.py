import csv
import json
import signal

import pytest

from tests.commands import LINE_STREAM, driftline, running
from tests.mosquitto import Peer
from tests.reference import data_path

STATUS = "driftline/status"

AXIS_STREAM = """
[streams.axis]
topic = "plant/+/axis"
time = "t"
publish_interval = 0.1

[streams.axis.model]
kind = "regression"
target = "force"
terms = { mass = "d2(q)", viscous = "d(q)", coulomb = "sign(d(q))", offset = "1" }
bandwidth_hz = 30
forgetting = 1.0
"""


def write_config(directory, url, streams):
    path = directory / "plant.toml"
    path.write_text(
        f'[mqtt]\nurl = "{url}"\nqos = 1\n[http]\nlisten = "127.0.0.1:0"\n'
        f"[state]\npath = '{directory / 'driftline.db'}'\n{streams}"
    )
    return path


def test_a_real_axis_gives_its_published_parameters_live_and_in_replay(mosquitto, tmp_path):
    with data_path("rigs/emps.csv").open() as file:
        rows = [(row["t_s"], row["q_m"], row["force_N"]) for row in csv.DictReader(file)]
    config = write_config(tmp_path, mosquitto.url, AXIS_STREAM)
    with Peer(mosquitto.url) as peer, running(config):
        peer.wait_for(STATUS, b"online".__eq__)
        for index, (t, q, force) in enumerate(rows):
            sample = {"t": float(t), "q": float(q), "force": float(force)}
            sent = peer.publish("plant/x1/axis", json.dumps(sample))
            if index % 100 == 0:  # paho slows down as its backlog grows.
                sent.wait_for_publish(30)
        last = peer.wait_for("driftline/axis/x1", lambda p: json.loads(p)["samples"] == len(rows))
    live = json.loads(last)
    assert live["status"] == "tracking"
    # Janot, Gautier and Brunot 2019.
    for name, published in {"mass": 95.1089, "viscous": 203.5034, "coulomb": 20.3935}.items():
        assert live["estimates"][name]["value"] == pytest.approx(published, rel=0.02)

    log = tmp_path / "axis.csv"
    log.write_text("t,q,force\n" + "\n".join(map(",".join, rows)))
    assert json.loads(driftline("replay", config, log, "--json").stdout) == live | {"device": ""}


@pytest.mark.parametrize(
    ("stop", "exit_code"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)]
)
def test_the_status_turns_offline_however_the_service_ends(mosquitto, tmp_path, stop, exit_code):
    url = mosquitto.url.replace("//", "//me:secret@")
    config = write_config(tmp_path, url, LINE_STREAM)
    with Peer(mosquitto.url) as peer, running(config) as process:
        peer.wait_for(STATUS, b"online".__eq__)
        process.send_signal(stop)
        _, log = process.communicate(timeout=30)
        peer.wait_for(STATUS, b"offline".__eq__)
    assert process.returncode == exit_code
    assert "Traceback" not in log
    assert "secret" not in log
