"""A stored run as other tools take it: a table for a notebook, a DataFrame and a Neo Block."""

import html
from typing import TYPE_CHECKING, Any

import numpy as np

from pynn_net.errors import PynnNetError, some_of
from pynn_net.schema.values import format_duration
from pynn_net.system.text import readable

if TYPE_CHECKING:
    from pynn_net.store.run import Run


def as_html(run: "Run", table: dict[str, Any]) -> str:
    """A short table of what the run holds. ``table`` has its experiment's tables."""
    cells = (
        f'<tr><th style="text-align: left">{html.escape(name)}</th>'
        f'<td style="text-align: left">{html.escape(readable(text))}</td></tr>'
        for name, text in _facts(run, table).items()
        if text
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(cells)}</table>'


def _facts(run: "Run", table: dict[str, Any]) -> dict[str, str]:
    sizes = (f"{len(neurons)} {name}" for name, neurons in run.populations.items())
    phases = [
        f"{x.name or x.kind} {format_duration(round(x.stop - x.start, 9))}".removesuffix(" 0s")
        for x in run.phases
    ]
    record = table.get("record", {})
    recorded = ["spikes"] if run.manifest.has_spikes else []
    recorded += [f"{len(run.weights)} snapshots"] if run.manifest.has_weights else []
    recorded += dict.fromkeys(["v"] * bool(record.get("voltage")) + [*record.get("state", ())])
    recorded += ["block means"] if record.get("block_means_every") else []
    recorded += ["single synapses"] if record.get("synapses") else []
    return {
        "run": str(run.folder),
        "experiment": table.get("title") or table.get("name", ""),
        "neurons": some_of(list(sizes)),
        "memories": str(len(run.memories)),
        "time": format_duration(run.duration) + ("" if run.finished else ", unfinished"),
        "phases": some_of(phases),
        "seed": ", then ".join(dict.fromkeys(str(x.seed) for x in run.spans))
        if run.manifest.was_simulated
        else "",
        "recorded": ", ".join(recorded),
        "notes": " ".join(run.manifest.notes),
    }


def as_data_frame(run: "Run", start: float, stop: float) -> Any:
    """The table that :meth:`pynn_net.Run.to_pandas` returns."""
    import pandas

    if not run.manifest.has_spikes:
        raise PynnNetError(f"{run.folder} has no record of spikes.")
    times, neurons = run.spikes(start, stop)
    memories = pandas.Series([tuple(np.flatnonzero(each).tolist()) for each in run.memories.T])
    population = pandas.Categorical.from_codes(run.kinds[neurons], list(run.populations))
    columns = {"time": times, "neuron": neurons, "population": population}
    return pandas.DataFrame(columns | {"memories": memories.to_numpy()[neurons]})


def as_neo(run: "Run") -> Any:
    """The Block that :meth:`pynn_net.Run.to_neo` returns."""
    import neo
    import quantities as pq

    from pynn_net.equations.neo_units import neo_unit
    from pynn_net.system.neo_trains import set_trains, spike_trains

    segment = neo.Segment()
    order = np.argsort(run.spike_neurons, kind="stable")
    ends = np.cumsum(np.bincount(run.spike_neurons, minlength=len(run.eta)))
    times = np.split(run.spike_times[order], ends[:-1])
    annotations = (
        {
            "source_index": neuron,
            "kind": run.layout.populations[kind].name,
            "role": run.layout.populations[kind].role,
            "memories": np.flatnonzero(run.memories[:, neuron]).tolist(),
            "eta": float(run.eta[neuron]),
            **run.silences.annotation(neuron, run.duration),
        }
        for neuron, kind in enumerate(run.kinds)
    )
    set_trains(segment, spike_trains(zip(times, annotations, strict=True), 0.0, run.duration))
    starts, stops = run.stimulus_times.T * pq.ms
    labels = run.stimulus_memories.astype(str)
    what = {"shown": np.array(run.stimulus_labels, str)}
    segment.epochs.append(
        neo.Epoch(starts, stops - starts, labels, name="stimuli", array_annotations=what)
    )
    starts, stops = np.array([(each.start, each.stop) for each in run.phases]).T * pq.ms
    labels = np.array([each.name or each.kind for each in run.phases])
    what = {"kind": np.array([each.kind for each in run.phases])}
    segment.epochs.append(
        neo.Epoch(starts, stops - starts, labels, name="phases", array_annotations=what)
    )
    for name, trace in run.state.items():
        population = run.layout.populations[run.kinds[trace.neurons[0]]].name
        variable = run.experiment.circuit.populations[population].neuron.recordable[name]
        signal = neo.AnalogSignal(
            trace.values / variable.scale,
            units=neo_unit(variable),
            sampling_period=round(np.diff(trace.times[:2]).max(initial=run.dt), 9) * pq.ms,
            name=name,
            array_annotations={"channel_index": trace.neurons},
        )
        segment.analogsignals.append(signal)
    block = neo.Block(name=run.experiment.name, seed=run.seed)
    block.segments.append(segment)
    return block
