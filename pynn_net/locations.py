"""Where the shipped models and experiments are, and where builds are cached."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the two folders inside the package; a checkout has them beside it.
_DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

EXPERIMENTS = _DATA / "experiments"
EXAMPLES = EXPERIMENTS / "examples"
STUDIES = EXPERIMENTS / "studies"
OTHER_LABS = EXPERIMENTS / "other-labs"
MODELS = _DATA / "models"
FORMAT_1_MODELS = MODELS / "format-1"


def models_folder() -> Path:
    return Path(os.environ.get("PYNN_NET_MODELS") or MODELS).resolve()


def cache_folder() -> Path:
    chosen = os.environ.get("PYNN_NET_CACHE")
    return Path(chosen).resolve() if chosen else platformdirs.user_cache_path("pynn-net")
