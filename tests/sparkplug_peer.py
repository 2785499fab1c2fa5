"""Sparkplug B messages from pysparkplug, which shares no code with Driftline."""

import sys
from importlib import import_module
from pathlib import Path

from tests.reference import missing

FOLDER = Path(__file__).resolve().parents[1] / "build" / "peers"
T = 1_773_483_300_000
MODEL = {"kind": "regression", "target": "Volts", "terms": {"r": "Amps", "v0": "1"}}


def library():
    if not (FOLDER / "pysparkplug").is_dir():
        missing("pysparkplug is not in build/peers; `make test` puts it there")
    if str(FOLDER) not in sys.path:
        sys.path.append(str(FOLDER))
    return import_module("pysparkplug")


class Node:
    """An edge node. Its methods return a topic and a payload; times are ms after T."""

    def __init__(self, name="edge", aliases=None, types=None):
        self.sp, self.name, self.seq = library(), name, 0
        self.aliases = aliases or {"Amps": 1, "Volts": 2, "Fan": 3}
        self.types = {"Amps": "INT16", "Volts": "FLOAT", "Fan": "BOOLEAN"} | (types or {})

    def metric(self, name, value, time, *, named=False, **flags):
        kind = self.sp.DataType[self.types[name]]
        alias = self.aliases[name]
        return self.sp.Metric(
            T + time, name if named else None, kind, value=value, alias=alias, **flags
        )

    def message(self, kind, time, metrics, device="pump"):
        self.seq = 0 if kind == "NBirth" else (self.seq + 1) % 256
        payload = getattr(self.sp, kind)(T + time, self.seq, tuple(metrics))
        return self.topic(kind.upper(), device), payload.encode()

    def topic(self, kind, device=""):
        return f"spBv1.0/plant/{kind}/{self.name}" + (f"/{device}" if kind[0] == "D" else "")

    def number(self, number):
        return self.sp.Metric(T, "bdSeq", self.sp.DataType.INT64, value=number)

    def born(self, time=0, number=0, **values):
        metrics = [self.metric(*each, time, named=True) for each in values.items()]
        return self.message("NBirth", time, [self.number(number), *metrics])

    def birth(self, time=0, device="pump", **values):
        metrics = [self.metric(*each, time, named=True) for each in values.items()]
        return self.message("DBirth", time, metrics, device)

    def data(self, time, device="pump", **values):
        metrics = [self.metric(*each, time) for each in values.items()]
        return self.message("DData" if device else "NData", time, metrics, device)

    def death(self, number=0):
        return self.topic("NDEATH"), self.sp.NDeath(None, self.number(number)).encode()

    def device_death(self, time, device="pump"):
        self.seq += 1
        return self.topic("DDEATH", device), self.sp.DDeath(T + time, self.seq).encode()
