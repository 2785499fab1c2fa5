"""Sparkplug B, as an independent library encodes it."""

import pytest

from benchmarks.fuzz import fuzz
from driftline.config.stream import StreamConfig
from driftline.engine.routing import Engine
from driftline.engine.sparkplug import births
from driftline.engine.sparkplug.metrics import metric_values
from tests.engine.lines import rejections
from tests.sparkplug_peer import MODEL, Node, T


class Host:
    """Records each usable sample as (ms, amps, volts)."""

    def __init__(self, topic="spBv1.0/plant/#", model=MODEL, **keys):
        self.rows, self.said, self.sent, self.breaks, self.now = [], [], [], 0, T / 1000
        config = StreamConfig(topic=topic, model=model, **keys)
        self.engine = Engine(
            {"s": config}, lambda each: self.said.append(each.detail), None, self.said.append
        )
        self.stream = self.engine.streams["s"]
        self.stream.observer = self
        self.stream.send_with(lambda *message: self.sent.append(message) or True)

    def sample(self, device, model, time, values, usable):
        if usable:
            self.rows.append((round(time * 1000 - T), *values))

    def interrupt(self, device):
        self.breaks += 1

    def take(self, *messages):
        for message in messages:
            self.engine.handle(*message, self.now)
        self.engine.flush()
        return self


def started(node, **keys):
    return Host(**keys).take(node.born(), node.birth(Amps=-4, Volts=10, Fan=True))


def wire(node, message):
    return node.sp._protobuf.Payload.FromString(message[1])


def test_changes_are_read_by_alias_and_the_other_values_are_held():
    node = Node()
    host = started(node).take(
        node.data(1000, Amps=3, Volts=13.3),
        node.data(2000, Fan=False),
        node.data(80_000_000, Volts=14),
        node.data(80_001_000, Amps=None),
        node.data(80_002_000, Volts=15),
    )
    assert host.rows == [(0, -4, 10), (1000, 3, 13.3), (80_000_000, 3, 14)]
    assert rejections(host.stream) == {"missing_signal": 2}


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        *((f"INT{n}", (-(2 ** (n - 1)), -1, 2 ** (n - 1) - 1)) for n in (8, 16, 32, 64)),
        *((f"UINT{n}", (0, 2**n - 1)) for n in (8, 16, 32, 64)),
        ("DOUBLE", (-0.1, 1e-30)),
        ("BOOLEAN", (True, False)),
        ("STRING", ("2.5",)),
    ],
)
def test_each_type(kind, values):
    node = Node(types={"Amps": kind})
    host = Host().take(node.birth(Amps=None, Volts=1))
    host.take(*(node.data(1000 * k, Amps=value) for k, value in enumerate(values, 1)))
    assert [row[1] for row in host.rows] == [float(value) for value in values]


def test_a_sign_that_is_extended_to_32_bits_a_bad_quality_and_a_template():
    node = Node()
    host = started(node)
    extended = wire(node, node.data(1000, Amps=0, Volts=1))
    extended.metrics[0].int_value = 2**32 - 7
    bad = wire(node, node.data(2000, Amps=0, Volts=1))
    bad.metrics[1].properties.keys.append("Quality")
    bad.metrics[1].properties.values.add(type=3, int_value=500)
    host.take(
        *((node.topic("DDATA", "pump"), each.SerializeToString()) for each in (extended, bad))
    )
    assert host.rows[1:] == [(1000, -7, 1)]
    birth = node.sp._protobuf.Payload(timestamp=T)
    members = wire(node, node.birth(Amps=-2, Volts=11)).metrics
    birth.metrics.add(name="M1", datatype=19).template_value.metrics.extend(members)
    assert metric_values(birth.SerializeToString()) == {"M1/Amps": -2, "M1/Volts": 11}
    host = Host(model=MODEL | {"target": "`M1/Volts`", "terms": {"r": "`M1/Amps`"}})
    assert host.take((node.topic("NBIRTH"), birth.SerializeToString())).rows == [(0, -2, 11)]


@pytest.mark.parametrize(
    ("topic", "names"),
    [
        ("spBv1.0/#", ["plant/edge", "plant/edge/pump"]),
        ("spBv1.0/plant/+/+/+", ["edge/pump"]),
        ("spBv1.0/plant/DDATA/edge/+", ["pump"]),
        ("spBv1.0/plant/DDATA/edge/pump", [""]),
        ("spBv1.0/+/NDATA/+", ["plant/edge"]),
    ],
)
def test_a_name_does_not_depend_on_the_type_of_message(topic, names):
    node = Node()
    host = Host(topic).take(
        *(node.born(Amps=1, Volts=2), node.birth(Amps=1, Volts=2)),
        *(node.data(1000, Amps=2, Volts=3), node.data(1000, "", Amps=2, Volts=3)),
        (node.topic("DCMD", "pump"), node.data(2000, Amps=9, Volts=9)[1]),
        (node.topic("NCMD"), node.data(2000, Amps=9, Volts=9)[1]),
        ("spBv1.0/STATE/scada", b'{"online": true, "timestamp": 1}'),
    )
    assert {each.name: each.samples for each in host.engine.devices()} == dict.fromkeys(names, 2)
    assert host.said == []


def test_each_node_and_each_birth_has_its_own_aliases():
    one, other = Node(), Node("other", {"Amps": 2, "Volts": 1})
    host = started(one).take(other.born(), other.birth(Amps=1, Volts=2))
    host.take(one.data(1000, Amps=5, Volts=6), other.data(1000, Amps=7, Volts=8))
    one.aliases = {"Amps": 2, "Volts": 1}
    host.take(one.born(2000, number=1), one.data(2500, Amps=0, Volts=0))
    host.take(one.birth(3000, Amps=1, Volts=2), one.data(4000, Amps=3, Volts=4))
    assert host.rows[2:] == [(1000, 5, 6), (1000, 7, 8), (3000, 1, 2), (4000, 3, 4)]
    assert rejections(host.stream) == {"unknown_alias": 1}


def test_metrics_have_their_own_times_and_one_that_is_overtaken_is_not_lost():
    node = Node()
    stamps = [("Amps", 2, 2000), ("Amps", 1, 1000), ("Volts", 12, 2003), ("Volts", 11, 1003)]
    host = started(node).take(node.message("DData", 9000, [node.metric(*each) for each in stamps]))
    host.take(node.data(5000, Volts=13), node.data(4000, Amps=3), node.data(6000, Volts=14))
    assert host.rows[1:3] == [(1003, 1, 11), (2003, 2, 12)]
    assert host.rows[-1] == (6000, 3, 14)


@pytest.mark.parametrize("whose", ["node", "device"])
def test_a_death_ends_the_held_values_and_a_rebirth_restores_them(whose):
    node = Node()
    host = started(node).take(node.death(number=255), node.data(1000, Volts=11))
    host.take(node.death() if whose == "node" else node.device_death(2000))
    host.take(node.message("DData", 3000, [node.metric("Volts", 12, 3000, named=True)]))
    unchanged = [node.metric("Amps", -4, 0, named=True), node.metric("Volts", 12, 3000, named=True)]
    host.take(node.born(9000, 1), node.message("DBirth", 9000, unchanged))
    assert host.rows == [(0, -4, 10), (1000, -4, 11), (9000, -4, 12)]
    assert host.breaks >= 1


def test_history_fills_an_outage_and_leaves_the_present_values_alone():
    node = Node()
    host = started(node).take(node.data(1000, Volts=11), node.data(2000, Volts=12), node.death())
    host.take(node.born(60_000, 1), node.birth(60_000, Amps=7, Volts=20))
    old = [(name, k, 1000 * k) for k in (10, 11, 12) for name in ("Amps", "Volts")]
    history = [node.metric(*each, is_historical=True) for each in [*old, ("Amps", 0, 5000)]]
    host.take(node.message("DData", 60_500, history), node.data(61_000, Volts=21))
    assert host.rows[4:] == [(10_000, 10, 10), (11_000, 11, 11), (12_000, 12, 12), (61_000, 7, 21)]
    assert rejections(host.stream) == {"late": 1}


def test_an_unknown_alias_is_counted_and_a_rebirth_is_asked_for_once_a_minute():
    node, quiet, asking = Node(), Host(), Host(request_rebirth=True)
    for second in range(100):
        asking.now += 1
        for host in (quiet, asking):
            host.take(node.data(1000 * second, Amps=1))
    assert (rejections(quiet.stream), quiet.sent) == ({"unknown_alias": 100}, [])
    assert "alias 1" in quiet.said[0] and "request_rebirth" in quiet.said[0]
    assert [topic for topic, _ in asking.sent] == ["spBv1.0/plant/NCMD/edge"] * 2
    (metric,) = node.sp.NCmd.decode(asking.sent[0][1]).metrics
    assert (metric.name, metric.value) == ("Node Control/Rebirth", True)


def test_a_missed_message_asks_for_a_rebirth_but_a_wrapping_seq_does_not():
    node = Node()
    host = started(node, request_rebirth=True)
    assert not host.take(*(node.data(1000 * k, Fan=True) for k in range(300))).sent
    node.seq += 1
    assert len(host.take(node.data(400_000, Fan=True)).sent) == 1


def test_what_cannot_be_read_safely_is_refused(monkeypatch):
    node = Node(aliases={"Amps": 1, "Volts": 1})
    host = Host().take(node.birth(Amps=1, Volts=2), node.data(1000, Amps=5))
    assert len(host.rows) == 1 and "two metrics" in host.said[0]
    unsigned = node.message("DData", 0, [node.metric("Amps", -1, 0, named=True)])
    assert "signed" in Host().take(unsigned).said[-1]
    node = Node()
    topic, birth = node.birth(Amps=1, Volts=2)
    host = started(node).take((topic, birth[:-5]), node.data(1000, Amps=5))
    assert rejections(host.stream) == {"bad_payload": 1, "unknown_alias": 1}
    monkeypatch.setattr(births, "MOST_ENTRIES", 5)
    assert rejections(started(node).stream) == {"too_large": 1}


def test_a_birth_without_a_signal_lists_its_metrics():
    assert "no 'Volts'; its metrics include 'Amps'" in Host().take(Node().birth(Amps=1)).said[0]


def test_json_on_a_sparkplug_topic_is_read_as_on_any_other():
    host = Host("spBv1.0/plant/DDATA/+/+")
    sent = (Node().topic(kind, "pump") for kind in ("DBIRTH", "DDATA"))
    host.take(*((topic, b'{"Amps": 1, "Volts": 2}') for topic in sent))
    assert (host.rows, list(host.stream.devices)) == ([(0, 1, 2)], ["edge/pump"])


def test_a_short_fuzz_finds_nothing():
    assert not [each for each in fuzz("sparkplug", 20, cases=60) if each.startswith("FAILED")]
