"""Real brokers that redeliver out of order, each on a free loopback port."""

import os
import shutil
import subprocess
import time

from tests.commands import ROOT
from tests.mosquitto import free_port
from tests.reference import missing

_MODULES = ROOT / "build" / "peers" / "node_modules"


def _find(program):
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return shutil.which(program, path=search) or missing(f"{program} is not installed")


class _Broker:
    def __init__(self, directory):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._log = directory / "broker.log"

    def _launch(self, *command, **variables):
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | variables
            )
        deadline = time.monotonic() + 20
        while " is ready" not in self._log.read_text():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"{command[0]} did not start:\n{self._log.read_text()}")
            time.sleep(0.01)

    def stop(self):
        self._process.terminate()
        self._process.wait(10)


class Aedes(_Broker):
    """It keeps its sessions in memory."""

    def start(self):
        if not (_MODULES / "aedes").is_dir():
            missing("aedes is not installed; `make test` installs it if npm is present")
        script = ROOT / "tests" / "aedes.cjs"
        self._launch(_find("node"), script, str(self.port), NODE_PATH=str(_MODULES))


class Nats(_Broker):
    """It sends an unacknowledged message again after `ack_wait` seconds, by default 30."""

    def __init__(self, directory, ack_wait=None):
        super().__init__(directory)
        self._config = directory / "nats.conf"
        wait = f', ack_wait: "{ack_wait}s"' if ack_wait else ""
        self._config.write_text(
            f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
            f'jetstream {{ store_dir: "{directory / "jetstream"}" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{self.port}"{wait} }}\n'
        )

    def start(self):
        self._launch(_find("nats-server"), "-c", self._config)
