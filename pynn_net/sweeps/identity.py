"""``sweep.json``: what a sweep's folder was begun with, to which every later command is held.

A sweep of forks also keeps its parent, as that was then, and all of its runs fork this copy.
"""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from pynn_net.errors import PynnNetError, damaged
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.validation import validate
from pynn_net.schema.model_files import StoredFiles
from pynn_net.schema.tables import WeightSource
from pynn_net.schema.values import format_duration
from pynn_net.simulation.start import network_digest
from pynn_net.store import continuation
from pynn_net.store.folder import holds_run
from pynn_net.store.run import Run, load
from pynn_net.store.writer import write_tables
from pynn_net.system.files import atomic_write

FORMAT_VERSION = 2  # of a sweep's folder; the first had no such file
FILE, PARENT = "sweep.json", "copy-of-parent"


class Identity(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    format_version: int = FORMAT_VERSION
    settings: dict[str, Any]  # the varied keys and the seed of the first run
    experiment: str  # of that run, as TOML
    models: dict[str, str]  # the NESTML texts, by the paths that the experiment has for them
    parent: WeightSource | None = None  # the time and the network at which the runs fork

    def experiment_in(self, folder: Path) -> Experiment:
        files = StoredFiles(self.models, folder)
        return validate(tomllib.loads(self.experiment), str(folder / FILE), files)

    def refuse_other_parent(self, folder: Path, parent: Run | None) -> None:
        """Refuse another parent than the sweep's own, and restore that one's copy if it is gone."""
        if _state_of(parent) == self.parent:
            if parent and not holds_run(folder / PARENT):
                continuation.copy(parent, folder / PARENT)
            return
        advice = f", or go on with --fork {folder / PARENT}" if self.parent else ""
        forked = (
            f"a run as it was at {format_duration(self.parent.time)}" if self.parent else "none"
        )
        raise PynnNetError(
            f"The sweep in {folder} forks {forked}, which differs from what is asked for now. "
            f"Choose another --out{advice}."
        )


def _state_of(parent: Run | None) -> WeightSource | None:
    if parent is None:
        return None
    keys = {"time": format_duration(parent.duration), "sha256": network_digest(parent, -1)}
    return WeightSource.model_validate(keys)


def read(folder: Path) -> Identity | None:
    if not (path := folder / FILE).is_file():
        return None
    try:
        identity = Identity.model_validate_json(path.read_bytes())
    except ValidationError as failure:
        raise damaged(path, failure.errors()[0]["msg"]) from None
    if identity.format_version > FORMAT_VERSION:
        raise PynnNetError(
            f"{path} is of a later format than this release reads. Upgrade pynn-net."
        )
    return identity


def write(
    folder: Path, experiment: Experiment, settings: dict[str, Any], parent: Run | None
) -> Identity | None:
    """Begin a sweep with its first run's experiment and settings. Returns what is now stored."""
    files = experiment.with_its_files()
    if parent and parent.folder.resolve() != (folder / PARENT).resolve():
        if holds_run(folder / PARENT) and _state_of(load(folder / PARENT)) not in (
            _state_of(parent),
            (known := read(folder)) and known.parent,
        ):
            raise PynnNetError(
                f"{folder / PARENT} holds a run that this sweep has not put there. Move it, or "
                "choose another --out."
            )
        continuation.copy(parent, folder / PARENT)
    write_tables(folder, files, folder / PARENT)
    identity = Identity(
        settings=settings, experiment=files.toml, models=files.models, parent=_state_of(parent)
    )
    with atomic_write(folder / FILE) as file:
        file.write(identity.model_dump_json(indent=1).encode())
    return read(folder)
