"""``run.json``. Replacing it, in one rename, is what makes newly written files part of a run."""

import contextlib
import hashlib
import itertools
import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Self

from pydantic import BaseModel, Field, ValidationError

from pynn_net.circuit import paper
from pynn_net.circuit.layout import PopulationFacts
from pynn_net.circuit.synapses import ProjectionFacts
from pynn_net.description.model_files import StoredFiles, format_1_texts
from pynn_net.description.tables import Network
from pynn_net.description.values import Text, parse_duration
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.files import validate
from pynn_net.experiment.rests import PhaseSpan
from pynn_net.validation import problem_in_words

FORMAT_VERSION = 4

MANIFEST = "run.json"
EXPERIMENT = "experiment.toml"
NETWORK = "network.h5"
WIRING = "wiring.h5"
PARTIAL_SUFFIX = ".part"
_NOTE_OF_A_FORK = re.compile(r"Forked from .* at ([\d.]+(?:ms|s|h))\.", re.S)

# The keys that say what the data is. The others are for people to read.
_CHECKED_KEYS = (
    *("finished", "dt", "step", "segments", "snapshots", "checkpoint", "phases", "seed"),
    *("backend", "generator", "has_spikes", "has_weights", "experiment", "models", "checksums"),
    *("origin", "populations", "projections", "mean_blocks", "phases_begun"),
)
_CHECKED_SINCE_FORMAT_4 = ("forked_at", "checkpoints_at_step", "before")


def data_files(kind: str, steps: Iterable[int]) -> list[str]:
    """The names of the files in one of a run's folders. The second for a step ends in ``-2``."""
    seen: Counter[int] = Counter()
    names = []
    for step in steps:
        seen[step] += 1
        names.append(f"{kind}/{step:010d}{f'-{seen[step]}' if seen[step] > 1 else ''}.h5")
    return names


class Origin(BaseModel):
    """The run whose weights this one started from."""

    folder: Text
    time: float  # of those weights, in ms
    sha256: str  # of the network at that time, as in `weights.source`
    finished: bool
    seeds: list[int]  # of that run, and of those that it goes back to


class Extent(BaseModel):
    """What a run is meant to do and how far it has come: all that adding phases changes."""

    format_version: int = FORMAT_VERSION
    step: int = 0
    # A step is listed again if phases that were added there have changed the weights at once.
    segments: list[int] = []
    snapshots: list[int] = []
    checkpoint: int | None = None
    checkpoints_at_step: int = 1
    phases: list[PhaseSpan]
    # Once phases are added, and until the next checkpoint: how many there were. What the new ones
    # do at once is not in the checkpoint, though it happens at its step.
    phases_begun: int | None = None
    experiment: str
    parameters: dict[str, Any] = {}  # for people to read; they follow from the experiment
    projections: list[ProjectionFacts] = []

    @property
    def snapshot_steps(self) -> list[int]:
        """Those of all stored weights, which end with the weights of the last checkpoint."""
        return self.snapshots + [self.step] * (self.snapshots[-1:] != [self.step])

    @property
    def weight_files(self) -> list[str]:
        return data_files("weights", self.snapshot_steps)

    @property
    def segment_files(self) -> list[str]:
        return data_files("activity", self.segments)

    @property
    def checkpoint_file(self) -> str:
        return data_files("checkpoints", [self.step] * self.checkpoints_at_step)[-1]

    def files(self) -> set[str]:
        if self.checkpoint is None:
            return {*self.segment_files, *data_files("weights", self.snapshots)}
        return {*self.segment_files, *self.weight_files, self.checkpoint_file}


class EarlierExtent(Extent):
    """What a run was before phases were added to it."""

    was_finished: bool


class Manifest(Extent):
    finished: bool = False
    dt: float = Field(gt=0)
    seed: int
    backend: str
    generator: str = "tuned"
    versions: dict[str, str]
    created: str
    wall_seconds: float = 0.0
    cpu_seconds: float = 0.0  # of the first rank
    seconds: dict[str, float] = {}  # parts of the wall time, by what they were spent on
    has_spikes: bool = True
    has_weights: bool = True
    notes: list[Text] = []
    models: dict[str, str] = {}  # the NESTML texts, by the paths that the experiment has for them
    populations: list[PopulationFacts] = []
    mean_blocks: list[str] = []  # the first columns of the recorded means
    origin: Origin | None = None
    forked_at: float | None = None  # the ms at which a fork's own phases begin
    checksums: dict[str, str] = {}  # the SHA-256 of each file; release 1.0.0 kept none
    before: EarlierExtent | None = None  # kept until the command that adds phases has ended

    def files(self) -> set[str]:
        names = super().files() | (self.before.files() if self.before else set())
        return names | {NETWORK} | ({WIRING} if self.has_wiring else set())

    def as_it_was_before(self) -> Self:
        """Without the unfinished phases that were added last."""
        assert self.before
        keys = dict(self.before, before=None)
        keys["finished"] = keys.pop("was_finished")
        return self.model_copy(update=keys, deep=True)

    @property
    def has_unfinished_addition(self) -> bool:
        return self.before is not None and not self.finished

    @property
    def lack_of_exact_state(self) -> str | None:
        """Why a run cannot go on from this one's checkpoint, if it cannot."""
        if self.backend != "nest":
            return f"its back end, '{self.backend}', keeps no exact state"
        if self.generator == "stock":
            return "code from NESTML's stock generator keeps no exact state"
        return None

    @property
    def was_simulated(self) -> bool:
        """From its experiment, and not imported or captured from a script."""
        return self.backend not in ("imported", "captured")

    @property
    def has_wiring(self) -> bool:
        """A run of format 1 or 2 gets that file when it is resumed."""
        return self.format_version > 2

    def as_file(self) -> bytes:
        content = self.model_dump(mode="json")
        content["checksum"] = _checksum(content)
        return json.dumps(content, indent=1, ensure_ascii=False).encode()

    def contradiction(self) -> str | None:
        """Between its own keys, which in a run without checksums is all that shows an edit."""
        end = round(self.phases[-1].stop / self.dt) if self.phases else -1
        if not 0 <= self.step <= end or (self.finished and self.step < end):
            return f"step is {self.step}, but the phases end at step {end}"
        if self.checkpoint not in (None, self.step):
            return f"step is {self.step}, but the checkpoint is at {self.checkpoint}"
        for key, steps in (("segments", self.segments), ("snapshots", self.snapshots)):
            if steps != sorted(steps if self.format_version > 3 else set(steps)) or not all(
                0 <= x <= self.step for x in steps
            ):
                return f"{key} do not rise from 0 to step"
        if self.snapshots and (self.snapshots[0] != 0 or self.segments[-1:] != [self.step]):
            return "the snapshot at 0 or the segment at step is not listed"
        return None


def _checksum(content: dict[str, Any]) -> str:
    keys = _CHECKED_KEYS + (_CHECKED_SINCE_FORMAT_4 if content["format_version"] > 3 else ())
    checked = [content.get(key) for key in keys]
    return hashlib.sha256(json.dumps(checked, sort_keys=True).encode()).hexdigest()


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not folder.is_dir():
        raise PynnNetError(f"{folder}: no such folder. Name the folder that a run was stored in.")
    if not path.is_file():
        raise PynnNetError(
            f"{folder} is not a stored run: it has no {MANIFEST}. Name a run's folder."
        )
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise PynnNetError(
                f"{path}: format_version is {content['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade pynn-net."
            )
        manifest = Manifest.model_validate(content)
    except ValidationError as failure:
        error = failure.errors()[0]
        problem = problem_in_words(error).partition(". ")[0].rstrip(".")
        raise damaged(path, f"{'.'.join(map(str, error['loc']))}: {problem}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    if contradiction := manifest.contradiction():
        raise damaged(path, contradiction)
    if {"checksum", "checksums"} & content.keys() and content.get("checksum") != _checksum(content):
        raise damaged(path, "its keys do not have the checksum that it was written with")
    if manifest.forked_at is None:  # release 1.1.0 said so only in a note
        times = (found[1] for found in map(_NOTE_OF_A_FORK.fullmatch, manifest.notes) if found)
        manifest.forked_at = max(map(parse_duration, times), default=None)
    return manifest if manifest.format_version > 2 else _with_the_paper_circuit(manifest, folder)


def _with_the_paper_circuit(manifest: Manifest, folder: Path) -> Manifest:
    """Formats 1 and 2 could hold no other, and so do not describe it."""
    try:
        network = Network.model_validate(experiment_table(folder, manifest)["network"])
        rules = manifest.parameters.get("rules") if manifest.format_version == 2 else None
        names = [rule["block"] for rule in rules] if rules else [f"{x}->all" for x in paper.NAMES]
        manifest.projections = list(map(paper.projection_facts, names))
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder / MANIFEST, f"its network or its rules: {error!r:.80}") from None
    manifest.populations = list(paper.population_facts(network.counts))
    pairs = itertools.product(paper.NAMES, "EI", ("within", "between"))
    manifest.mean_blocks = ["{}->{} {}".format(*each) for each in pairs]
    return manifest


def experiment_table(folder: Path, manifest: Manifest) -> dict[str, Any]:
    """As plain TOML, which needs no NESTML to read."""
    try:
        table = tomllib.loads(manifest.experiment)
        stated = table["seed"], parse_duration(table["model"]["dt"]), len(table["phases"])
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder / MANIFEST, f"experiment: {error}") from None
    if stated != (manifest.seed, manifest.dt, len(manifest.phases)):
        raise damaged(folder / MANIFEST, "its seed, dt or phases are not those of its experiment")
    return upgraded(table, manifest.format_version)


def upgraded(table: dict[str, Any], format_version: int) -> dict[str, Any]:
    """The experiment of a run or an export, with what its format took for granted written out."""
    for projection in table.get("projections", {}).values() if format_version < 4 else ():
        projection.setdefault("counted", True)
    return table


def stored_experiment(folder: Path, manifest: Manifest) -> Experiment:
    """With the run's own equations, whatever has become of the files that it was started from."""
    table = experiment_table(folder, manifest)
    return validate(table, str(folder / MANIFEST), model_files(folder, manifest))


def model_files(folder: Path, manifest: Manifest) -> StoredFiles:
    return StoredFiles(manifest.models if manifest.format_version > 1 else format_1_texts(), folder)


def damaged(path: Path, cause: object) -> PynnNetError:
    return PynnNetError(f"{path} is damaged ({cause}). Restore it from a copy, or run again.")


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A file that appears under its name only once it is whole and on disk."""
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    try:
        path.parent.mkdir(exist_ok=True)
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        _sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot, and nor can every file system
        directory = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)
