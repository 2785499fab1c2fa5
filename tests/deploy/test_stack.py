"""deploy/ without Docker: its files are checked, and its programs run directly on loopback."""

import getpass
import json
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import paho.mqtt.client as paho
import pytest
import yaml

from tests.commands import COMMAND, ROOT, driftline, running
from tests.mosquitto import Mosquitto, Peer, free_port
from tests.reference import missing

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]


def moved(text, replacements):
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


def create_secrets(*paths):
    run(sys.executable, DEPLOY / "create_secrets.py", *paths, check=True, umask=0o077)


def in_volume(service, path):
    """The volume and the name within it of a file that a service sees."""
    folder, _, name = path.rpartition("/")
    mounts = (mount.split(":") for mount in SERVICES[service]["volumes"])
    return {target: source for source, target, *_ in mounts}[folder], name


def is_healthy(port):
    check = re.search(r"HEALTHCHECK .*\n +CMD (.*)", (DEPLOY / "Dockerfile").read_text())
    _python, *arguments = json.loads(moved(check[1], {"9464": port}))
    code = run(sys.executable, *arguments).returncode
    assert code in (0, 1)  # Docker reserves the others.
    return code == 0


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    shipped = (DEPLOY / "mosquitto/mosquitto.conf").read_text()
    places = {"listener 1883": f"listener {broker.port} 127.0.0.1", "/mosquitto/data": tmp_path}
    (tmp_path / "mosquitto.conf").write_text(moved(shipped, places))
    broker.configure(f"user {getpass.getuser()}")
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def config(tmp_path):
    """The stack's config, with its files in a temporary folder."""
    create_secrets(tmp_path / "http_token")
    places = {"/run/secrets": tmp_path, "/var/lib/driftline": tmp_path}
    path = tmp_path / "driftline.toml"
    path.write_text(moved((DEPLOY / "config/driftline.toml").read_text(), places))
    return path


def test_compose_file_meets_the_specification():
    checker = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec"]
    result = run(*checker, DEPLOY / "compose.yaml")
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("name", SERVICES)
def test_mounts_exist_and_ports_stay_on_loopback(name):
    service = SERVICES[name]
    for mount in service.get("volumes", ()):
        source = mount.partition(":")[0]
        if source.startswith("."):
            assert (DEPLOY / source).exists() and mount.endswith(":ro")
        else:
            assert source in COMPOSE["volumes"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert set(service.get("depends_on", ())) <= set(SERVICES)
    if build := service.get("build"):
        assert (DEPLOY / build["context"] / build["dockerfile"]).is_file()


def test_each_secret_is_created_where_and_before_it_is_read():
    created = [in_volume("secrets", path) for path in SERVICES["secrets"]["command"]]
    scrapes = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    config = (DEPLOY / "config/driftline.toml").read_text()
    readers = {
        "driftline": re.search(r'token_file = "(.*)"', config)[1],
        "prometheus": scrapes[0]["authorization"]["credentials_file"],
        "grafana": SERVICES["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD__FILE"],
    }
    token, password = created
    assert [in_volume(*reader) for reader in readers.items()] == [token, token, password]
    for name in readers:
        waits_for = SERVICES[name]["depends_on"]["secrets"]["condition"]
        assert waits_for == "service_completed_successfully"


def test_secrets_are_random_readable_by_every_image_and_kept(tmp_path):
    paths = [tmp_path / "new", tmp_path / "left_empty"]
    paths[1].touch()
    create_secrets(*paths)
    first = [path.read_text() for path in paths]
    assert first[0] != first[1] and all(len(secret.strip()) == 64 for secret in first)
    assert all(path.stat().st_mode & 0o777 == 0o644 for path in paths)
    create_secrets(*paths)
    assert [path.read_text() for path in paths] == first


def test_config_passes_check(config):
    result = driftline("check", config)
    assert result.returncode == 0, result.stderr


def test_broker_queues_for_an_absent_subscriber_across_its_restart(broker):
    count = 10_000
    received, subscribed = [], threading.Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "absent", clean_session=False)
    client.on_message = lambda _client, _data, message: received.append(int(message.payload))
    client.on_subscribe = lambda *_: subscribed.set()

    def loop_until(condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, f"{len(received)} received"
            client.loop(0.05)

    client.connect("127.0.0.1", broker.port)
    client.subscribe("plant/#", qos=1)
    loop_until(subscribed.is_set)
    client.disconnect()
    with Peer(broker.url) as sensor:
        for number in range(count):
            sent = sensor.publish("plant/a", str(number))
        sent.wait_for_publish(30)
    broker.stop()
    broker.start()
    client.reconnect()
    loop_until(lambda: len(received) >= count)
    client.disconnect()
    assert received == list(range(count))


def test_simulators_feed_the_streams_and_the_health_check_follows_the_service(broker, config):
    port = free_port()
    to_broker = {"mqtt://mosquitto:1883": broker.url}
    config.write_text(moved(config.read_text(), to_broker | {"0.0.0.0:9464": f"127.0.0.1:{port}"}))
    assert not is_healthy(port)
    with running(config) as service, ExitStack() as stack:
        wait_until(lambda: service.poll() is not None or is_healthy(port))
        assert service.poll() is None, service.stderr.read()
        with Peer(broker.url) as peer:
            for name in ("springs", "motors"):
                arguments = moved(" ".join(SERVICES[name]["command"]), to_broker).split()
                simulator = stack.enter_context(subprocess.Popen([*COMMAND, *arguments], cwd=ROOT))
                stack.callback(simulator.terminate)
            for device in ("spring/sim1", "spring/sim2", "spring/sim3", "motor/sim1", "motor/sim2"):
                peer.wait_for(f"driftline/{device}", lambda text: json.loads(text)["samples"] > 50)
            peer.wait_for("driftline/motor/sim1", lambda text: b'"tracking"' in text)
        stack.close()
        broker.stop()
        wait_until(lambda: not is_healthy(port))
        service.send_signal(signal.SIGTERM)
        assert service.wait(30) == 0


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    if not shutil.which("systemd-analyze"):
        missing("systemd-analyze is not installed")
    unit = tmp_path / "driftline.service"
    shipped = (DEPLOY / "systemd/driftline.service").read_text()
    # `verify` wants the program to exist.
    unit.write_text(moved(shipped, {"/opt/driftline/bin/driftline": " ".join(COMMAND)}))
    verified = run("systemd-analyze", "verify", unit)
    # An unknown key is only a warning, so the exit code is not enough.
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    scored = run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    assert scored.returncode == 0, scored.stdout
