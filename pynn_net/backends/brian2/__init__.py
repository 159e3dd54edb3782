"""PyNN on Brian2: the same cell and synapse types, as a check that does not rest on NEST."""

# ruff: noqa: F401, F403
from pynn_net.errors import PynnNetError

try:
    import brian2
except ImportError:
    raise PynnNetError(
        "The brian2 back end is not installed. In the project's folder, run "
        "`pip install '.[brian2]'` with the pip that installed pynn-net."
    ) from None

from pyNN.brian2 import (
    ACSource,
    Assembly,
    DCSource,
    NoisyCurrentSource,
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
    run,
    run_until,
)

from pynn_net.backends.brian2.control import prepare, setup
from pynn_net.backends.brian2.populations import Population, PopulationView, SpikeSourceArray
from pynn_net.backends.brian2.projections import Projection
from pynn_net.backends.portable import *
from pynn_net.backends.traits import Traits
from pynn_net.backends.types import shipped_type as __getattr__

TRAITS = Traits(
    packages=("brian2",),
    is_parallel=False,
    can_resume=False,
    bytes_per_synapse=lambda *_: 75,
    checkpoint_matrices=lambda *_: 0,
    base_bytes=260e6,
    seconds_per_run_call=3.0,
)
