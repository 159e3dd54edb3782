"""The files that a network has unless told otherwise: the paper's neuron and its three rules."""

import re
from pathlib import Path

from pynn_net import locations
from pynn_net.equations.definition import Definition
from pynn_net.equations.reading import Source, define
from pynn_net.errors import PynnNetError

DEFAULT_MODELS = (
    "qif_neuron",
    "excitatory_synapse",
    "hebbian_inhibitory_synapse",
    "anti_hebbian_inhibitory_synapse",
)


def default_sources(folder: Path | None = None) -> list[Source]:
    """The texts of ``DEFAULT_MODELS`` in a folder, found by the file's or the model's name."""
    advice = "Correct model.folder." if folder else "Correct or unset PYNN_NET_MODELS."
    folder = folder or locations.models_folder()
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() == ".nestml")
    if not paths:
        raise PynnNetError(f"{folder} holds no .nestml file. {advice}")
    is_shipped = locations.MODELS in (folder, folder.parent)
    by_file = {
        path.stem.lower(): Source.of_file(path, path.name if is_shipped else None) for path in paths
    }
    by_model = {
        name: source
        for source in by_file.values()
        for name in re.findall(r"^\s*model\s+(\w+)", source.text, re.M)
    }
    found = by_model | by_file
    for name in DEFAULT_MODELS:
        if name not in found:
            raise PynnNetError(f"{folder} has no {name}.nestml. `pynn-net new {name}` writes one.")
    return [found[name] for name in DEFAULT_MODELS]


def paper_definitions() -> list[Definition]:
    """The equations that runs of format 1 were made with, which never change."""
    return define(default_sources(locations.FORMAT_1_MODELS))
