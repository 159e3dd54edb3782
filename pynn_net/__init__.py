"""The spiking memory network of Bergoin et al. (2025), on NEST through PyNN.

Importing this package, and loading a run, import no simulator.
"""

from pynn_net.api import resume, run
from pynn_net.backends import get_simulator
from pynn_net.errors import PynnNetError, Stopped
from pynn_net.store.reader import Run, load

__all__ = ["PynnNetError", "Run", "Stopped", "get_simulator", "load", "resume", "run"]
