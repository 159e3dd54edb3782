"""Makes a stored run the beginning of a longer one, in its own folder or in a new one.

Wherever the process is killed, the folder holds a run: the old one, or the new one unfinished.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.circuit.synapses import ProjectionFacts, Synapses
from pynn_net.description.model_files import PARSED_MODELS
from pynn_net.description.values import format_duration
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.store import manifest as names
from pynn_net.store.checkpoint import LongList
from pynn_net.store.files import StoredFile
from pynn_net.store.manifest import EarlierExtent, atomic_file, read_manifest
from pynn_net.store.reader import Run
from pynn_net.store.synapses import StoredProjection, write_wiring
from pynn_net.store.writer import RunWriter, described, epochs_in, share
from pynn_net.text import readable

# What a fork does not take from its parent's manifest.
_OF_THE_FORK = {"created", "checksums", "before"}


def lengthen(run: Run, experiment: Experiment) -> None:
    """The caller holds the folder's lock, here and for a fork."""
    writer = RunWriter(run.folder, run.manifest)
    added = (span for span in spans(experiment) if span.index >= len(run.manifest.phases))
    epochs = epochs_in(added, experiment, run.layout)
    with run.file(names.NETWORK).opened() as file:
        stored = file["stimuli"][:]
    # A killed attempt may have left later ones.
    earlier = stored[stored[:, 0] < round(run.manifest.phases[-1].stop / run.dt)]
    if len(epochs) or len(earlier) < len(stored):
        writer.write_network(experiment, run.layout, np.vstack([earlier, epochs]))
    _Projections(run, experiment, writer).bring_up_to_date(keeps_old=True)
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
    with atomic_file(folder / names.MANIFEST) as file:
        file.write(manifest.as_file())


def fork(run: Run, experiment: Experiment, folder: Path) -> None:
    """Until its last moment the new run has no checkpoint, and the fork must be repeated."""
    parent = run.manifest
    facts: dict[str, Any] = {"versions": {}, "origin": parent.origin, "forked_at": run.duration}
    writer = RunWriter.begin(
        folder, experiment, run.layout, parent.backend, None, run.folder, **facts
    )
    for name in parent.files() - {names.NETWORK}:
        share(run.folder / name, folder / name)
    _Projections(run, experiment, writer).bring_up_to_date(keeps_old=False)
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


class _Projections:
    """The paper's synapses from one population are one projection while they have one rule.

    A new phase that sets ``rules.E->E.a_plus`` splits it, for the time before that phase too.
    """

    def __init__(self, run: Run, experiment: Experiment, writer: RunWriter) -> None:
        self._run, self._writer = run, writer
        self._wanted = [each.facts for each in experiment.circuit.projections.values()]
        self._wholes: dict[str, StoredProjection] = {
            facts.name: next(x for x in run.projections.values() if x.facts.overlaps(facts))
            for facts in self._wanted
        }
        self._parts = [each for each in self._wanted if each.name not in run.projections]

    def bring_up_to_date(self, keeps_old: bool) -> None:
        """With ``keeps_old``, each file also suits the old manifest, until that is replaced."""
        run, split = self._run, {self._wholes[each.name].name for each in self._parts}
        dropped = () if keeps_old else split
        for snapshot, name in enumerate(run.manifest.weight_files if self._parts else ()):
            with (stored := run.file(name)).opened() as file:
                has_lists = split <= file.keys()  # a matrix of formats 1 and 2 serves any parts
            if has_lists:
                weights = {each.name: self._weights(each, snapshot) for each in self._parts}
                self._writer.amend(name, stored, weights, dropped)
        if self._parts and run.manifest.format_version > 1:
            name = run.manifest.checkpoint_file
            state = {key: x for each in self._parts for key, x in self._rule_state(each).items()}
            self._writer.amend(name, run.file(name), state, dropped)
        if self._parts or not run.manifest.has_wiring:
            old = [run.projections[name].facts for name in split if keeps_old]
            self._wholes |= {each.name: run.projections[each.name] for each in old}
            with self._writer.new_file(names.WIRING) as file:
                for facts in (*self._wanted, *old):
                    write_wiring(file, facts, run.layout, self._pieces(facts, -1))

    def _pieces(self, facts: ProjectionFacts, snapshot: int) -> Iterator[Synapses]:
        is_target = self._run.layout.mask_of(facts.post)
        for piece in self._wholes[facts.name].pieces(snapshot):
            yield piece.chosen(is_target[piece.targets])

    def _weights(self, facts: ProjectionFacts, snapshot: int) -> LongList:
        count = sum(len(piece.weights) for piece in self._pieces(facts, snapshot))
        return LongList(count, (piece.weights for piece in self._pieces(facts, snapshot)))

    def _rule_state(self, facts: ProjectionFacts) -> dict[str, np.ndarray]:
        whole, layout = self._wholes[facts.name], self._run.layout
        is_target = layout.mask_of(facts.post)
        return self._run.last_checkpoint().of_a_part(
            whole.name,
            facts.name,
            has_target=is_target[layout.neurons_of(whole.facts.post)],
            has_synapse=lambda: is_target[whole.targets],
        )
