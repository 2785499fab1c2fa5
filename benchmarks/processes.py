"""The service as a process of its own, seen from outside."""

import json
import subprocess
import time
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

from tests.commands import COMMAND, ROOT
from tests.mosquitto import free_port

_OPENER = build_opener(ProxyHandler({}))


class ServiceProcess:
    def __init__(self, directory, url, streams, state="", *, durable=True):
        self._port = free_port()
        self.address = f"http://127.0.0.1:{self._port}"
        self.log = directory / "service.log"
        self.config = directory / "service.toml"
        path = f"path = '{directory / 'state.db'}'" if durable else ""
        self.config.write_text(
            f'[mqtt]\nurl = "{url}"\n[http]\nlisten = "127.0.0.1:{self._port}"\n'
            f"[state]\n{path}\n{state}\n{streams}"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen([*COMMAND, "run", self.config], cwd=ROOT, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, route):
        with _OPENER.open(self.address + route, timeout=30) as reply:
            return reply.read().decode()

    def estimates(self):
        return json.loads(self.get("/api/estimates"))

    def metric(self, prefix):
        lines = self.get("/metrics").splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(prefix))

    def wait_until(self, condition, timeout=60):
        deadline = time.monotonic() + timeout
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError):
                if condition():
                    return
            time.sleep(0.02)
        raise TimeoutError(self.log.read_text()[-3000:])

    def wait_until_ready(self):
        self.wait_until(lambda: self.get("/readyz"))
