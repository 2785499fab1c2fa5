"""Two task managers and 1000 devices: a failure or a rescale changes no estimate."""

import re
import sys
from pathlib import Path

import pytest
from fleet import by_topic, captured, newest, replayed, write_config, write_lines, written
from standalone import LOOPBACK, SUBMIT, Cluster, wait_for

pytestmark = pytest.mark.cluster

DEVICES, SAMPLES = 1000, 50


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    directory = tmp_path_factory.mktemp("fleet")
    config = write_config(directory)
    capture = write_lines(directory / "capture.jsonl", captured(DEVICES, SAMPLES))
    expected = replayed(config, capture)
    assert [each["samples"] for each in expected.values()] == [SAMPLES] * DEVICES
    return config, capture, expected


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, task_managers=2) as running:
        yield running


def assert_unfinished(output):
    assert 0 < sum(each["samples"] for each in newest(output).values()) < DEVICES * SAMPLES


def assert_as_replayed(output, expected):
    assert newest(output) == expected
    assert len(written(output, "state")) == DEVICES
    assert not written(output, "rejected")  # No sample came twice, or out of order.


def test_killing_a_task_manager_mid_run(cluster, fleet, tmp_path):
    (config, capture, expected), output = fleet, tmp_path / "output"
    job = cluster.submit(config, "--files", capture, "--output", output, options=("-p", 2))
    wait_for(lambda: len(newest(output)) == DEVICES, "a checkpoint with every device")
    assert [each["freeSlots"] for each in cluster.get("/taskmanagers")["taskmanagers"]] == [1, 1]
    assert cluster.listening_hosts() == {LOOPBACK}
    cluster.kill(cluster.task_managers[0])
    assert_unfinished(output)

    wait_for(lambda: cluster.has_finished(job), "the end of the job", 300)
    assert cluster.get(f"/jobs/{job}/checkpoints")["counts"]["restored"] >= 1
    assert_as_replayed(output, expected)


def test_rescaling_from_a_savepoint(cluster, fleet, tmp_path):
    (config, capture, expected), output = fleet, tmp_path / "output"
    arguments = (config, "--files", capture, "--output", output)
    job = cluster.submit(*arguments, options=("-p", 2))
    wait_for(lambda: cluster.has_finished(job) or cluster.taken(job) > DEVICES, "every device")
    stopped = cluster.flink("stop", "--savepointPath", tmp_path / "savepoints", job)
    assert_unfinished(output)

    job = cluster.submit(*arguments, options=("-p", 3, "-s", re.search(r"Path: (\S+)", stopped)[1]))
    wait_for(lambda: cluster.has_finished(job), "the end of the job", 300)
    assert cluster.keyed_vertex(job)["parallelism"] == 3
    assert 0 < cluster.taken(job) < DEVICES * SAMPLES
    assert_as_replayed(output, expected)


def test_timers_fire_on_live_input_and_a_drain_exports(cluster, tmp_path):
    config = write_config(tmp_path, "reorder_window = 2.0\nstale_after = 4.0")
    watched, output = tmp_path / "watched", tmp_path / "output"
    watched.mkdir()
    expected = replayed(config, write_lines(watched / "capture.jsonl", captured(10, 30)))
    python = ("-pyclientexec", sys.executable, "-pyexec", sys.executable)
    script = ("-py", Path(__file__).with_name("live_job.py"), config, watched, output)
    started = cluster.flink("run", "-d", "-p", 2, *python, *script, SUBMIT.parent)
    job = re.search(r"JobID (\w+)", started)[1]

    def stale():
        return by_topic(each for each in written(output, "estimates") if each["status"] == "stale")

    wait_for(lambda: cluster.has_finished(job) or len(stale()) == 10, "stale estimates", 90)
    assert stale() == {topic: {**each, "status": "stale"} for topic, each in expected.items()}
    cluster.flink("stop", "--drain", "--savepointPath", tmp_path / "savepoints", job)
    assert len(written(output, "state")) == 10
