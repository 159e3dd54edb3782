"""PyNN on NEST, with cell and synapse types that are compiled from NESTML.

Any name that is not defined here is that of ``pyNN.nest``.
"""

# ruff: noqa: E402, F401
import functools

from pynn_net.backends.nest.installation import import_quietly

import_quietly()

import pyNN.nest
from pyNN import common

from pynn_net.backends.nest import state as _state
from pynn_net.backends.nest.compiler import Compiler
from pynn_net.backends.nest.control import bytes_per_synapse, checkpoint_values, prepare, setup
from pynn_net.backends.nest.populations import Assembly, Population, PopulationView
from pynn_net.backends.nest.projections import Projection
from pynn_net.backends.pynn.currents import current_sources
from pynn_net.backends.pynn.types import (
    SHIPPED_TYPES,
    StaticSynapse,
    nestml_cell_type,
    nestml_synapse_type,
    shipped_or_standard,
)
from pynn_net.backends.traits import Traits
from pynn_net.equations.qif import drive_for

ACSource, DCSource, NoisyCurrentSource, StepCurrentSource = current_sources(_state.state, pyNN.nest)
run, run_until = common.build_run(_state.simulator)
run_for, reset, get_current_time = run, _state.state.reset, _state.state.get_current_time
get_time_step = _state.state.get_time_step
get_min_delay, get_max_delay = _state.state.get_min_delay, _state.state.get_max_delay
create = common.build_create(Population)
connect = common.build_connect(Projection, pyNN.nest.FixedProbabilityConnector, StaticSynapse)
__getattr__ = functools.partial(shipped_or_standard, pyNN.nest)


def __dir__() -> list[str]:
    return sorted({*globals(), *SHIPPED_TYPES, *dir(pyNN.nest)})


TRAITS = Traits(
    packages=("nest-simulator", "nestml", "odetoolbox", "sympy"),
    other_versions=lambda: Compiler.find().versions,
    is_parallel=True,
    bytes_per_synapse=bytes_per_synapse,
    checkpoint_values=checkpoint_values,
    base_bytes=240e6,
    seconds_per_run_call=0.25,
)
