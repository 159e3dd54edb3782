"""PyNN on Brian2: the same cell and synapse types, as a check that does not rest on NEST.

Any name that is not defined here is that of ``pyNN.brian2``.
"""

# ruff: noqa: F401
import functools

from pynn_net.errors import not_installed

try:
    import brian2
except ImportError:
    raise not_installed("The brian2 back end", "brian2") from None

import pyNN.brian2
from pyNN import common

from pynn_net.backends.brian2 import state as _state
from pynn_net.backends.brian2.control import prepare, setup
from pynn_net.backends.brian2.populations import Assembly, Population, PopulationView
from pynn_net.backends.brian2.projections import Projection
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

ACSource, DCSource, NoisyCurrentSource, StepCurrentSource = current_sources(
    _state.state, pyNN.brian2
)
run, run_until = common.build_run(_state.simulator)
run_for, reset, get_current_time = run, _state.state.reset, _state.state.get_current_time
get_time_step = _state.state.get_time_step
get_min_delay, get_max_delay = _state.state.get_min_delay, _state.state.get_max_delay
create = common.build_create(Population)
connect = common.build_connect(Projection, pyNN.brian2.FixedProbabilityConnector, StaticSynapse)
__getattr__ = functools.partial(shipped_or_standard, pyNN.brian2)


def __dir__() -> list[str]:
    return sorted({*globals(), *SHIPPED_TYPES, *dir(pyNN.brian2)})


TRAITS = Traits(
    packages=("brian2",),
    other_versions=dict,
    is_parallel=False,
    bytes_per_synapse=lambda kind: 50 + (8 * (len(kind.rule.state) + 2) if kind.rule else 0),
    checkpoint_values=lambda *_: 0,
    base_bytes=260e6,
    seconds_per_run_call=3.0,
)
