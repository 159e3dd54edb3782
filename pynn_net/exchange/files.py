"""What the importers and exporters share."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment, PortableFiles
from pynn_net.store.checkpoint import LongList
from pynn_net.store.folder import claimed
from pynn_net.store.writer import RunWriter, package_versions
from pynn_net.system.locks import NoLocks, take_lock

_SPIKES_PER_SEGMENT = 250_000
_SCRATCH_PREFIX, _LOCK, _CONTENT = ".export-", "lock", "unfinished-export"

UNKNOWN_STIMULI = np.empty((0, 3), np.int64)


@contextlib.contextmanager
def new_path(out: Path) -> Iterator[Path]:
    """A scratch path that becomes ``out`` only if all goes well."""
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise PynnNetError(f"{out} exists, and an export never overwrites. Choose another --out.")
    out.parent.mkdir(parents=True, exist_ok=True)
    place = out.resolve()
    _remove_scratch_of_killed_exports(place.parent)
    try:
        with tempfile.TemporaryDirectory(dir=place.parent, prefix=_SCRATCH_PREFIX) as scratch:
            lock = None
            with contextlib.suppress(NoLocks):
                lock = take_lock(Path(scratch, _LOCK), seconds=10)
            try:
                (content := Path(scratch, _CONTENT)).mkdir()
                yield content / place.name
                (content / place.name).replace(out)
            finally:
                if lock:
                    lock.release()
    except OSError as error:
        raise PynnNetError(
            f"Writing to {out} failed: {error.strerror or error}. Make room, or choose another "
            "--out. Nothing of the export is left, and the run is unchanged."
        ) from None


def _remove_scratch_of_killed_exports(folder: Path) -> None:
    """Remove the scratch folders that have content but whose lock nobody holds."""
    for content in folder.glob(f"{_SCRATCH_PREFIX}*/{_CONTENT}"):
        with contextlib.suppress(OSError, NoLocks):
            if lock := take_lock(content.with_name(_LOCK)):
                shutil.rmtree(content.parent, ignore_errors=True)
                lock.release()


def portable(experiment: Experiment) -> PortableFiles:
    """An experiment's files, less the path of any earlier run, which means nothing elsewhere."""
    weights = experiment.weights.model_copy(
        update=dict.fromkeys(("from_run", "from_time", "without", "source"))
    )
    return experiment.model_copy(update={"weights": weights}).with_its_files()


def by_projection(
    weights: np.ndarray, experiment: Experiment, layout: Layout
) -> dict[str, Synapses]:
    """The synapses of a [pre, post] matrix, which has NaN where there is none."""
    synapses = {}
    for name, each in experiment.circuit.bundled.projections.items():
        pre, post = map(layout.neurons_of, (each.pre, each.post))
        synapses[name] = Synapses.of_matrix(pre, post, weights[np.ix_(pre, post)])
    return synapses


def store_import(
    out: Path,
    force: bool,
    experiment: Experiment,
    layout: Layout,
    spikes: tuple[np.ndarray, np.ndarray],
    snapshots: Iterable[tuple[int, dict[str, Synapses]]],
    stimuli: np.ndarray | None,
    backend: str = "imported",
    series: Mapping[str, np.ndarray] | None = None,
    **facts: Any,
) -> None:
    """Store spikes as (steps, neurons), and (step, synapses by projection) up to the end.

    ``stimuli`` has rows of start, stop and memory, or is None for those of the experiment.
    ``series`` has more datasets for the activity files.
    """
    with claimed(out, force):
        facts["versions"] = package_versions()
        writer = RunWriter.begin(out, experiment, layout, backend, stimuli, **facts)
        for end, synapses in snapshots:
            if end == 0:
                writer.write_wiring(layout, {name: [each] for name, each in synapses.items()})
            weights = {x: LongList(len(y.weights), [y.weights]) for x, y in synapses.items()}
            writer.write_weights(end, weights, is_snapshot=True)
        order = np.lexsort(spikes[::-1])
        steps, neurons = (column[order].astype(np.int32) for column in spikes)
        first = 0
        writer.add(**series or {})  # all in one file, which the spikes then share
        cuts = [] if series else steps[_SPIKES_PER_SEGMENT::_SPIKES_PER_SEGMENT]
        for step in np.unique([*cuts, end]):
            last = np.searchsorted(steps, step, "right")
            writer.add(spike_steps=steps[first:last], spike_neurons=neurons[first:last])
            writer.spill(int(step), always=True)
            first = int(last)
        writer.commit(end, None, finished=end == experiment.total_steps)
