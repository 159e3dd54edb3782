"""PyNN on NEST, with the QIF cell and its synapses compiled from ``models/``."""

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

from pynn_net.backends.nest.control import run, run_until, setup
from pynn_net.backends.nest.populations import Population, PopulationView
from pynn_net.backends.nest.projections import Projection
from pynn_net.backends.portable import *
from pynn_net.backends.traits import Traits

TRAITS = Traits(
    packages=("nest-simulator", "nestml"),
    is_parallel=True,
    can_resume=True,
    bytes_per_synapse=41,
    base_bytes=220e6,
    seconds_per_run_call=0.25,
)
