"""Starting a simulation on NEST, and the memory that its synapses will take."""

import math
from collections.abc import Sequence
from typing import Any

from pynn_net.backends.nest import build
from pynn_net.backends.nest.state import state
from pynn_net.backends.pynn.state import Timing, seed_among, warn_of_unknown
from pynn_net.backends.traits import SynapseKind
from pynn_net.codegen.storage import storage_of
from pynn_net.equations import generators
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import TICS_PER_MS
from pynn_net.equations.precision import Formulas
from pynn_net.system import launcher, ranks

_PYNNS_KEYWORDS = ("spike_precision", "verbosity", "recording_precision", "t_flush", "rng_type")
_STATIC, _STATIC_OF_ONE_WEIGHT = 10, 2
_STATIC_ONTO_STOCK = 100  # NEST's connection and its source, our arrays, and lists of them
_STOCK_OVERHEAD = 130  # NEST's connection and its source, our list of them, and reading through it


def prepare(
    neuron: Definition, rules: Sequence[Definition], generator: generators.Generator
) -> dict[Definition, Formulas]:
    """Build all that a network will need, side by side. Returns how each model is solved."""
    stock = generators.choose(generator, neuron, rules).stock
    libraries = ranks.on_root(lambda: build.built([neuron, *rules], stock))
    return {
        each: build.stock_formulas(path, each) if each in stock else Formulas.of_tuned(each)
        for each, path in libraries.models.items()
    }


def setup(
    timestep: float | None = None,
    min_delay: Any = "auto",
    *,
    max_delay: Any = "auto",
    threads: int = 1,
    rng_seed: int | None = None,
    first_step: int = 0,
    generator: str = "auto",
    _resumes: bool = False,
    _announced: frozenset[Definition] = frozenset(),
    **pynn_options: Any,
) -> int:
    """Start a new simulation, with times in ms. It takes the keywords of ``pyNN.nest`` too.

    ``timestep`` is 1 by default if the first neurons are NESTML cells, and else PyNN's 0.1.
    With ``first_step``, the noise goes on from that step. ``generator`` is ``"tuned"``, NESTML's
    own ``"stock"``, or ``"auto"`` for stock where needed.
    """
    checked = generators.checked_generator(generator)
    rng_seed = seed_among(rng_seed, pynn_options)
    warn_of_unknown(pynn_options, _PYNNS_KEYWORDS)
    if threads < 1:
        raise ValueError(f"threads must be 1 or more, not {threads}.")
    launcher.check_thread_limit(threads)
    if timestep and not math.isclose(tics := timestep * TICS_PER_MS, round(tics)):
        raise ValueError(f"NEST needs a timestep that is a multiple of 0.001 ms, not {timestep}.")
    if not 0 < rng_seed < 2**32:
        raise ValueError(f"NEST needs an rng_seed from 1 to {2**32 - 1}, not {rng_seed}.")
    options = {"verbosity": "error", "threads": threads, "rng_seed": rng_seed} | pynn_options
    if options.get("spike_precision") == "on_grid":  # our default
        del options["spike_precision"]
    timing = Timing(timestep, min_delay, max_delay)
    state.set_up_nest(timing, options, (first_step * _resumes, first_step))
    state.generator, state.announced = checked, set(_announced)
    return ranks.RANK


def bytes_per_synapse(kind: SynapseKind) -> float:
    rule = kind.rule
    if rule is None and kind.is_stock:
        return _STATIC_ONTO_STOCK
    if rule is None:
        return _STATIC_OF_ONE_WEIGHT if kind.has_one_weight else _STATIC
    if kind.is_stock:
        propagators = len(rule.integrated)
        return _STOCK_OVERHEAD + 8 * (
            len(rule.parameters | rule.internals | rule.state) + propagators
        )
    return 8 * len(storage_of(rule).kept) + 4 * (not kind.has_full_rows)


def checkpoint_values(rule: Definition, is_stock: bool) -> int:
    return 0 if is_stock else len(storage_of(rule).beyond_the_weight)
