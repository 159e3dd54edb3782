"""Starting a simulation on Brian2."""

from collections.abc import Sequence
from typing import Any

from pynn_net.backends.brian2.state import refuse_unless_tuned, state
from pynn_net.backends.pynn.state import Timing, seed_among, warn_of_unknown
from pynn_net.equations.definition import Definition
from pynn_net.equations.generators import checked_generator
from pynn_net.equations.precision import Formulas
from pynn_net.errors import PynnNetError
from pynn_net.system import ranks


def setup(
    timestep: float | None = None,
    min_delay: Any = "auto",
    *,
    max_delay: Any = "auto",
    threads: int = 1,
    rng_seed: int | None = None,
    first_step: int = 0,
    generator: str = "auto",
    **others: Any,
) -> int:
    """Start a new simulation, with times in ms.

    ``timestep`` is 1 by default if the first neurons are NESTML cells, and else PyNN's 0.1.
    """
    _check_generator(generator)
    rng_seed = seed_among(rng_seed, others)
    warn_of_unknown(others, known=("t_flush",))  # Brian2 resets without one
    if threads > 1 or ranks.SIZE > 1 or first_step:
        raise PynnNetError("The brian2 back end has no threads, MPI or resume. Use nest for those.")
    state.set_up(Timing(timestep, min_delay, max_delay), rng_seed)
    return 0


def prepare(
    neuron: Definition, rules: Sequence[Definition], generator: str
) -> dict[Definition, Formulas]:
    """Refuse a network that this back end cannot run. Returns how each model is solved."""
    _check_generator(generator)
    for definition in (neuron, *rules):
        refuse_unless_tuned(definition)
    return {each: Formulas.of_tuned(each) for each in (neuron, *rules)}


def _check_generator(generator: str) -> None:
    if checked_generator(generator) != "auto":
        raise PynnNetError('The brian2 back end has a generator of its own. Leave it at "auto".')
