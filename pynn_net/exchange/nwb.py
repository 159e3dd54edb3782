"""NWB files, for analysis with the tools of experimental neuroscience. Times there are in s."""

import datetime
import io
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.analysis import detect_recalls
from pynn_net.circuit.listing import listed
from pynn_net.equations.definition import WEIGHT
from pynn_net.errors import not_installed
from pynn_net.exchange.files import new_path, portable
from pynn_net.experiment.rests import rests
from pynn_net.store.projections import StoredProjection
from pynn_net.store.run import FollowedSynapses, Run
from pynn_net.system.hdf5 import new_hdf5

try:
    import pynwb
    from hdmf.common import DynamicTable, VectorData, VectorIndex
    from hdmf.data_utils import DataChunkIterator
    from pynwb.epoch import TimeIntervals
    from pynwb.file import Subject
    from pynwb.misc import Units
except ImportError:
    raise not_installed("NWB export", "nwb") from None

FORMAT_VERSION = 4
_MOST_NEURONS_OF_A_SPARSE_MATRIX, _DENSE_FROM = 2000, 0.1

Columns = dict[str, tuple[str, Any]]  # name: (description, data)


def export(run: Run, out: Path) -> None:
    with new_path(out) as path:
        file = _new_file(run)
        file.units = _units(run)
        starts, stops = run.stimulus_times.T
        driven = {"memory": ("the memory driven, or -1 for other neurons", run.stimulus_memories)}
        if shown := run.presentations:
            items = [shown[x].item if x in shown else -1 for x in range(len(starts))]
            driven["item"] = "the number of the pattern shown, or -1", np.array(items)
            driven["label"] = "its label, or the memory", np.array(run.stimulus_labels, object)
        _add_intervals(file, "stimuli", "When neurons were driven.", starts, stops, driven)
        silences = run.silences
        order = np.argsort(silences.starts, kind="stable")
        order = order[silences.starts[order] < run.duration]
        silent = silences.starts[order], silences.stops[order].clip(max=run.duration)
        whose = {"unit": ("the neuron whose spikes were withheld", silences.neurons[order])}
        _add_intervals(file, "silences", "When a neuron was silenced.", *silent, whose)
        phases = [phase for phase in run.phases if phase.stop > phase.start]
        for phase in phases:
            file.add_epoch(
                phase.start / 1000, phase.stop / 1000, [phase.kind, *filter(None, [phase.name])]
            )
        if run.manifest.has_spikes and (resting := rests(run.phases)):
            _add_recalls(file, [detect_recalls(run, *each) for each in resting])
        module = file.create_processing_module("misc", "Synaptic weights.")
        for table in _weight_tables(run):
            module.add(table)
        for name, followed in run.synapse_state.items():
            module.add(_followed(name, followed))
        with path.open("w+b") as raw, new_hdf5(raw) as hdf5:
            pynwb.NWBHDF5IO(file=hdf5, mode="w").write(file)


def _new_file(run: Run) -> pynwb.NWBFile:
    protocol, models, arrays = portable(run.experiment)
    provenance = {
        "format_version": FORMAT_VERSION,
        "seed": run.seed,
        "backend": run.manifest.backend,
        "finished": run.finished,
        "versions": run.versions,
        "notes": run.manifest.notes,
        "generator": run.manifest.generator,
        "parameters": listed(run.experiment.circuit, models),
        "models": models,
    }
    file = pynwb.NWBFile(  # without keywords, on which Neo's reader fails
        session_description=run.experiment.title or run.experiment.name,
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.datetime.fromisoformat(run.manifest.created),
        experiment_description="A simulated spiking network with plastic synapses.",
        related_publications="doi:10.1371/journal.pcbi.1012973",
        protocol=protocol,
        notes=json.dumps(provenance),
        subject=Subject(
            subject_id="network", description="A simulated network; no animal.", sex="U"
        ),
    )
    for path, content in arrays.items():
        _add_table(file, path, np.load(io.BytesIO(content)))
    return file


def _add_table(file: pynwb.NWBFile, path: str, arrays: Any) -> None:
    """Add a table of numbers. A sparse matrix, or drives with times, become several arrays."""
    name, text = Path(path).stem, f"The numbers that the protocol names as {path}."
    if isinstance(arrays, np.ndarray):
        file.add_scratch(arrays, name=name, description=text)
        return
    for part in (each for each in arrays if arrays[each].ndim):
        file.add_scratch(arrays[part], name=f"{name}_{part}", description=text)


def _vectors(columns: Columns) -> list[Any]:
    return [
        VectorData(name=name, description=text, data=data) for name, (text, data) in columns.items()
    ]


def _times_alive(run: Run, neuron: int) -> np.ndarray:
    """Rows of start and stop in ms. A neuron that is silenced throughout has one of no length."""
    silences = run.silences.annotation(neuron, run.duration).get("silences", [])
    intervals = np.concatenate([[0], np.ravel(silences), [run.duration]]).reshape(-1, 2)
    lasting = intervals[intervals[:, 0] < intervals[:, 1]]
    return lasting if len(lasting) else intervals[:1]


def _units(run: Run) -> Units:
    size = len(run.kinds)
    order = np.argsort(run.spike_neurons, kind="stable")
    populations = [run.layout.populations[kind] for kind in run.kinds]
    living = [_times_alive(run, neuron) for neuron in range(size)]
    coordinates: Any = [] if run.positions is None else run.positions.T
    times, observed, memories, *others = _vectors(
        {
            "spike_times": ("spike times", run.spike_times[order] / 1000),
            "obs_intervals": ("when the neuron was not silenced", np.concatenate(living) / 1000),
            "memory": ("the memories that the neuron belongs to", np.nonzero(run.memories.T)[1]),
            "kind": ("the neuron's population", [each.name for each in populations]),
            "role": ("excitatory or inhibitory", [each.role for each in populations]),
            "eta": ("excitability; NaN for a neuron that has none", run.eta),
            **{
                f"parameter_{x}": (f"the neuron's own {x}", y)
                for x, y in run.parameters.items()
                if x != "eta"
            },
            **{
                x: ("a coordinate; NaN for a neuron without", y)
                for x, y in zip("xyz", coordinates, strict=False)
            },
        }
    )
    ragged = (
        (times, np.bincount(run.spike_neurons, minlength=size)),
        (observed, list(map(len, living))),
        (memories, run.memories.sum(axis=0)),
    )
    indices = [
        VectorIndex(name=f"{column.name}_index", data=np.cumsum(counts), target=column)
        for column, counts in ragged
    ]
    columns = [times, observed, memories, *indices, *others]
    return Units(
        name="units",
        description="The neurons.",
        id=np.arange(size),
        columns=columns,
        resolution=run.dt / 1000,
    )


def _add_intervals(file: Any, name: str, text: str, starts: Any, stops: Any, more: Columns) -> None:
    if len(starts):
        times = {"start_time": ("start", starts / 1000), "stop_time": ("stop", stops / 1000)}
        file.add_time_intervals(
            TimeIntervals(name=name, description=text, columns=_vectors(times | more))
        )


def _add_recalls(file: Any, of_rests: list[Any]) -> None:
    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(recalls, field) for recalls in of_rests])

    descriptions = {
        "memory": "the memory recalled, or -1 for the hubs alone",
        "share": "of the memory's neurons, in the fullest window",
        "hub_share": "of the hubs, in that window; NaN if there are none",
        "overlaps": "whether another memory was recalled at the same time",
    }
    text = "Moments at rest when more of a memory's neurons fire in 200 ms than by chance."
    columns = {field: (description, joined(field)) for field, description in descriptions.items()}
    _add_intervals(file, "recalls", text, joined("start"), joined("stop"), columns)


def _weight_tables(run: Run) -> Iterator[DynamicTable]:
    """The weights as matrices unless those are mostly empty, and as lists where needed."""
    size, projections = len(run.kinds), list(run.projections.values())
    has_matrices = (
        size <= _MOST_NEURONS_OF_A_SPARSE_MATRIX
        or sum(map(len, projections)) >= _DENSE_FROM * size**2
    )
    yield _snapshots(run, has_matrices)
    families = [each.facts.family for each in projections]
    for number, projection in enumerate(projections):
        is_in_a_matrix = has_matrices and families.count(projection.facts.family) > 1
        if len(projection) and not is_in_a_matrix:
            yield _synapses(projection, number)


def _synapses(projection: StoredProjection, number: int) -> DynamicTable:
    columns: Columns = {
        "source": ("the presynaptic unit", projection.sources),
        "target": ("the postsynaptic unit", projection.targets),
        "delay": ("in s", projection.delays / 1000),
        "weights": (
            "signed, at each time of weight_snapshots",
            np.column_stack(list(projection.weights)),
        ),
    }
    return DynamicTable(
        name=f"projection_{number}",
        description=f"The synapses of {projection.name}.",
        id=np.arange(len(projection)),
        columns=_vectors(columns),
    )


def _followed(variable: str, synapses: FollowedSynapses) -> pynwb.TimeSeries:
    pairs = json.dumps(synapses.pairs.tolist())
    what = "Signed weights" if variable == WEIGHT else f"The rule's {variable}"
    return pynwb.TimeSeries(
        name="followed_synapses" + f"_{variable}" * (variable != WEIGHT),
        description=f"{what}, with a column for each of these [pre, post] pairs: {pairs}",
        data=synapses.values,
        unit="n.a.",
        rate=1000 / (synapses.times[1] if len(synapses.times) > 1 else np.inf),
    )


def _snapshots(run: Run, has_matrices: bool) -> DynamicTable:
    count, size = len(run.weights), len(run.kinds)
    columns: Columns = {"time": ("of the snapshot", run.snapshot_times / 1000)}
    if has_matrices:
        matrices = DataChunkIterator(
            iter(run.weights), maxshape=(count, size, size), dtype=np.dtype(float)
        )
        columns["weights"] = ("signed, [post, pre], NaN where there is no synapse", matrices)
    return DynamicTable(
        name="weight_snapshots",
        description="The weight matrix over time.",
        id=np.arange(count),
        columns=_vectors(columns),
    )
