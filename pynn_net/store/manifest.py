"""``run.json``. Replacing it, in one rename, is what makes newly written files part of a run."""

import contextlib
import json
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import BaseModel, Field, ValidationError

from pynn_net.description.experiment import Experiment
from pynn_net.description.files import validate
from pynn_net.description.model_files import StoredFiles, format_1_texts
from pynn_net.errors import PynnNetError
from pynn_net.validation import problem_in_words

FORMAT_VERSION = 2

MANIFEST = "run.json"
EXPERIMENT = "experiment.toml"
NETWORK = "network.h5"
PARTIAL_SUFFIX = ".part"


def segment_file(last_step: int) -> str:
    return f"activity/{last_step:010d}.h5"


def weights_file(step: int) -> str:
    return f"weights/{step:010d}.h5"


def checkpoint_file(step: int) -> str:
    return f"checkpoints/{step:010d}.h5"


class PhaseSpan(BaseModel):
    """One phase of a run; times are in ms."""

    kind: str
    start: float
    stop: float


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    finished: bool = False
    dt: float = Field(gt=0)
    step: int = 0
    segments: list[int] = []
    snapshots: list[int] = []
    checkpoint: int | None = None
    phases: list[PhaseSpan]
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
    notes: list[str] = []
    parameters: dict[str, Any] = {}  # for people to read; they follow from the next two
    experiment: str
    models: dict[str, str] = {}  # the NESTML texts, by the paths that the experiment has for them

    def files(self) -> set[str]:
        names = {*map(segment_file, self.segments), *map(weights_file, self.snapshots)}
        if self.checkpoint is not None:
            names |= {checkpoint_file(self.checkpoint), weights_file(self.checkpoint)}
        return names | {NETWORK}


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
        return Manifest.model_validate(content)
    except ValidationError as failure:
        error = failure.errors()[0]
        problem = problem_in_words(error).partition(". ")[0].rstrip(".")
        raise damaged(path, f"{'.'.join(map(str, error['loc']))}: {problem}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None


def stored_experiment(folder: Path, manifest: Manifest) -> Experiment:
    """With the run's own equations, whatever has become of the files that it was started from."""
    try:
        table = tomllib.loads(manifest.experiment)
    except tomllib.TOMLDecodeError as error:
        raise damaged(folder / MANIFEST, f"experiment: {error}") from None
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
        directory = os.open(path.parent, os.O_RDONLY)
        with contextlib.suppress(OSError):  # not every file system can sync a folder
            os.fsync(directory)
        os.close(directory)
    finally:
        partial.unlink(missing_ok=True)
