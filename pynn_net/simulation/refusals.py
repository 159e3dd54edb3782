"""Refusing, before anything is built, a run that this machine or back end cannot do."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pynn_net.backends.traits import Traits
from pynn_net.circuit.layout import Layout
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import events
from pynn_net.experiment.weight_changes import WeightChange
from pynn_net.schema.phases import Reseed, Silence
from pynn_net.simulation.demands import Demands, format_bytes
from pynn_net.simulation.options import Options
from pynn_net.store import migrations
from pynn_net.store.manifest import Manifest, lack_of_exact_state
from pynn_net.store.run import Run
from pynn_net.system import launcher, ranks
from pynn_net.system.machine import free_memory, process_limit


def refuse_unmet_options(backend: str, traits: Traits, options: Options) -> None:
    if not traits.is_parallel and ranks.SIZE * options.threads > 1:
        raise PynnNetError(
            f"The {backend} back end runs on one thread, without MPI. "
            "Leave out mpirun and --threads, or use --backend nest."
        )
    launcher.check_thread_limit(options.threads)
    if lack_of_exact_state(backend.lower()) and options.checkpoint_every:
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
    delayed = [x for x in experiment.circuit.bundles if x.source.delay.longest > 1]
    for each in delayed:
        if each.rule:  # NEST would take the delay as dendritic
            key = f"{each.keys.table}.delay"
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


def refuse_without_disk(demands: Demands, folder: Path, earlier: Run | None) -> None:
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    needed = demands.disk_after(earlier.manifest.step if earlier else 0)
    if earlier and earlier.folder.stat().st_dev != existing.stat().st_dev:  # so a fork must copy
        needed += sum((earlier.folder / name).stat().st_size for name in earlier.manifest.files())
    if (free := shutil.disk_usage(existing).free) < needed:
        raise PynnNetError(
            f"The run needs about {format_bytes(needed)} of disk, and {existing} has "
            f"{format_bytes(free)} free. Make room, or ask for less."
        )


def refuse_without_exact_state(folder: Path, manifest: Manifest, action: str) -> None:
    """``action`` is "resumed" or "forked". A run that has no checkpoint can still start again."""
    can_start_again = manifest.backend == "nest" and action == "resumed"
    can_start_again &= manifest.checkpoint is None or manifest.finished
    if manifest.lack_of_exact_state and not can_start_again:
        raise _cannot(action, folder, manifest)


def refuse_unless_it_can_go_on(run: Run, experiment: Experiment, folder: Path | None) -> None:
    """The experiment is the run's own, perhaps with more phases, and is to go on in the folder."""
    manifest = run.manifest
    if manifest.lack_of_exact_state:
        raise _cannot("resumed", run.folder, manifest)
    past = [span.phase for span in run.spans]
    if run.folder != folder and experiment.phases[: len(past)] != past:
        raise PynnNetError(f"{run.folder} has gone on since this fork of it was asked for.")
    for name in (manifest.checkpoint_file, manifest.weight_files[-1]):
        run.file(name).check()
    migrations.refuse_to_go_on(manifest, run.file(manifest.checkpoint_file), experiment)


def _cannot(action: str, folder: Path, manifest: Manifest) -> PynnNetError:
    return PynnNetError(
        f"{folder} cannot be {action}: {manifest.lack_of_exact_state}. Start a new run from its "
        "weights with --from."
    )
