"""Lays a system out as the instructions and tables of kernels/equations/plant.h."""

import math
from collections.abc import Iterable

from driftline.kernels.records import CompiledPlant, StateRole
from driftline.models.equations.definition import Hidden, Prior
from driftline.models.equations.system import System
from driftline.models.expressions.operations import OPERATIONS

MOST_INSTRUCTIONS = 4000
_STATIONARY, _SWITCH = -2, 2  # as in plant.h

# No real plant obeys a built-in kind's equation to better than this part of its range. Without
# such a floor, simulated data would be fitted down to the rounding of their simulator.
_FINEST = 1.5e-4

_OPERATIONS = (*OPERATIONS, "table", "table_slope")

# Of the logarithm of a noise variance around what the data suggest: a factor of 20 in deviation.
_NOISE_PRIOR = Prior(6.0, -math.inf, math.inf)


def compile_system(system: System) -> CompiledPlant:
    graph, states, definition = system.graph, system.states, system.definition
    refinements = definition.refinements
    variables = [graph.variable("state", index) for index in range(len(states))]
    disturbed = [index for index, state in enumerate(states) if state.disturbed]
    sensors = len(system.readings)
    noises = sensors + len(disturbed)

    def with_slopes(node: int) -> list[int]:
        return [node, *(graph.derivative(node, variable) for variable in variables)]

    def variance(noise: int) -> int:
        # A parameter's unknown counts from zero, so the noises before them count up to it.
        return graph.apply("exp", graph.variable("unknown", noise - noises))

    slopes = [state.slope for state in states]
    jacobian = [entry for slope in slopes for entry in with_slopes(slope)[1:]]
    readings = [with_slopes(node) for node in system.readings]
    published = [with_slopes(node) for node in (system.published | system.conditions).values()]
    variances = [variance(sensor) for sensor in range(sensors)]
    disturbances = {index: sensors + place for place, index in enumerate(disturbed)}
    known = [refinements.hidden.get(state.name or "", Hidden()) for state in states]
    intensities = [
        variance(disturbances[index])
        if index in disturbances
        else graph.constant(own.patience and 1 / own.patience)
        for index, own in enumerate(known)
    ]

    program = _Program(system, noises)
    guides = [system.published[refinements.guide]] if refinements.guide else []
    varying = [slopes, jacobian, _flat([*readings, guides]), _flat(published), system.suspects]
    needed = graph.beneath([*_flat(varying), *variances, *intensities, *_flat(system.delays, 1)])
    steady = program.add_stage(node for node in needed if graph.kinds_in(node) <= {"unknown"})
    of_slopes = program.add_stage(graph.beneath(slopes), steady)
    program.add_stage(graph.beneath(jacobian), steady | of_slopes)
    for roots in varying[2:]:
        program.add_stage(graph.beneath(roots), steady)

    registers, names = program.registers_of, [state.name for state in states]
    counted = [system.parameters[name] for name in refinements.in_intervals]
    roles = dict.fromkeys(refinements.nuisances, 1) | dict.fromkeys(refinements.switches, _SWITCH)
    priors = [
        (*each.prior, *refinements.guessing.get(name, (0, 0, 0)), roles.get(name, 0))
        for name, each in definition.parameters.items()
    ]
    return CompiledPlant(
        noises=noises,
        linear=_is_linear(system, slopes, jacobian),
        centred=refinements.centred,
        kicks=refinements.kicks,
        wary=refinements.wary,
        finest=refinements.finest or _FINEST * refinements.wary,
        blends=refinements.blends,
        everyday=refinements.everyday,
        guide=sum(registers(guides)),
        refills=refinements.refills,
        pace=refinements.pace,
        creeping=refinements.creeping,
        echoes=refinements.echoes,
        registers=program.count,
        stage_start=program.stage_start,
        code=program.code,
        tables=graph.tables,
        slopes=registers(slopes),
        jacobian=registers(jacobian),
        disturbances=registers(intensities),
        readings=[registers(each) for each in readings],
        variances=registers(variances),
        published=[registers(each) for each in published],
        smooth=[name in definition.smooth for name in system.inputs],
        delays=[(index, *registers([time]), time in counted) for index, time in system.delays],
        suspects=[
            (names.index(suspect.state), register)
            for suspect, register in zip(
                refinements.suspects, registers(system.suspects), strict=True
            )
        ],
        roles=[
            StateRole(
                system.readings.index(variable) if variable in system.readings else -1,
                disturbances.get(index, _STATIONARY if known[index].stationary else -1),
                state.start,
                state.initial,
                -refinements.sizes.get(state.name or "", -state.scale),
                known[index].patience,
            )
            for index, (variable, state) in enumerate(zip(variables, states, strict=True))
        ],
        priors=[(*_NOISE_PRIOR, 0.0, 0.0, 0.0, 0.0)] * noises
        + [tuple(map(float, row)) for row in priors],
    )


def _flat(groups: Iterable[Iterable[int]], first: int = 0) -> list[int]:
    return [node for group in groups for node in list(group)[first:]]


def _is_linear(system: System, slopes: list[int], jacobian: list[int]) -> bool:
    """Whether one step of any length is exact: the Jacobian is steady and nothing switches."""
    graph = system.graph
    smooth = {graph.variable("input", system.inputs.index(n)) for n in system.definition.smooth}
    for node in graph.beneath(slopes):
        operation, _, _ = graph.entries[node]
        if operation in ("sign", "floor") and "state" in graph.kinds_in(node):
            return False
    steady = not any("state" in graph.kinds_in(entry) for entry in jacobian)
    return steady and smooth.isdisjoint(graph.beneath(jacobian))


class _Program:
    def __init__(self, system: System, noises: int) -> None:
        self._graph = system.graph
        self.code: list[tuple[int, int, int, int, float]] = []
        self.stage_start = [0]
        self._first = {"unknown": noises}
        self.count = noises + len(system.parameters)
        for kind, members in (
            ("state", system.states),
            ("input", system.inputs),
            ("delayed", system.delays),
        ):
            self._first[kind] = self.count
            self.count += len(members)
        self._registers: dict[int, int] = {}

    def registers_of(self, nodes: Iterable[int]) -> list[int]:
        return [self._registers[node] for node in nodes]

    def add_stage(
        self, nodes: Iterable[int], ready: frozenset[int] = frozenset()
    ) -> frozenset[int]:
        """Instructions for the nodes that are not `ready` by then; returns those nodes."""
        added = [node for node in nodes if node not in ready]
        for node in added:
            self._emit(node)
        self.stage_start.append(len(self.code))
        if len(self.code) > MOST_INSTRUCTIONS:
            raise ValueError(
                f"the plant and its derivatives need over {MOST_INSTRUCTIONS} operations"
            )
        return frozenset(added)

    def _emit(self, node: int) -> None:
        operation, arguments, value = self._graph.entries[node]
        if operation in self._first:
            self._registers[node] = self._first[operation] + int(value)
            return
        if node not in self._registers:
            self._registers[node] = self.count
            self.count += 1
        a, b, *_ = [*self.registers_of(arguments), 0, 0]
        if operation.startswith("table"):
            b = int(value)
        elif operation == "power":
            value = float(self._graph.value_of(arguments[1]) is None)  # whether the exponent varies
        self.code.append((_OPERATIONS.index(operation), self._registers[node], a, b, value))
