"""Refusing, before anything is built, a run that this machine or back end cannot do."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pynn_net import launcher, ranks
from pynn_net.backends.traits import Traits
from pynn_net.circuit.layout import Layout
from pynn_net.description.phases import Reseed, Silence
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import events
from pynn_net.experiment.weight_changes import WeightChange
from pynn_net.machine import free_memory, process_limit
from pynn_net.simulation.demands import Demands, format_bytes
from pynn_net.simulation.options import Options


def refuse_unmet_options(backend: str, traits: Traits, options: Options) -> None:
    if not traits.is_parallel and ranks.SIZE * options.threads > 1:
        raise PynnNetError(
            f"The {backend} back end runs on one thread, without MPI. "
            "Leave out mpirun and --threads, or use --backend nest."
        )
    launcher.check_thread_limit(options.threads)
    if not traits.can_resume and options.checkpoint_every:
        raise PynnNetError(
            f"The {backend} back end cannot resume from a checkpoint. "
            "Leave out --checkpoint-every, or use --backend nest."
        )


def refuse_what_stock_models_lack(experiment: Experiment, layout: Layout) -> None:
    stock, note = experiment.generators
    for key, what, model in _needs_of_tuned_models(experiment, layout) if stock else ():
        if model in stock:
            raise PynnNetError(
                f"{key}: {what} needs the tuned generator, which does not build {model.label}. "
                f"{note}"
            )


def _needs_of_tuned_models(
    experiment: Experiment, layout: Layout
) -> Iterator[tuple[str, str, Definition]]:
    """Each key, what it asks for, and the model that must be tuned for that."""
    populations = experiment.circuit.populations
    for index, phase in enumerate(experiment.phases):
        if isinstance(phase, Silence):
            for kind in np.unique(layout.kinds[layout.select(phase.neurons)]):
                neuron = populations[layout.populations[kind].name].neuron
                yield f"phases.{index}", "silence", neuron
        if isinstance(phase, Reseed):
            noisy = (each for each in experiment.circuit.definitions if each.draws_noise)
            yield from ((f"phases.{index}", "a new seed for noise", each) for each in noisy)
    delayed = [x for x in experiment.circuit.projections.values() if x.source.delay.longest > 1]
    for each in delayed:
        if each.rule:  # NEST would take the delay as dendritic
            key = f"{'projections' if each.family else 'rules'}.{each.name}.delay"
            yield key, "a plastic synapse with a delay", each.rule.definition
    # NEST gives a spike its weight when it is sent, and not when it arrives.
    changes = (event.change for event in events(experiment, layout)) if delayed else ()
    for change in (each for each in changes if isinstance(each, WeightChange)):
        for each in filter(change.concerns, delayed):
            what = f"changing the delayed weights of {each.name}"
            yield from (("phases", what, populations[name].neuron) for name in each.post)


def refuse_unless_ranks_agree(*request: object) -> None:
    """Otherwise each would simulate its part of another network."""
    if any(other != request for other in ranks.share(request)):
        raise PynnNetError(
            "The ranks of one run were given different experiments, options or folders. For a "
            "separate run in each process, use `pynn-net sweep`, or `srun --mpi=none`."
        )


def refuse_without_memory(demands: Demands) -> None:
    each, limit = demands.memory_per_rank(ranks.SIZE), process_limit()
    needed, free = each * ranks.on_this_machine(), free_memory()
    if each > limit:
        raise PynnNetError(
            f"The run needs {format_bytes(each)} of memory in each process, and ulimit allows "
            f"{format_bytes(limit)}. Raise that limit, use more ranks, or lower --neurons."
        )
    if needed <= free:
        return
    enough = next((n for n in range(1, 10_000) if demands.memory_per_rank(n) <= free), None)
    spread = f", on {enough} or more ranks with one such machine each" if enough else ""
    raise PynnNetError(
        f"The run needs {format_bytes(needed)} of memory on this machine, and "
        f"{format_bytes(free)} is free. Run it where there is more{spread}, or lower --neurons."
    )


def refuse_without_disk(needed: float, folder: Path) -> None:
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if (free := shutil.disk_usage(existing).free) < needed:
        raise PynnNetError(
            f"The run needs about {format_bytes(needed)} of disk, and {existing} has "
            f"{format_bytes(free)} free. Choose another --out, or record less."
        )
