"""Runs the trials of a reproduction, and simulates those that are the same only once.

Experiments overlap: size-scaling contains ten-memories, and a null may be a point of a sweep.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pynn_net.errors import PynnNetError
from pynn_net.reproduction.chapters import Outcome, assess
from pynn_net.reproduction.plans import Role, Trial
from pynn_net.store.folder import holds_run
from pynn_net.store.run import Run
from pynn_net.sweeps.batch import Job, run_batch
from pynn_net.sweeps.reuse import refuse_other_run, result_of


@dataclass(frozen=True)
class SharedRun(Job):
    trials: dict[int, Trial]  # by their place in the whole list


def run_trials(trials: Sequence[Trial], workers: int | None) -> list[Outcome | PynnNetError]:
    """Each trial's outcome, or the error that ended its run."""
    for trial in trials:
        refuse_other_run(trial.experiment, trial.folder)
    runs = shared_runs(trials)
    outcomes: dict[int, Outcome | PynnNetError] = {}
    for run, result in zip(runs, run_batch(runs, _assess_each, workers), strict=True):
        has_failed = isinstance(result, PynnNetError)
        outcomes |= dict.fromkeys(run.trials, result) if has_failed else result
    return [outcomes[place] for place in range(len(trials))]


def shared_runs(trials: Sequence[Trial]) -> list[SharedRun]:
    """One for each set of trials that give the same result."""
    # Only trials of one seed and size are compared, which saves nearly all comparisons.
    groups: dict[tuple[int, int], list[tuple[Any, dict[int, Trial]]]] = defaultdict(list)
    for place, trial in enumerate(trials):
        experiment, result = trial.experiment, result_of(trial.experiment)
        candidates = groups[experiment.seed, experiment.size]
        for other_result, members in candidates:
            if other_result == result:
                members[place] = trial
                break
        else:
            candidates.append((result, {place: trial}))
    return [_run_of(members) for candidates in groups.values() for _, members in candidates]


def _run_of(trials: dict[int, Trial]) -> SharedRun:
    host = max(trials.values(), key=_fitness_as_host)
    guests = {place: replace(trial, folder=host.folder) for place, trial in trials.items()}
    return SharedRun(host.experiment, host.folder, guests)


def _fitness_as_host(trial: Trial) -> tuple[bool, bool, bool]:
    """Figures bear the host's title, which a null's would get wrong and a sweep's leaves vague."""
    return trial.role is not Role.NULL, holds_run(trial.folder), not trial.experiment.sweep


def _assess_each(job: SharedRun, run: Run) -> dict[int, Outcome]:
    return {place: assess(trial, run) for place, trial in job.trials.items()}
