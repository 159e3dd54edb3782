"""Where an experiment's NESTML files and arrays come from: the disk, or what a run holds."""

import hashlib
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pynn_net import locations
from pynn_net.description.matrices import Shape, read_matrix
from pynn_net.equations.defaults import DEFAULT_MODELS, default_sources
from pynn_net.equations.reading import Source
from pynn_net.errors import PynnNetError

STORED_FOLDER = "models"
PARSED_MODELS = "parsed_models.json"
STORED_ARRAY = re.compile(r"arrays/([0-9a-f]{32})\.npy")  # named by the start of its SHA-256


def stored_path(stem: str) -> str:
    return f"{STORED_FOLDER}/{stem}.nestml"


def stored_array(array: np.ndarray) -> tuple[str, bytes]:
    """The path under which a run keeps it, and the content of that file."""
    np.save(file := io.BytesIO(), np.ascontiguousarray(array, "<f8"))
    return f"arrays/{hashlib.sha256(file.getbuffer()).hexdigest()[:32]}.npy", file.getvalue()


def shipped_models() -> dict[str, Path]:
    """The NESTML files that an experiment can name without a path."""
    folders = (locations.MODELS, locations.EXAMPLES, locations.OTHER_LABS)
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.nestml"))}


def format_1_texts() -> dict[str, str]:
    """Runs and exports of format 1 hold no equations of their own, and all have these."""
    sources = default_sources(locations.FORMAT_1_MODELS)
    return {
        stored_path(name): each.text for name, each in zip(DEFAULT_MODELS, sources, strict=True)
    }


class ModelFiles:
    def named(self, path: str, folder: str | None) -> Source:
        """A file, or a shipped model by its name. ``folder`` has the default files."""
        if path in DEFAULT_MODELS:
            return self.defaults(folder)[DEFAULT_MODELS.index(path)]
        if shipped := shipped_models().get(path):
            return Source.of_file(shipped, shipped.name)
        return Source.of_file(Path(path))

    def defaults(self, folder: str | None) -> list[Source]:
        return default_sources(None if folder is None else Path(folder))

    def array(self, path: str, shape: Shape) -> np.ndarray:
        """``shape`` helps to tell the numbers of a table from its headings."""
        return read_matrix(Path(path), shape)


@dataclass(frozen=True)
class StoredFiles(ModelFiles):
    """Reads no file outside its owner, so that nobody else's run can make us read one."""

    texts: Mapping[str, str]
    owner: Path
    arrays: Mapping[str, bytes] = field(default_factory=dict)  # those that are not on the disk

    def named(self, path: str, folder: str | None) -> Source:
        if path not in self.texts:
            raise PynnNetError(f"{self.owner} lacks the model {path!r}. Restore it from a copy.")
        label, parsed = f"{self.owner}/{path}", self.owner / PARSED_MODELS
        return Source(self.texts[path], label, is_stored=True, parsed_in=parsed)

    def defaults(self, folder: str | None) -> list[Source]:
        return [self.named(stored_path(name), folder) for name in DEFAULT_MODELS]

    def array(self, path: str, shape: Shape) -> np.ndarray:
        if path in self.arrays:
            return np.load(io.BytesIO(self.arrays[path]))
        if not (match := STORED_ARRAY.fullmatch(path)) or not (self.owner / path).is_file():
            raise PynnNetError(f"{self.owner} lacks the array {path!r}. Restore it from a copy.")
        content = (self.owner / path).read_bytes()
        if not hashlib.sha256(content).hexdigest().startswith(match[1]):
            raise PynnNetError(f"{self.owner / path} is damaged. Restore it from a copy.")
        return np.load(io.BytesIO(content))
