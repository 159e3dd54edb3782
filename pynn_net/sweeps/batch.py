"""Many runs on all cores. Started again, a batch skips what is finished and resumes the rest."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from pynn_net.backends.interface import Backend
from pynn_net.errors import PynnNetError, Stopped
from pynn_net.experiment.experiment import Experiment
from pynn_net.simulation.preflight import Demands, Options
from pynn_net.simulation.request import parent_of_forks
from pynn_net.simulation.resuming import resume
from pynn_net.simulation.stopping import stop_requests
from pynn_net.simulation.tasks import Task, perform
from pynn_net.store.folder import holds_run
from pynn_net.store.opening import read_manifest
from pynn_net.store.run import Run, load
from pynn_net.sweeps.reuse import refuse_other_run
from pynn_net.system import ranks
from pynn_net.system.machine import BINDING_VARIABLES, core_count, free_memory, on_all_cores
from pynn_net.system.progress import progress_bar

# A run this large gains more from threads than from neighbours that compete for memory.
_SYNAPSES_TO_RUN_ALONE = 20_000_000
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True)
class Job:
    experiment: Experiment
    folder: Path
    parent: Path | None = field(default=None, kw_only=True)  # the run that it is a fork of


Analysis = Callable[[Any, Run], Any]  # of a job, and its run


def run_batch(
    jobs: Sequence[Job], analyse: Analysis, workers: int | None = None, progress: bool = True
) -> list[Any]:
    """Run the jobs. Returns what ``analyse`` makes of each run, or the error that ended it."""
    if ranks.SIZE > 1:
        raise PynnNetError("A batch of runs uses all cores by itself. Start it without mpirun.")
    if workers is not None and workers < 1:
        raise PynnNetError(f"--jobs: {workers} is too few. Use 1 or more.")
    for job in jobs:
        refuse_other_run(job.experiment, job.folder)
    backend, cores = Backend("nest"), workers or core_count()
    for job in jobs:  # once, before the workers need them
        for neuron, rules in job.experiment.circuit.rules_by_neuron().items():
            backend.prepare(neuron, rules, job.experiment.model.generator)
    demands = {index: Demands(job.experiment, backend.traits) for index, job in enumerate(jobs)}
    longest_first = sorted(demands, key=lambda index: -demands[index].rough_seconds)
    large = [index for index in longest_first if demands[index].synapses > _SYNAPSES_TO_RUN_ALONE]
    small = [index for index in longest_first if index not in large]
    most_memory = max((demands[index].memory_per_rank(1) for index in small), default=1)
    side_by_side = max(1, min(cores, len(small), int(free_memory() // most_memory)))

    results: dict[int, Any] = {}
    bar = progress_bar(progress, total=len(jobs), unit="run")
    context = multiprocessing.get_context("spawn")
    stop = context.RawValue("b", False)
    with bar, stop_requests() as signalled:
        for indices, processes, threads in ((small, side_by_side, 1), (large, 1, cores)):
            with ProcessPoolExecutor(processes, context, _start_worker, (stop, threads)) as pool:
                with _signals_held_back(), _main_module_hidden(), on_all_cores():
                    waiting = {pool.submit(_work, jobs[i], analyse, threads): i for i in indices}
                while waiting:
                    done, _ = wait(waiting, timeout=0.2, return_when=FIRST_COMPLETED)
                    stop.value = signalled()
                    for future in done:
                        try:
                            results[waiting.pop(future)] = future.result()
                        except BrokenProcessPool:
                            if signalled():  # SIGTERM has reached the workers too
                                raise Stopped from None
                            raise PynnNetError(
                                "A worker was killed, perhaps for lack of memory. "
                                "Repeat the command to go on, with fewer --jobs."
                            ) from None
                        bar.update(not stop.value)
    if signalled() or any(isinstance(result, Stopped) for result in results.values()):
        raise Stopped
    return [results[index] for index in range(len(jobs))]


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Hide the user's script while the workers start, or each would run it again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextlib.contextmanager
def _signals_held_back() -> Iterator[None]:
    """Block SIGINT and SIGTERM while the workers start."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_stop: Any = None


def _start_worker(stop: Any, threads: int) -> None:
    global _stop
    _stop = stop
    if threads == 1:  # or OpenMP would tie every worker to the same first core
        for name in BINDING_VARIABLES:
            os.environ.pop(name, None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and sets the flag
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """End this worker when its parent ends, or it would go on holding its run's folder."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(job: Job, analyse: Analysis, threads: int) -> Any:
    options = Options(threads, progress=False, should_stop=lambda: bool(_stop.value))
    try:
        if options.should_stop():
            raise Stopped
        stored = read_manifest(job.folder) if holds_run(job.folder) else None
        # A run that has no checkpoint, or none from which it can go on, is made again.
        if stored and stored.checkpoint is not None and not stored.lack_of_exact_state:
            resume(job.folder, None, options)
        elif not (stored and stored.finished):
            parent = parent_of_forks(job.parent) if job.parent else None
            perform(Task(job.experiment, job.folder, earlier=parent, force=bool(stored)), options)
        return analyse(job, load(job.folder))
    except PynnNetError as error:
        return error
