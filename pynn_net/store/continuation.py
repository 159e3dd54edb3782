"""Makes a stored run the beginning of a longer one, in its own folder or in a new one.

Wherever the process is killed, the folder holds a run: the old one, or the new one unfinished.
"""

from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.schema.model_files import PARSED_MODELS
from pynn_net.schema.values import format_duration
from pynn_net.store import manifest as names
from pynn_net.store.data_files import StoredFile
from pynn_net.store.manifest import EarlierExtent
from pynn_net.store.opening import read_manifest
from pynn_net.store.run import Run
from pynn_net.store.writer import RunWriter, described, epochs_in, share
from pynn_net.system.files import atomic_write
from pynn_net.system.text import readable

# What a fork does not take from its parent's manifest.
_OF_THE_FORK = {"created", "checksums", "before"}


def lengthen(run: Run, experiment: Experiment) -> None:
    """Give a run the further phases of an experiment. The caller holds the folder's lock."""
    writer = RunWriter(run.folder, run.manifest)
    added = (span for span in spans(experiment) if span.index >= len(run.manifest.phases))
    epochs = epochs_in(added, experiment, run.layout)
    with run.file(names.NETWORK).opened() as file:
        stored = file["stimuli"][:]
    # A killed attempt may have left later ones.
    earlier = stored[stored[:, 0] < round(run.manifest.phases[-1].stop / run.dt)]
    if len(epochs) or len(earlier) < len(stored):
        writer.write_network(experiment, run.layout, np.vstack([earlier, epochs]))
    _add_wiring(run, writer)
    before = None if run.finished else run.manifest.before
    if before is None and experiment.phases != run.experiment.phases:
        keys = dict(run.manifest) | described(run.experiment, run.experiment.with_its_files())
        before = EarlierExtent.model_validate(keys | {"was_finished": run.finished})
    writer.go_on_with(experiment, phases_begun=_phases_begun(run), before=before)


def take_back(folder: Path) -> None:
    """Drop the unfinished phases that were added last, and all that was stored of them."""
    RunWriter(folder, read_manifest(folder)).take_back()


def keep_added_phases(folder: Path) -> None:
    """Record that the command which added phases has ended, so that the next one adds its own."""
    if (manifest := read_manifest(folder)).before:
        RunWriter(folder, manifest).keep_added_phases()


def copy(run: Run, folder: Path) -> None:
    """Keep a finished run as it is now in a second folder, which shares its files."""
    folder.mkdir(parents=True, exist_ok=True)
    manifest = run.manifest
    others = [*run.folder.glob("arrays/*.np[yz]"), *run.folder.glob(PARSED_MODELS)]
    for name in (*manifest.files(), *(str(path.relative_to(run.folder)) for path in others)):
        (folder / name).unlink(missing_ok=True)
        share(run.folder / name, folder / name)
    for name in (names.NETWORK, manifest.checkpoint_file, manifest.weight_files[-1]):
        StoredFile(folder / name, manifest.checksums.get(name)).check()
    with atomic_write(folder / names.MANIFEST) as file:
        file.write(manifest.as_file())


def fork(run: Run, experiment: Experiment, folder: Path) -> None:
    """Make a folder an unfinished run of the experiment, which has the parent's past.

    The caller holds the folder's lock. The new run gets its checkpoint last, so a fork that is
    stopped meanwhile must be repeated.
    """
    parent = run.manifest
    facts: dict[str, Any] = {"versions": {}, "origin": parent.origin, "forked_at": run.duration}
    facts["projections"] = parent.projections
    writer = RunWriter.begin(
        folder, experiment, run.layout, parent.backend, None, run.folder, **facts
    )
    for name in parent.files() - {names.NETWORK}:
        share(run.folder / name, folder / name)
    _add_wiring(run, writer)
    facts = {key: value for key, value in parent if key not in _OF_THE_FORK}
    note = f"Forked from {run.folder.resolve()} at {format_duration(run.duration)}."
    facts |= {
        "checksums": parent.checksums | writer.manifest.checksums,
        "notes": [*parent.notes, readable(note)],
        "phases_begun": _phases_begun(run),
        "forked_at": run.duration,
    }
    writer.go_on_with(experiment, **facts)


def _phases_begun(run: Run) -> int:
    return run.manifest.phases_begun or len(run.manifest.phases)


def _add_wiring(run: Run, writer: RunWriter) -> None:
    """Write ``wiring.h5`` for a run that has been stored without it."""
    if names.WIRING not in run.manifest.files():
        writer.write_wiring(run.layout, {x: each.pieces(0) for x, each in run.projections.items()})
