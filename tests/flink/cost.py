"""The CPU a message of docs/scaling.md: `make bench-flink`. Needs Mosquitto and an idle machine.

Every sample is answered with an estimate, as at one sample a second.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from fleet import captured, write_config, write_lines
from standalone import LOOPBACK, Cluster, wait_for

sys.path.append(str(Path(__file__).parents[2]))
from tests.mosquitto import Mosquitto, Peer

DEVICES, SAMPLES = 1000, 80
EVERY_SAMPLE = "publish_interval = 0.0"


def cpu_seconds(pids):
    rows = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(row[11]) + int(row[12]) for row in rows) / os.sysconf("SC_CLK_TCK")


def start_service(stack, directory, broker, hall):
    (home := directory / hall).mkdir()
    config = write_config(home, EVERY_SAMPLE)
    access = f'[mqtt]\nurl = "{broker.url}"\n[http]\nlisten = "{LOOPBACK}:0"\n'
    text = config.read_text().replace("plant/", f"{hall}/").replace("s.axis", f"s.{hall}")
    config.write_text(access + text)
    command = [sys.executable, "-P", "-m", "driftline", "run", config]
    service = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
    stack.callback(service.terminate)
    return service.pid


def of_services(directory, count):
    """Durable, at QoS 1, each with its own filter. The fleet reports in bursts."""
    with ExitStack() as stack:
        (broker := Mosquitto(directory)).start()
        stack.callback(broker.stop)
        peer = stack.enter_context(Peer(broker.url, "driftline/+/+"))
        pids = [start_service(stack, directory, broker, f"hall{n}") for n in range(count)]
        for n in range(count):  # Retained, so it is answered whenever the service subscribes.
            peer.publish(f"hall{n}/probe/axis", '{"t":0,"a":1,"b":1,"c":1,"y":1}', retain=True)
            peer.wait_for(f"driftline/hall{n}/probe")
        before, total = cpu_seconds(pids), len(peer.messages)
        for number, each in enumerate(captured(DEVICES, 30), 1):
            topic = each["topic"].replace("plant", f"hall{number % count}")
            peer.publish(topic, json.dumps(each["payload"]))
            if number % DEVICES == 0:
                wait_for(lambda sent=number: len(peer.messages) >= total + sent, "estimates", 30)
        return (cpu_seconds(pids) - before) / number


def of_flink(directory):
    """Every JVM and Python worker, over the middle of a job that has one slot."""
    config = write_config(directory, EVERY_SAMPLE)
    capture = write_lines(directory / "capture.jsonl", captured(DEVICES, SAMPLES))
    with Cluster(directory, task_managers=1, jvm="", checkpoints="10s") as cluster:
        job = cluster.submit(config, "--files", capture, "--output", directory / "output")
        marks = []
        for share in (0.4, 0.9):
            while cluster.taken(job) < share * DEVICES * SAMPLES:
                assert not cluster.has_finished(job)
                time.sleep(0.5)
            time.sleep(0.3)  # A request returns the metrics that the one before it fetched.
            cluster.taken(job)
            spent = cpu_seconds(cluster.members())
            time.sleep(0.1)
            marks.append((spent, cluster.taken(job)))
    (first, start), (last, end) = marks
    return (last - first) / (end - start)


if __name__ == "__main__":
    for name, measure in {
        "one process": lambda path: of_services(path, 1),
        "two processes": lambda path: of_services(path, 2),
        "Flink": of_flink,
    }.items():
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {measure(Path(scratch)) * 1e6:.0f} µs a message", flush=True)
