"""What a script's Populations and Projections are and have recorded, as plain data.

Under MPI every rank makes the same calls, and only the first gets the whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyNN import common
from pyNN.space import Line

from pynn_net.backends.pynn.own_projection import OwnProjection
from pynn_net.backends.pynn.populations import CellsMixin, is_nestml, parts_of, whole_of
from pynn_net.backends.pynn.projections import AnyProjection
from pynn_net.equations.definition import Definition
from pynn_net.equations.rule import Rule
from pynn_net.errors import PynnNetError, wrong_kind
from pynn_net.system import ranks

_FROM_OUR_SIMULATOR = "Make it with a simulator from pynn_net.get_simulator."
_COLUMNS = ("sources", "targets", "first_weights", "weights", "delays")


class CellSelection(NamedTuple):
    """A Population, or a view of one."""

    whole: Any
    indices: np.ndarray  # in the whole
    label: str


class Signal(NamedTuple):
    indices: np.ndarray
    every: int  # steps
    values: np.ndarray  # [time, cell], from time 0


@dataclass(frozen=True)
class WholePopulation:
    """A Population as plain data, with a value for each cell, in ms, mV, pA, nS and pF."""

    type_name: str
    neuron: Definition | None  # None for one of PyNN's own types
    parameters: dict[str, np.ndarray]
    initial: dict[str, np.ndarray]
    positions: np.ndarray | None  # [cell, coordinate], if the script has chosen them
    spikes: dict[int, np.ndarray]  # the times of each recorded cell
    signals: dict[str, Signal]


@dataclass(frozen=True)
class ProjectionState:
    """A Projection as plain data. Sources and targets count through the parts of each side."""

    label: str
    pre: list[CellSelection]
    post: list[CellSelection]
    receptor: str
    rule: Rule | None
    foreign_rule: str  # the name of one of PyNN's plastic types, whose first weights are unknown
    counted: bool | None
    normalise_every: int  # in steps, or 0
    normalise_by: str
    modulators: dict[str, list[CellSelection]]
    sources: np.ndarray
    targets: np.ndarray
    first_weights: np.ndarray
    weights: np.ndarray
    delays: np.ndarray  # in ms


class Clock(NamedTuple):
    dt: float
    step: int
    generator: str


def parts(cells: Any, argument: str) -> list[CellSelection]:
    """The selections of cells that make up a Population, a view or an Assembly."""
    if not all(isinstance(each, CellsMixin) for each in parts_of(cells)) or isinstance(cells, list):
        is_foreign = isinstance(cells, common.BasePopulation | common.Assembly)
        advice = _FROM_OUR_SIMULATOR if is_foreign else ""
        raise wrong_kind(argument, cells, "a Population, a view or an Assembly", advice)
    for each in parts_of(cells):
        each.check_current()
    return [CellSelection(whole_of(x), x.indices_in_whole, str(x.label)) for x in parts_of(cells)]


def clock_of(part: CellSelection) -> Clock:
    state = part.whole._own_simulator.state
    return Clock(state.dt, state.step, getattr(state, "generator", "auto"))


def stimuli_of(part: CellSelection) -> Iterator[tuple[int, int, list[CellSelection] | None]]:
    """The first and last step of each stimulus in a network, and the cells that it drives.

    Those are None for spike sources, which are taken to reach every cell.
    """
    state = part.whole._own_simulator.state
    for source in state.current_sources:
        targets = [CellSelection(whole, indices, "") for whole, indices in source.targets()]
        yield from ((start, stop, targets) for start, stop, _ in source.drives.pulses(state.step))
    for whole in state.populations:
        for start, stop, is_driven in whole.own.pulses():
            cells = (
                [CellSelection(whole, np.flatnonzero(is_driven), "")] if is_nestml(whole) else None
            )
            yield start, stop, cells


def whole_population(population: Any) -> WholePopulation:
    neuron = population.celltype.definition if is_nestml(population) else None
    segment = population.get_data().segments[-1]
    for each in (*segment.spiketrains, *segment.analogsignals)[:1]:
        if each.t_start > 0:
            raise PynnNetError(
                f"The recordings of {population.label} start at {float(each.t_start):g} ms, and a "
                "run starts at 0. Call record before the first run, and clear nothing."
            )
    dt, signals = population._own_simulator.state.dt, {}
    for each in segment.analogsignals:
        scale = neuron.recordable[each.name].scale if neuron else 1.0
        every = round(float(each.sampling_period.rescale("ms")) / dt)
        indices = np.asarray(each.array_annotations["channel_index"], int)
        signals[each.name] = Signal(indices, every, each.magnitude * scale)
    is_placed = population.structure != Line()
    return WholePopulation(
        type_name=type(population.celltype).__name__,
        neuron=neuron,
        parameters={
            name: population.get(name, gather=True, simplify=False)
            for name in (neuron.parameters if neuron else ())
        },
        initial=population.own.initial if neuron else {},
        positions=population.positions.T if is_placed else None,
        spikes={
            int(train.annotations["source_index"]): train.magnitude  # PyNN's are in ms
            for train in segment.spiketrains
        },
        signals=signals,
    )


def projection_state(projection: Any, argument: str) -> ProjectionState:
    if not isinstance(projection, AnyProjection):
        advice = _FROM_OUR_SIMULATOR if isinstance(projection, common.Projection) else ""
        raise wrong_kind(argument, projection, "a Projection", advice)
    sides = {
        "label": str(projection.label),
        "pre": parts(projection.pre, argument),
        "post": parts(projection.post, argument),
        "receptor": projection.receptor_type,
        "modulators": {
            port: [part for each in cells for part in parts(each, argument)]
            for port, cells in projection._modulators.items()
        },
    }
    facts = _of_ours(projection) if isinstance(projection, OwnProjection) else _of_pynns(projection)
    return ProjectionState(**sides, **facts)


def _of_ours(projection: OwnProjection) -> dict[str, Any]:
    synapses = projection._synapses
    local = (
        *synapses.addresses(),
        projection.weights_at_time_0(),
        synapses.read("weight"),
        synapses.read("delay"),
    )
    columns = map(np.concatenate, zip(*(ranks.gather(local) or [local]), strict=True))
    rule = projection._rule and Rule(
        projection._rule, projection._shared, plastic=projection._learns, reads=projection._reads
    )
    part = synapses.parts_by_target()[0][0]
    normalising = ((x.every, x.by) for x in projection._state.normalisations if part in x.parts)
    every, by = next(normalising, (0, ""))
    return {
        "rule": rule,
        "foreign_rule": "",
        "counted": projection._counted,
        "normalise_every": every,
        "normalise_by": by,
        **dict(zip(_COLUMNS, columns, strict=True)),
    }


def _of_pynns(projection: Any) -> dict[str, Any]:
    rows = projection.get(["weight", "delay"], "list", gather=True)
    sources, targets, weights, delays = np.array(rows, float).reshape(-1, 4).T
    name = type(projection.synapse_type).__name__
    columns = sources.astype(int), targets.astype(int), weights, weights, delays
    return {
        "rule": None,
        "foreign_rule": "" if name == "StaticSynapse" else name,
        "counted": False,
        "normalise_every": 0,
        "normalise_by": "",
        **dict(zip(_COLUMNS, columns, strict=True)),
    }
