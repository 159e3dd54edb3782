"""Reads ``run.json``, and the experiment that it holds, without opening the run's data."""

import json
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pynn_net.errors import PynnNetError, damaged
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.validation import validate
from pynn_net.schema.messages import problem_in_words
from pynn_net.schema.model_files import StoredFiles
from pynn_net.schema.phases import PHASES
from pynn_net.schema.protocol import plain_phases
from pynn_net.schema.values import parse_duration
from pynn_net.store import migrations
from pynn_net.store.data_files import StoredFile
from pynn_net.store.manifest import FORMAT_VERSION, MANIFEST, Manifest


def read_manifest(folder: Path) -> Manifest:
    """The manifest of the run in a folder, checked, and in today's format."""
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
        if contradiction := manifest.contradiction():
            raise damaged(path, contradiction)
        if not migrations.has_its_checksum(content):
            raise damaged(path, "its keys do not have the checksum that it was written with")
        return migrations.upgraded_manifest(manifest, content["format_version"])
    except ValidationError as failure:
        error = failure.errors()[0]
        problem = problem_in_words(error).partition(". ")[0].rstrip(".")
        raise damaged(path, f"{'.'.join(map(str, error['loc']))}: {problem}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None


def experiment_table(folder: Path, manifest: Manifest) -> dict[str, Any]:
    """A run's experiment as plain tables, which need no NESTML to read."""
    try:
        table = tomllib.loads(manifest.experiment)
        stated = (
            table["seed"],
            parse_duration(table["model"]["dt"]),
            len(plain_phases(PHASES.validate_python(table["phases"]))),
        )
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder / MANIFEST, f"experiment: {error}") from None
    if stated != (manifest.seed, manifest.dt, len(manifest.phases)):
        raise damaged(folder / MANIFEST, "its seed, dt or phases are not those of its experiment")
    return table


def stored_experiment(folder: Path, manifest: Manifest) -> Experiment:
    """A run's experiment with its own equations, whatever has become of the original files."""
    table = experiment_table(folder, manifest)
    return validate(table, str(folder / MANIFEST), StoredFiles(manifest.models, folder))


def manifest_and_passing_files(folder: Path) -> tuple[Manifest, dict[str, StoredFile]]:
    """A run's manifest, and the files that its next checkpoint would remove, held open."""
    manifest = read_manifest(folder)
    while True:
        if not manifest.snapshots:
            raise PynnNetError(
                f"{folder} is unfinished, and has no checkpoint yet. Wait for one or, if the run "
                "has stopped, start it again with `pynn-net resume`."
            )
        passing = set()
        if not manifest.finished and manifest.checkpoint is not None:
            passing = {manifest.weight_files[-1], manifest.checkpoint_file}
        try:
            pinned = {x: StoredFile(folder / x, manifest.checksums.get(x), True) for x in passing}
            for name in sorted(manifest.files() - passing):
                (folder / name).stat()
        except (FileNotFoundError, NotADirectoryError) as error:
            before, manifest = manifest, read_manifest(folder)
            if manifest == before:
                raise damaged(Path(error.filename), "it is missing") from None
        else:
            return manifest, pinned
