"""One small job, submitted as a user would, to one local task manager."""

import json
from collections import Counter

from fleet import captured, driftline, newest, replayed, write_config, write_lines, written
from standalone import LOOPBACK, Cluster, wait_for

from driftline.config.file import load_config
from driftline.engine.routing import Engine
from driftline.service.state.store import Store


def stored_by_the_service(config, messages):
    engine = Engine(load_config(config).streams)
    for each in messages:
        engine.handle(each["topic"], json.dumps(each["payload"]).encode(), each["arrival"])
    return {device.name: device.to_bytes() for device in engine.devices()}


def test_a_job_takes_over_from_the_service_and_hands_back(tmp_path):
    config = write_config(tmp_path, "reorder_window = 3.0")
    messages = list(captured(20, 60))
    messages[700], messages[720] = messages[720], messages[700]
    before = [each for each in messages[:400] if each["topic"] != "plant/d1/axis"]  # d1 is new.
    after = [each for each in messages[400:] if each["topic"] != "plant/d2/axis"]  # d2 is silent.
    bad = ["{cut off", {"topic": "plant/d3/axis", "payload": {"a": 1}}, "[1]"]
    bad.append({"topic": "plant/d3/axis", "payload": "{"})
    with Store(tmp_path / "state.db") as store:
        store.put_many(("axis", *each) for each in stored_by_the_service(config, before).items())
    export, output = tmp_path / "export.jsonl", tmp_path / "output"
    driftline("state", "export", config, export)
    files = (
        write_lines(tmp_path / "z.jsonl", after[:300]),
        write_lines(tmp_path / "a.jsonl", bad + after[300:]),
    )

    with Cluster(tmp_path, task_managers=1) as cluster:
        arguments = ("--files", *files, "--output", output, "--start-from", export)
        job = cluster.submit(config, *arguments, options=("-p", 2))
        hosts = set()
        wait_for(lambda: hosts.update(cluster.listening_hosts()) or cluster.has_finished(job), job)
        assert not cluster.failures(job)
    assert hosts == {LOOPBACK}

    assert newest(output) == replayed(config, write_lines(tmp_path / "all.jsonl", before + after))
    reasons = Counter((each["device"], each["reason"]) for each in written(output, "rejected"))
    assert reasons == Counter(
        [(None, "bad_json"), (None, "bad_shape"), ("d3", "bad_time"), ("d3", "bad_json")]
    )
    back = write_lines(tmp_path / "back.jsonl", written(output, "state"))
    driftline("state", "import", config, back, "--replace")
    with Store(tmp_path / "state.db") as store:
        assert dict(store.devices("axis")) == stored_by_the_service(config, before + after)
