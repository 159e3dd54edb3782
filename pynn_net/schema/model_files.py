"""Where an experiment's NESTML files and arrays come from: the disk, or what a run holds."""

import functools
import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pynn_net import locations
from pynn_net.equations.defaults import DEFAULT_MODELS, default_sources
from pynn_net.equations.reading import Source
from pynn_net.errors import PynnNetError
from pynn_net.schema.numbers.formats import STORED_TABLE, read_binary, read_file
from pynn_net.schema.numbers.label_files import read_labels
from pynn_net.schema.numbers.labels import NumberTable, WantedShape
from pynn_net.system.files import checksum

STORED_FOLDER = "models"
PARSED_MODELS = "parsed_models.json"


def stored_path(stem: str) -> str:
    return f"{STORED_FOLDER}/{stem}.nestml"


def shipped_models() -> dict[str, Path]:
    """The NESTML files that an experiment can name without a path."""
    folders = (locations.MODELS, locations.EXAMPLES, locations.OTHER_LABS)
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.nestml"))}


class ModelFiles:
    """Reads the files that an experiment names."""

    def named(self, path: str, folder: str | None) -> Source:
        """The NESTML text of a path, or of a shipped model's name. ``folder`` has the defaults."""
        if path in DEFAULT_MODELS:
            return self.defaults(folder)[DEFAULT_MODELS.index(path)]
        if shipped := shipped_models().get(path):
            return Source.of_file(shipped, shipped.name)
        return Source.of_file(Path(path))

    def defaults(self, folder: str | None) -> list[Source]:
        return default_sources(None if folder is None else Path(folder))

    def table(self, path: str, wanted: WantedShape) -> NumberTable:
        if not Path(path).is_file():
            raise PynnNetError(f"{path}: no such file.")
        return _table_in(Path(path), checksum(Path(path)), wanted)

    def labels(self, path: str, count: int) -> list[int | str]:
        if not Path(path).is_file():
            raise PynnNetError(f"{path}: no such file.")
        return read_labels(Path(path), count)


@functools.lru_cache(16)
def _table_in(path: Path, content: str, wanted: WantedShape) -> NumberTable:
    """Read a table once for each ``content``, as a sweep names the same file for every run."""
    return read_file(path, wanted)


@dataclass(frozen=True)
class StoredFiles(ModelFiles):
    """The files that a run holds. No path leads outside its folder, whatever the run says."""

    texts: Mapping[str, str]
    owner: Path
    arrays: Mapping[str, bytes] = field(default_factory=dict)  # those that are not on the disk
    outside: Collection[str] = ()  # paths of other tables, which the user has just named

    def named(self, path: str, folder: str | None) -> Source:
        if path not in self.texts:
            raise PynnNetError(f"{self.owner} lacks the model {path!r}. Restore it from a copy.")
        label, parsed = f"{self.owner}/{path}", self.owner / PARSED_MODELS
        return Source(self.texts[path], label, is_stored=True, parsed_in=parsed)

    def defaults(self, folder: str | None) -> list[Source]:
        return [self.named(stored_path(name), folder) for name in DEFAULT_MODELS]

    def table(self, path: str, wanted: WantedShape) -> NumberTable:
        if path in self.outside:
            return super().table(path, wanted)
        if path in self.arrays:
            return read_binary(self.arrays[path], Path(path), wanted)
        if not (match := STORED_TABLE.fullmatch(path)) or not (self.owner / path).is_file():
            raise PynnNetError(f"{self.owner} lacks the array {path!r}. Restore it from a copy.")
        content = (self.owner / path).read_bytes()
        if not hashlib.sha256(content).hexdigest().startswith(match[1]):
            raise PynnNetError(f"{self.owner / path} is damaged. Restore it from a copy.")
        return read_binary(content, self.owner / path, wanted)

    def labels(self, path: str, count: int) -> list[int | str]:
        if path not in self.outside:
            raise PynnNetError(
                f"{self.owner} names the file {path!r}, where it should list labels."
            )
        return super().labels(path, count)
