"""The authors' own runs, imported so that the same code measures them and ours."""

from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.exchange.authors import Given, import_folder
from pynn_net.schema.claims import Published
from pynn_net.schema.values import index_ranges
from pynn_net.store.run import Run, load


def import_published(root: Path, published: Published, out: Path) -> Run:
    if not (folder := root.expanduser() / published.folder).is_dir():
        raise PynnNetError(
            f"--published: there is no {folder}. Name the folder that holds {published.folder}."
        )
    given = Given(**published.model_dump(exclude={"folder", "seeds"}))
    import_folder(folder, out, given, force=True)
    return load(out)


def settings_to_start_from(run: Run) -> dict[str, Any]:
    """Its neurons, memories and first weights, which hold any damage already."""
    sizes = {"excitatory", "hebbian", "anti_hebbian"}
    return {
        "network": run.experiment.network.model_dump(include=sizes),
        "memories": {"members": [index_ranges(np.flatnonzero(row)) for row in run.memories]},
        "weights": {"from_run": str(run.folder.resolve()), "from_time": "0s"},
    }
