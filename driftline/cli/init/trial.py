"""A short run of the new stream through the engine, on what `init` has seen."""

import csv
import logging
import tempfile
import time as clock
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from driftline.cli.init.survey import Survey
from driftline.config.stream import StreamConfig
from driftline.engine.arrival import NominalArrival
from driftline.engine.observer import Observer
from driftline.engine.routing import Engine
from driftline.engine.stream import Rejection
from driftline.errors import Reason, UserError
from driftline.models.base import Model
from driftline.recordings.replay import replay_log

_MOST_SAMPLES = 5000
_MOST_CPU_SECONDS = 3.0


class _Enough(BaseException):
    """Not an Exception, which the engine would count as a model's failure."""


class Trial(Observer):
    def __init__(self, config: StreamConfig) -> None:
        self.times: dict[str, list[float]] = {}  # of each device's samples
        self.details: dict[Reason, str] = {}  # of the first rejection for each reason
        self.refusal = ""
        self.is_cut_short = False
        self._count = 0
        name = config.model.kind
        self.engine = Engine({name: config}, self._reject, None, logging.warning)
        self.stream = self.engine.streams[name]
        self.stream.observer = self
        self._deadline = clock.process_time() + _MOST_CPU_SECONDS

    def run(self, survey: Survey, log: Path | None) -> Self:
        try:
            if log and str(log) != "-" and log.is_file():
                replay_log(self.engine, log, survey.stated, lambda _: self._check())
            elif survey.messages:
                self._hear(survey)
            else:
                self._replay_copy(survey)
        except _Enough:
            self.is_cut_short = True
        except UserError as error:
            self.refusal = str(error)
        return self

    @property
    def never_warmed_up(self) -> bool:
        """Whether there were samples, and the whole input was too few of them for any device."""
        if not self.times or self.is_cut_short:
            return False
        return all(message["status"] == "warming_up" for message in self.engine.estimates())

    def sample(
        self, device: str, model: Model, time: float, values: Sequence[float], usable: bool
    ) -> None:
        self._check()
        self._count += 1
        if usable:
            self.times.setdefault(device, []).append(time)

    def interrupt(self, device: str) -> None:
        """One step across a break does not move the median interval."""

    def _hear(self, survey: Survey) -> None:
        for number, (topic, payload, stamp) in enumerate(survey.messages):
            self._check()
            arrival = NominalArrival(number) if stamp is None else stamp
            if topic is None:
                self.stream.handle("", payload, arrival)
            else:
                self.engine.handle(topic, payload, arrival)
        self.engine.flush()

    def _replay_copy(self, survey: Survey) -> None:
        """A pipe cannot be read twice."""
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "input.csv")
            with copy.open("w", encoding="utf-8", errors="replace", newline="") as file:
                writer = csv.DictWriter(file, survey.fields)
                writer.writeheader()
                writer.writerows(row.values for row in survey.rows)
            try:
                replay_log(self.engine, copy, survey.stated._replace(encoding="utf-8"))
            except UserError as error:
                raise UserError(str(error).removeprefix(f"{copy}: ")) from None

    def _reject(self, rejection: Rejection) -> None:
        self.details.setdefault(rejection.reason, rejection.detail)

    def _check(self) -> None:
        if self._count >= _MOST_SAMPLES or clock.process_time() > self._deadline:
            raise _Enough
