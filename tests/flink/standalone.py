"""A standalone Flink cluster on loopback, each process in a group of its own."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import pyflink
from ruamel.yaml import YAML

HOME = Path(pyflink.__path__[0])
SUBMIT = Path(__file__).parents[2] / "deploy" / "flink" / "submit"
LOOPBACK = "127.0.0.1"
# Compiling less starts a short-lived JVM much sooner.
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.2)
    return result


class Cluster:
    def __init__(self, directory, task_managers, slots=2, jvm=QUICK_JVM, checkpoints="2s"):
        self.directory = directory
        self.processes = []
        self._count = task_managers
        self._port, rpc_port = free_ports(2)
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        shipped = YAML().load(HOME / "conf" / "config.yaml")["env"]["java"]["opts"]["all"]
        hosts = "jobmanager.bind-host jobmanager.rpc.address taskmanager.bind-host taskmanager.host"
        ports = "blob.server taskmanager.data taskmanager.rpc metrics.internal.query-service"
        settings = {
            **dict.fromkeys([*hosts.split(), "rest.address", "rest.bind-address"], LOOPBACK),
            **{f"{name}.port": 0 for name in ports.split()},
            "rest.port": self._port,
            "jobmanager.rpc.port": rpc_port,
            "env.java.opts.all": f"{shipped} {jvm} -Djava.net.preferIPv4Stack=true",
            "env.java.opts.client": "-Xmx256m",
            "jobmanager.memory.heap.size": "256m",
            "taskmanager.memory.task.heap.size": "256m",
            "taskmanager.memory.managed.size": "256m",
            "taskmanager.numberOfTaskSlots": slots,
            "taskmanager.load-balance.mode": "SLOTS",
            "heartbeat.interval": "1s",
            "metrics.fetcher.update-interval": "200ms",
            "io.tmp.dirs": directory / "tmp",
            "web.tmpdir": directory / "tmp",
            "execution.checkpointing.interval": checkpoints,
            "execution.checkpointing.dir": (directory / "checkpoints").as_uri(),
            "restart-strategy.type": "fixed-delay",
            "restart-strategy.fixed-delay.attempts": 3,
            "restart-strategy.fixed-delay.delay": "3s",
        }
        shutil.copytree(HOME / "conf", directory / "conf")
        (directory / "tmp").mkdir()
        lines = (f"{key}: {value}\n" for key, value in settings.items())
        (directory / "conf" / "config.yaml").write_text("".join(lines))
        shim, source = directory / "loopback_only.so", Path(__file__).with_name("loopback_only.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, source, "-ldl"], check=True)
        self._environment = {
            **os.environ,
            "LD_PRELOAD": str(shim),
            "FLINK_HOME": str(HOME),
            "FLINK_CONF_DIR": str(directory / "conf"),
            "FLINK_LOG_DIR": str(directory),
            "FLINK_PID_DIR": str(directory),
            "PYTHON": sys.executable,
        }

    def __enter__(self):
        with ExitStack() as stack:
            stack.push(self)
            self._start(HOME / "bin" / "jobmanager.sh", "start-foreground")
            self.task_managers = [
                self._start(HOME / "bin" / "taskmanager.sh", "start-foreground")
                for _ in range(self._count)
            ]
            wait_for(self._is_up, f"the cluster; its logs are in {self.directory}", 90)
            stack.pop_all()
        return self

    def __exit__(self, *_):
        for process in list(self.processes):
            self.kill(process)

    def kill(self, process):
        """With the Python workers that it started."""
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        self.processes.remove(process)

    def get(self, path):
        with self._opener.open(f"http://{LOOPBACK}:{self._port}{path}", timeout=30) as response:
            return json.load(response)

    def flink(self, *arguments):
        return self._run(HOME / "bin" / "flink", *arguments)

    def taken(self, job):
        """How many records the keyed operator has read since it last started."""
        return self.keyed_vertex(job)["metrics"]["read-records"]

    def keyed_vertex(self, job):
        vertices = self.get(f"/jobs/{job}")["vertices"]
        return next(each for each in vertices if each["name"].startswith("estimate"))

    def submit(self, *arguments, options=()):
        output = self._run(SUBMIT, "--detached", *options, "--", *arguments)
        return re.search(r"JobID (\w+)", output)[1]

    def has_finished(self, job):
        state = self.get(f"/jobs/{job}")["state"]
        assert state not in ("FAILED", "CANCELED"), self.failures(job)
        return state == "FINISHED"

    def failures(self, job):
        entries = self.get(f"/jobs/{job}/exceptions")["exceptionHistory"]["entries"]
        return [entry["stacktrace"] for entry in entries]

    def members(self):
        """The ids of the cluster's processes, Python workers included."""
        groups, found = {process.pid for process in self.processes}, []
        for path in Path("/proc").glob("[0-9]*"):
            with suppress(ProcessLookupError):
                if os.getpgid(int(path.name)) in groups:
                    found.append(int(path.name))
        return found

    def listening_hosts(self):
        table = subprocess.run(["ss", "-Hltnp"], capture_output=True, text=True, check=True).stdout
        own = [f"pid={pid}," for pid in self.members()]
        rows = [row for row in table.splitlines() if any(pid in row for pid in own)]
        return {row.split()[3].rpartition(":")[0] for row in rows}

    def _is_up(self):
        with suppress(OSError):
            return self.get("/overview")["taskmanagers"] == self._count
        return False

    def _start(self, *command):
        with (self.directory / f"{command[0].stem}-{time.time_ns()}.out").open("w") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.directory,
                env=self._environment,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        process.output = Path(output.name)
        self.processes.append(process)
        return process

    def _run(self, *command):
        process = self._start(*command)
        process.wait(timeout=180)
        self.kill(process)
        assert process.returncode == 0, process.output.read_text()
        return process.output.read_text()
