"""Writing a run. What is added becomes part of it at the next ``commit``."""

import contextlib
import datetime
import importlib.metadata
import platform
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from pynn_net import __version__
from pynn_net.description.experiment import Experiment
from pynn_net.description.layout import Layout
from pynn_net.description.model_files import STORED_FOLDER
from pynn_net.description.timeline import spans, stimuli
from pynn_net.description.values import format_duration
from pynn_net.errors import PynnNetError
from pynn_net.hdf5 import new_hdf5
from pynn_net.store import manifest as names
from pynn_net.store.checkpoint import Matrix, NetworkState
from pynn_net.store.files import as_selection, checksum_of
from pynn_net.store.folder import remove_run_files
from pynn_net.store.manifest import FORMAT_VERSION, Manifest, PhaseSpan, atomic_file, read_manifest
from pynn_net.text import readable

SEGMENT_BYTES = 2_000_000

WeightRows = Iterable[tuple[np.ndarray, np.ndarray]]  # presynaptic neurons, and their weights


class RunWriter:
    """The caller holds the folder's lock."""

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
        keep_stimuli: bool = True,
        **facts: Any,
    ) -> Self:
        """Start a run at time 0, in place of any that the folder holds."""
        manifest = Manifest(
            dt=experiment.model.dt,
            seed=experiment.seed,
            backend=backend,
            created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            **(_described(experiment) | facts),
        )
        writer, replaced = cls(folder, manifest), _model_copies(folder)
        # First of all, so that the folder is known as a run whenever the process is killed.
        writer._write_manifest()
        remove_run_files(folder, keep=set(), only_data=False)
        for path in replaced:
            path.unlink()
        writer._write_copies(overwrite_models=True)
        epochs = [
            (stimulus.start, stimulus.stop, stimulus.memory)
            for span in spans(experiment)
            for stimulus in stimuli(span, experiment, layout)
            if keep_stimuli
        ]
        arrays = {
            "kinds": layout.kinds,
            "memories": layout.memories,
            "eta": layout.eta,
            "stimuli": np.array(epochs, np.int64).reshape(-1, 3),
            "voltage_neurons": experiment.record.traces.get("v", np.empty(0, int)),
        }
        arrays |= {f"state_neurons/{x}": y for x, y in experiment.record.traces.items() if x != "v"}
        writer._write_arrays(names.NETWORK, arrays)
        return writer

    def take_over(self, experiment: Experiment, versions: dict[str, str]) -> None:
        """Go on with a stored run, whose experiment may have grown longer."""
        if others := versions.items() - self.manifest.versions.items():
            time = format_duration(self.manifest.step * self.manifest.dt)
            named = ", ".join(f"{name} {version}" for name, version in sorted(others))
            self.manifest.notes.append(f"Resumed at {time} with {named}.")
        for name in self.manifest.files() - self.manifest.checksums.keys():
            with (self.folder / name).open("rb") as file:
                self.manifest.checksums[name] = checksum_of(file)
        self.manifest = self.manifest.model_copy(
            update=_described(experiment) | {"finished": False}
        )
        self._write_manifest()
        self._write_copies(overwrite_models=False)

    def add(self, **arrays: np.ndarray) -> None:
        """Queue rows for the datasets of the activity files."""
        for name, rows in arrays.items():
            self._pending[name].append(rows)
            self._pending_bytes += rows.nbytes + 200

    def spill(self, step: int, always: bool = False) -> None:
        """Move queued rows, which must be complete up to ``step``, to disk once they are many."""
        if self._pending and (always or self._pending_bytes > SEGMENT_BYTES):
            arrays = {name: np.concatenate(parts) for name, parts in self._pending.items()}
            self._write_arrays(names.segment_file(step), arrays)
            self.manifest.segments.append(step)
            self._pending.clear()
            self._pending_bytes = 0

    def write_weights(self, step: int, size: int, rows: WeightRows, is_snapshot: bool) -> None:
        with self._hdf5(names.weights_file(step)) as file:
            dataset = file.create_dataset("pre_by_post", (size, size), float)
            for pre, weights in rows:
                dataset[as_selection(pre)] = weights
        if is_snapshot:
            self.manifest.snapshots.append(step)

    def add_note(self, note: str | None) -> None:
        if note and readable(note) not in self.manifest.notes:
            self.manifest.notes.append(readable(note))

    def add_seconds(self, seconds: dict[str, float]) -> None:
        for account, more in seconds.items():
            self.manifest.seconds[account] = self.manifest.seconds.get(account, 0) + more

    def commit(self, step: int, state: NetworkState | None, finished: bool) -> None:
        """With ``state``, and weights written for this step, the run can go on from here."""
        self.spill(step, always=True)
        if state is not None:
            self._write_arrays(names.checkpoint_file(step), state.arrays, state.matrices)
            self.manifest.checkpoint = step
        before, self._clocks = self._clocks, (time.monotonic(), time.process_time())
        self.manifest.wall_seconds += self._clocks[0] - before[0]
        self.manifest.cpu_seconds += self._clocks[1] - before[1]
        self.manifest.step, self.manifest.finished = step, finished
        kept = self.manifest.files()
        self.manifest.checksums = {x: y for x, y in self.manifest.checksums.items() if x in kept}
        self._write_manifest()
        remove_run_files(self.folder, keep=kept, only_data=True)

    def _write_manifest(self) -> None:
        with atomic_file(self.folder / names.MANIFEST) as file:
            file.write(self.manifest.as_file())

    def _write_copies(self, overwrite_models: bool) -> None:
        """Of what the manifest holds, as files that run the experiment again."""
        for name, text in {
            names.EXPERIMENT: self.manifest.experiment,
            **self.manifest.models,
        }.items():
            if overwrite_models or name == names.EXPERIMENT or not (self.folder / name).exists():
                with atomic_file(self.folder / name) as file:
                    file.write(text.encode())

    def _write_arrays(
        self, name: str, arrays: dict[str, np.ndarray], matrices: dict[str, Matrix] | None = None
    ) -> None:
        with self._hdf5(name) as file:
            for key, array in arrays.items():
                file[key] = array
            for key, (shape, pieces) in (matrices or {}).items():
                dataset, first = file.create_dataset(key, shape, float), 0
                for piece in pieces:
                    dataset[first : first + len(piece)] = piece
                    first += len(piece)

    @contextlib.contextmanager
    def _hdf5(self, name: str) -> Iterator[h5py.File]:
        with atomic_file(self.folder / name) as raw:
            with new_hdf5(raw) as file:
                file.attrs["format_version"] = FORMAT_VERSION
                yield file
            self.manifest.checksums[name] = checksum_of(raw)


def package_versions(*packages: str) -> dict[str, str]:
    versions = {"python": platform.python_version(), "pynn-net": __version__}
    for package in ("numpy", "scipy", "h5py", *packages):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def _described(experiment: Experiment) -> dict[str, Any]:
    dt = experiment.model.dt
    phases = [
        PhaseSpan(
            kind=span.phase.kind, start=round(span.start * dt, 9), stop=round(span.stop * dt, 9)
        )
        for span in spans(experiment)
    ]
    text, models = experiment.with_its_files()
    return {
        "format_version": FORMAT_VERSION,
        "experiment": text,
        "models": models,
        "parameters": experiment.equations.listed(models),
        "phases": phases,
    }


def _model_copies(folder: Path) -> list[Path]:
    """Those of the run that the folder holds, as far as nobody has edited them."""
    try:
        texts = {text.encode() for text in read_manifest(folder).models.values()}
    except PynnNetError:
        return []
    return [path for path in folder.glob(f"{STORED_FOLDER}/*.nestml") if path.read_bytes() in texts]
