"""The spiking memory network of Bergoin et al. (2025), on NEST through PyNN.

Importing this package, and loading a run, import no simulator.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from pynn_net.errors import PynnNetError, Stopped

if TYPE_CHECKING:
    from pynn_net.api import build, capture, compare, fork, judge, plot, resume, run, sweep, view
    from pynn_net.backends import get_simulator
    from pynn_net.simulation.live_network import LiveNetwork
    from pynn_net.store.run import Run, load

__version__ = "2.0.0"  # the only place that has it

__all__ = [
    "LiveNetwork",
    "PynnNetError",
    "Run",
    "Stopped",
    "build",
    "capture",
    "compare",
    "fork",
    "get_simulator",
    "judge",
    "load",
    "plot",
    "resume",
    "run",
    "sweep",
    "view",
]

# Imported on first use, so that the command can take over Ctrl-C before anything slow happens.
_HOMES = {
    "LiveNetwork": "simulation.live_network",
    "Run": "store.run",
    "get_simulator": "backends",
    "load": "store.run",
    **dict.fromkeys(("build", "capture", "compare", "fork", "judge", "plot"), "api"),
    **dict.fromkeys(("resume", "run", "sweep", "view"), "api"),
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name.isidentifier() and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
