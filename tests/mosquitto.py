"""A real Mosquitto on a free loopback port, and a subscriber that records what it sends."""

import getpass
import os
import shutil
import socket
import subprocess
import threading
import time

import paho.mqtt.client as paho

from tests.reference import missing


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Mosquitto:
    def __init__(self, directory):
        search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
        self._program = shutil.which("mosquitto", path=search)
        if not self._program:
            missing("Mosquitto is not installed")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._log = directory / "mosquitto.log"
        self._config = directory / "mosquitto.conf"
        self._config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            "max_queued_messages 1000000\nset_tcp_nodelay true\n"
        )

    def configure(self, *lines):
        """Add settings for the next start."""
        with self._config.open("a") as file:
            file.writelines(f"{line}\n" for line in lines)

    def persist(self):
        """From the next start, keep sessions across a graceful restart."""
        location = f"persistence_location {self._config.parent}/"
        self.configure("persistence true", location, f"user {getpass.getuser()}")

    def start(self):
        with self._log.open("w") as log:
            command = [self._program, "-c", self._config]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 20
        while " running" not in self._log.read_text():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Mosquitto did not start:\n{self._log.read_text()}")
            time.sleep(0.01)

    def stop(self):
        self._process.terminate()
        self._process.wait(10)


class Peer:
    """A client that shares no code with the service. It runs on its own thread."""

    def __init__(self, url, topic="driftline/#"):
        self.messages = []
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        subscribed = threading.Event()
        self._client.on_message = lambda _client, _data, message: self.messages.append(message)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.reconnect_delay_set(0.05, 0.5)
        self._client.connect("127.0.0.1", int(url.rpartition(":")[2]))
        self._client.subscribe(topic, qos=1)
        self._client.loop_start()
        assert subscribed.wait(20)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False, qos=1):
        return self._client.publish(topic, payload, qos=qos, retain=retain)

    def payloads(self, topic):
        return [message.payload for message in list(self.messages) if message.topic == topic]

    def wait_for(self, topic, accept=lambda payload: True, timeout=60):
        """The newest payload on a topic, once it is acceptable."""
        deadline = time.monotonic() + timeout
        while not ((seen := self.payloads(topic)) and accept(seen[-1])):
            assert time.monotonic() < deadline, f"last on {topic}: {seen[-1:]}"
            time.sleep(0.01)
        return seen[-1]
