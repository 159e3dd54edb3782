"""Where an experiment's NESTML files come from: the disk, or the texts that a run holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pynn_net import locations
from pynn_net.equations.defaults import DEFAULT_MODELS, default_sources
from pynn_net.equations.reading import Source
from pynn_net.errors import PynnNetError

STORED_FOLDER = "models"


def stored_path(stem: str) -> str:
    return f"{STORED_FOLDER}/{stem}.nestml"


def format_1_texts() -> dict[str, str]:
    """Runs and exports of format 1 hold no equations of their own, and all have these."""
    sources = default_sources(locations.FORMAT_1_MODELS)
    return {
        stored_path(name): each.text for name, each in zip(DEFAULT_MODELS, sources, strict=True)
    }


class ModelFiles:
    def named(self, path: str) -> Source:
        return Source.of_file(Path(path))

    def defaults(self, folder: str | None) -> list[Source]:
        return default_sources(None if folder is None else Path(folder))


@dataclass(frozen=True)
class StoredFiles(ModelFiles):
    """Never looks at the disk, so nothing that came from someone else can make us read a file."""

    texts: Mapping[str, str]
    owner: Path

    def named(self, path: str) -> Source:
        if path not in self.texts:
            raise PynnNetError(f"{self.owner} lacks the model {path!r}. Restore it from a copy.")
        return Source(self.texts[path], f"{self.owner}/{path}", is_stored=True)

    def defaults(self, folder: str | None) -> list[Source]:
        return [self.named(stored_path(name)) for name in DEFAULT_MODELS]
