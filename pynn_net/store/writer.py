"""Writing a run. What is added becomes part of it at the next ``commit``."""

import contextlib
import datetime
import importlib.metadata
import os
import platform
import shutil
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from pynn_net import __version__
from pynn_net.circuit.groups import recorded_blocks
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.listing import listed
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment, PortableFiles
from pynn_net.experiment.rests import timed_phases
from pynn_net.experiment.timeline import Span, spans, stimuli
from pynn_net.schema.model_files import PARSED_MODELS, STORED_FOLDER
from pynn_net.store import manifest as names
from pynn_net.store.checkpoint import LongList, NetworkState
from pynn_net.store.folder import remove_run_files
from pynn_net.store.manifest import FORMAT_VERSION, Manifest
from pynn_net.store.opening import read_manifest
from pynn_net.store.projections import write_wiring
from pynn_net.system.files import atomic_write, checksum
from pynn_net.system.hdf5 import new_hdf5
from pynn_net.system.text import readable

SEGMENT_BYTES = 2_000_000


class RunWriter:
    """Writes the files of one run. The caller holds the folder's lock."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest.model_copy(deep=True)
        self._pending: dict[str, list[np.ndarray]] = defaultdict(list)
        self._pending_bytes = 0
        self._clocks = time.monotonic(), time.process_time()

    @classmethod
    def begin(
        cls,
        folder: Path,
        experiment: Experiment,
        layout: Layout,
        backend: str,
        epochs: np.ndarray | None = None,
        parent: Path | None = None,
        **facts: Any,
    ) -> Self:
        """Start a run at time 0, in place of any that the folder holds.

        ``epochs`` are its stimuli as for ``write_network``, if they are not the experiment's.
        A fork shares the lists and matrices that the folder of its ``parent`` has.
        """
        files = experiment.with_its_files()
        facts.setdefault("projections", [x.facts for x in experiment.circuit.bundles])
        manifest = Manifest(
            dt=experiment.model.dt,
            seed=experiment.seed,
            backend=backend,
            created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            populations=list(layout.populations),
            mean_blocks=recorded_blocks(layout),
            **(described(experiment, files) | facts),
        )
        writer, replaced = cls(folder, manifest), _model_copies(folder)
        write_tables(folder, files, parent)  # before the manifest, which names them
        # Before all else, so that the folder is known as a run whenever the process is killed.
        writer._write_manifest()
        remove_run_files(folder, keep=set(files.arrays), only_data=False)
        for path in replaced:
            path.unlink()
        writer._write_copies(experiment, overwrite_models=True)
        if epochs is None:
            epochs = epochs_in(spans(experiment), experiment, layout)
        writer.write_network(experiment, layout, epochs)
        return writer

    def write_network(self, experiment: Experiment, layout: Layout, epochs: np.ndarray) -> None:
        """Write the neurons, and the start, stop and memory of each stimulus in ``epochs``."""
        traces = experiment.record.traces
        arrays = {
            "kinds": layout.kinds,
            "memories": layout.memories,
            "eta": layout.eta,
            "stimuli": epochs,
            "voltage_neurons": traces.get("v", np.empty(0, int)),
        }
        arrays |= {f"state_neurons/{x}": y for x, y in traces.items() if x != "v"}
        arrays |= {f"values/{name}": x for name, x in layout.values.items() if name != "eta"}
        arrays |= {} if layout.positions is None else {"positions": layout.positions}
        self._write_arrays(names.NETWORK, arrays)

    def go_on_with(self, experiment: Experiment, /, **facts: Any) -> None:
        """Make the run an unfinished one of this experiment, which starts as its own does."""
        write_tables(self.folder, files := experiment.with_its_files())
        changes = facts | described(experiment, files) | {"finished": False}
        self.manifest = self.manifest.model_copy(update=changes)
        for name in self.manifest.files() - self.manifest.checksums.keys():
            self.manifest.checksums[name] = checksum(self.folder / name)
        self._write_manifest()
        self._write_copies(experiment, overwrite_models=False)

    def add(self, **arrays: np.ndarray) -> None:
        """Queue rows for the datasets of the activity files."""
        for name, rows in arrays.items():
            self._pending[name].append(rows)
            self._pending_bytes += rows.nbytes + 200

    def spill(self, step: int, always: bool = False) -> None:
        """Move queued rows, which must be complete up to ``step``, to disk once they are many."""
        if self._pending and (always or self._pending_bytes > SEGMENT_BYTES):
            arrays = {name: np.concatenate(parts) for name, parts in self._pending.items()}
            self._write_arrays(_next_file("activity", self.manifest.segments, step), arrays)
            self.manifest.segments.append(step)
            self._pending.clear()
            self._pending_bytes = 0

    def write_wiring(self, layout: Layout, synapses: Mapping[str, Iterable[Synapses]]) -> None:
        """Write which synapses there are, once, from the pieces of each projection by name."""
        with self.new_file(names.WIRING) as file:
            for facts in self.manifest.projections:
                write_wiring(file, facts, layout, synapses[facts.name])

    def write_weights(self, step: int, weights: Mapping[str, LongList], is_snapshot: bool) -> None:
        """Write the weights of each projection, in the order of its wiring."""
        self._write_arrays(_next_file("weights", self.manifest.snapshots, step), weights)
        if is_snapshot:
            self.manifest.snapshots.append(step)

    def add_notes(self, notes: list[str]) -> None:
        self.manifest.notes += [x for x in map(readable, notes) if x not in self.manifest.notes]

    def add_seconds(self, seconds: dict[str, float]) -> None:
        for account, more in seconds.items():
            self.manifest.seconds[account] = self.manifest.seconds.get(account, 0) + more

    def commit(self, step: int, state: NetworkState | None, finished: bool) -> None:
        """Make all that was written part of the run. With ``state`` it can go on from here."""
        self.spill(step, always=True)
        manifest = self.manifest
        earlier = [step] * manifest.checkpoints_at_step * (manifest.checkpoint == step)
        if state is not None:
            arrays: dict[str, Any] = {**state.arrays, **state.lists}
            self._write_arrays(_next_file("checkpoints", earlier, step), arrays)
            manifest.checkpoint, manifest.checkpoints_at_step = step, len(earlier) + 1
        before, self._clocks = self._clocks, (time.monotonic(), time.process_time())
        manifest.wall_seconds += self._clocks[0] - before[0]
        manifest.cpu_seconds += self._clocks[1] - before[1]
        manifest.step, manifest.finished, manifest.phases_begun = step, finished, None
        self._drop_unlisted_files()

    def keep_added_phases(self) -> None:
        """Give up the way back to where the run was before phases were added."""
        self.manifest.before = None
        self._drop_unlisted_files()

    def take_back(self) -> None:
        """Return to where the run was before the unfinished phases that were added last."""
        self.manifest = self.manifest.as_it_was_before()
        self._drop_unlisted_files()
        with atomic_write(self.folder / names.EXPERIMENT) as file:
            file.write(self.manifest.experiment.encode())

    def _drop_unlisted_files(self) -> None:
        """Write the manifest, and then remove the data that it no longer lists."""
        kept = self.manifest.files()
        self.manifest.checksums = {x: y for x, y in self.manifest.checksums.items() if x in kept}
        self._write_manifest()
        remove_run_files(self.folder, keep=kept, only_data=True)

    def _write_manifest(self) -> None:
        with atomic_write(self.folder / names.MANIFEST) as file:
            file.write(self.manifest.as_file())

    def _write_copies(self, experiment: Experiment, overwrite_models: bool) -> None:
        """Write the experiment and its models as files that run it again."""
        for name, text in {
            names.EXPERIMENT: self.manifest.experiment,
            **self.manifest.models,
        }.items():
            if overwrite_models or name == names.EXPERIMENT or not (self.folder / name).exists():
                with atomic_write(self.folder / name) as file:
                    file.write(text.encode())
        if overwrite_models or not (self.folder / PARSED_MODELS).exists():
            with atomic_write(self.folder / PARSED_MODELS) as file:
                file.write(experiment.parsed_models())

    def _write_arrays(self, name: str, arrays: Mapping[str, np.ndarray | LongList]) -> None:
        with self.new_file(name) as file:
            _write_datasets(file, arrays)

    @contextlib.contextmanager
    def new_file(self, name: str) -> Iterator[h5py.File]:
        """Give a new HDF5 file. One that replaces another must suit the present ``run.json``."""
        if self.manifest.checksums.pop(name, None):
            self._write_manifest()
        with atomic_write(self.folder / name) as raw:
            with new_hdf5(raw) as file:
                file.attrs["format_version"] = FORMAT_VERSION
                yield file
            self.manifest.checksums[name] = checksum(raw)


def _next_file(kind: str, steps: list[int], step: int) -> str:
    """The name of a new file for a step, after those for the ``steps`` that have one."""
    return names.data_files(kind, [step] * (steps.count(step) + 1))[-1]


def write_tables(folder: Path, files: PortableFiles, parent: Path | None = None) -> None:
    """Store an experiment's lists and matrices, or share those that the ``parent`` folder has."""
    for name, content in files.arrays.items():
        if _holds(folder / name, content):
            continue
        if parent and _holds(parent / name, content):
            share(parent / name, folder / name)
            continue
        with atomic_write(folder / name) as file:
            file.write(content)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def share(source: Path, target: Path) -> None:
    """Give one run another's file, as a hard link if possible, which takes no room.

    That is safe, since a run replaces its files and edits none.
    """
    target.parent.mkdir(exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        with source.open("rb") as old, atomic_write(target) as new:
            shutil.copyfileobj(old, new)


def _write_datasets(file: h5py.File, arrays: Mapping[str, np.ndarray | LongList]) -> None:
    for key, array in arrays.items():
        if not isinstance(array, LongList):
            file[key] = array
            continue
        dataset, first = file.create_dataset(key, (array.length,), float), 0
        for piece in array.pieces:
            dataset[first : first + len(piece)] = piece
            first += len(piece)


def trace_datasets(steps: np.ndarray, traces: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Recorded state variables, each as [step, neuron], under their names in an activity file."""
    arrays = {}
    for name, values in traces.items():
        arrays["voltage_steps" if name == "v" else "state_steps"] = steps
        arrays["voltage" if name == "v" else f"state/{name}"] = values
    return arrays


def epochs_in(chosen: Iterable[Span], experiment: Experiment, layout: Layout) -> np.ndarray:
    """The start, the stop and the memory of each stimulus."""
    found = (each for span in chosen for each in stimuli(span, experiment, layout))
    return np.array([(x.start, x.stop, x.memory) for x in found], np.int64).reshape(-1, 3)


def package_versions(*packages: str) -> dict[str, str]:
    versions = {"python": platform.python_version(), "pynn-net": __version__}
    for package in ("numpy", "scipy", "h5py", *packages):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def described(experiment: Experiment, files: PortableFiles) -> dict[str, Any]:
    """The keys of the manifest that follow from an experiment."""
    return {
        "experiment": files.toml,
        "models": files.models,
        "parameters": listed(experiment.circuit, files.models),
        "phases": timed_phases(experiment),
    }


def _model_copies(folder: Path) -> list[Path]:
    """The copies of NESTML files that the folder's run has written, and nobody has edited."""
    try:
        texts = {text.encode() for text in read_manifest(folder).models.values()}
    except PynnNetError:
        return []
    return [path for path in folder.glob(f"{STORED_FOLDER}/*.nestml") if path.read_bytes() in texts]
