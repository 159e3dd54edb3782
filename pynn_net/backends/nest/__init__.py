"""PyNN on NEST, with cell and synapse types that are compiled from NESTML."""

# ruff: noqa: E402, F401, F403
from pynn_net.backends.nest.installation import import_quietly

import_quietly()

from pyNN.nest import (
    ACSource,
    Assembly,
    DCSource,
    NoisyCurrentSource,
    SpikeSourceArray,
    SpikeSourcePoisson,
    StepCurrentSource,
    end,
    get_current_time,
    get_max_delay,
    get_min_delay,
    get_time_step,
    initialize,
    num_processes,
    rank,
)

from pynn_net.backends.nest.control import prepare, run, run_until, setup
from pynn_net.backends.nest.footprint import bytes_per_synapse, checkpoint_matrices
from pynn_net.backends.nest.populations import Population, PopulationView
from pynn_net.backends.nest.projections import Projection
from pynn_net.backends.portable import *
from pynn_net.backends.traits import Traits
from pynn_net.backends.types import shipped_type as __getattr__

TRAITS = Traits(
    packages=("nest-simulator", "nestml", "odetoolbox", "sympy"),
    is_parallel=True,
    can_resume=True,
    bytes_per_synapse=bytes_per_synapse,
    checkpoint_matrices=checkpoint_matrices,
    base_bytes=220e6,
    seconds_per_run_call=0.25,
)
