"""``run.json``. Replacing it, in one rename, is what makes newly written files part of a run."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Self

from pydantic import BaseModel, Field

from pynn_net.circuit.layout import PopulationFacts
from pynn_net.circuit.synapse_lists import ProjectionFacts
from pynn_net.experiment.rests import PhaseSpan
from pynn_net.schema.values import Text

FORMAT_VERSION = 4

MANIFEST = "run.json"
EXPERIMENT = "experiment.toml"
NETWORK = "network.h5"
WIRING = "wiring.h5"

# The keys that say what the data is. The others are for people to read.
CHECKED_KEYS = (
    *("finished", "dt", "step", "segments", "snapshots", "checkpoint", "phases", "seed"),
    *("backend", "generator", "has_spikes", "has_weights", "experiment", "models", "checksums"),
    *("origin", "populations", "projections", "mean_blocks", "phases_begun"),
    *("forked_at", "checkpoints_at_step", "before"),
)


def data_files(kind: str, steps: Iterable[int]) -> list[str]:
    """The names of the files in one of a run's folders. The second for a step ends in ``-2``."""
    seen: Counter[int] = Counter()
    names = []
    for step in steps:
        seen[step] += 1
        names.append(f"{kind}/{step:010d}{f'-{seen[step]}' if seen[step] > 1 else ''}.h5")
    return names


def lack_of_exact_state(backend: str, has_stock_models: bool = False) -> str | None:
    """Why such a run could not go on exactly from a checkpoint; None if it could."""
    if backend != "nest":
        return f"its back end, '{backend}', keeps no exact state"
    if has_stock_models:
        return "code from NESTML's stock generator keeps no exact state"
    return None


class Origin(BaseModel):
    """The run whose weights this one started from."""

    folder: Text
    time: float  # of those weights, in ms
    sha256: str  # of the network at that time, as in `weights.source`
    finished: bool
    seeds: list[int]  # of that run, and of those that it goes back to


class Extent(BaseModel):
    """What a run is meant to do and how far it has come: all that adding phases changes."""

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

    @property
    def snapshot_steps(self) -> list[int]:
        """The steps of all stored weights, which end with those of the last checkpoint."""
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
    """The content of ``run.json``; ``docs/stored-runs.md`` describes its keys."""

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
    projections: list[ProjectionFacts] = []  # which no added phase changes
    mean_blocks: list[str] = []  # the first columns of the recorded means
    origin: Origin | None = None
    forked_at: float | None = None  # the ms at which a fork's own phases begin
    checksums: dict[str, str] = {}  # the SHA-256 of each file
    before: EarlierExtent | None = None  # kept until the command that adds phases has ended

    def files(self) -> set[str]:
        names = super().files() | (self.before.files() if self.before else set())
        return names | {NETWORK} | ({WIRING} & self.checksums.keys())

    def as_it_was_before(self) -> Self:
        """A copy without the unfinished phases that were added last."""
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
        return lack_of_exact_state(self.backend, self.generator == "stock")

    @property
    def was_simulated(self) -> bool:
        """Whether the run comes from its experiment, and not from an import or a script."""
        return self.backend not in ("imported", "captured")

    def as_file(self) -> bytes:
        content = {"format_version": FORMAT_VERSION} | self.model_dump(mode="json")
        content["checksum"] = checksum_of_keys(content)
        return json.dumps(content, indent=1, ensure_ascii=False).encode()

    def contradiction(self) -> str | None:
        """How the keys contradict each other, if they do. Only this shows an edit in old runs."""
        end = round(self.phases[-1].stop / self.dt) if self.phases else -1
        if not 0 <= self.step <= end or (self.finished and self.step < end):
            return f"step is {self.step}, but the phases end at step {end}"
        if self.checkpoint not in (None, self.step):
            return f"step is {self.step}, but the checkpoint is at {self.checkpoint}"
        for key, steps in (("segments", self.segments), ("snapshots", self.snapshots)):
            if steps != sorted(steps) or not all(0 <= x <= self.step for x in steps):
                return f"{key} do not rise from 0 to step"
        if self.snapshots and (self.snapshots[0] != 0 or self.segments[-1:] != [self.step]):
            return "the snapshot at 0 or the segment at step is not listed"
        return None


def checksum_of_keys(content: dict[str, Any], keys: Sequence[str] = CHECKED_KEYS) -> str:
    """The SHA-256 of those keys of ``run.json`` that say what the data is."""
    checked = [content.get(key) for key in keys]
    return hashlib.sha256(json.dumps(checked, sort_keys=True).encode()).hexdigest()
