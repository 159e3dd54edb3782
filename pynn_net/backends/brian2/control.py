"""Setting up Brian2. Its step at time t is the model's step that ends at t + dt."""

import itertools
from collections.abc import Sequence
from typing import Any

import brian2
import pyNN.brian2
from pyNN.brian2 import simulator

from pynn_net import ranks
from pynn_net.backends.control import check_setup
from pynn_net.equations.defaults import paper_definitions
from pynn_net.equations.definition import Definition
from pynn_net.equations.generators import checked_generator
from pynn_net.errors import PynnNetError

state: Any = simulator.state


def setup(
    timestep: float = 1.0,
    min_delay: Any = "auto",
    *,
    max_delay: Any = "auto",
    threads: int = 1,
    rng_seed: int = 42,
    first_step: int = 0,
    generator: str = "auto",
) -> int:
    """Start a new simulation."""
    _check_generator(generator)
    max_delay = check_setup(timestep, min_delay, max_delay)
    if threads > 1 or ranks.SIZE > 1 or first_step:
        raise PynnNetError("The brian2 back end has no threads, MPI or resume. Use nest for those.")
    brian2.BrianLogger.log_level_error()
    state.clear()
    # Brian2 caches compiled code by its text, so names must be the same from run to run.
    # PyNN also leaves spike sources on the default clock.
    clock = brian2.Clock(timestep * brian2.ms, name="defaultclock")
    brian2.get_device().defaultclock = state.network.clock = clock
    state.numbers = itertools.count()
    state.min_delay, state.max_delay = timestep, max_delay
    update_currents = pyNN.brian2.control.update_currents
    state.network.add(brian2.NetworkOperation(update_currents, when="start", clock=clock))
    brian2.seed(rng_seed)
    state.rng_seed = rng_seed
    return 0


def prepare(neuron: Definition, rules: Sequence[Definition], generator: str) -> None:
    """Refuse a network that this back end cannot run."""
    _check_generator(generator)
    for definition in (neuron, *rules):
        paper_model_of(definition)


def paper_model_of(definition: Definition) -> str:
    """Which of the equations that are written out for Brian2 a file has."""
    for known in paper_definitions():
        if known.behaviour == definition.behaviour:
            return known.name
    raise PynnNetError(
        f"The brian2 back end has only the paper's equations, and {definition.label} differs from "
        "them in more than its parameters' defaults. Use the nest back end."
    )


def _check_generator(generator: str) -> None:
    if checked_generator(generator) != "auto":
        raise PynnNetError('The brian2 back end compiles no NESTML. Leave the generator at "auto".')


def new_name(stem: str) -> str:
    return f"{stem}_{next(state.numbers)}"
