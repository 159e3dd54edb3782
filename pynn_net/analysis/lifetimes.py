"""When each memory was formed and when it was lost, going by the snapshots of the weights."""

from typing import TYPE_CHECKING

import numpy as np

from pynn_net.analysis.members import THRESHOLD, Holding
from pynn_net.errors import PynnNetError
from pynn_net.store.run import Run, needs_a_run

if TYPE_CHECKING:
    from pandas import DataFrame


@needs_a_run
def lifetime(run: Run, threshold: float = THRESHOLD) -> "DataFrame":
    """For each memory, when it was lost, or that it outlasted the run.

    A snapshot *holds* a memory if most of its living excitatory neurons are its members
    (see :func:`membership`), and it has not merged with another. Times are only as fine as the
    snapshots; see ``record.snapshots_every``.

    Args:
        run: A stored run.
        threshold: The bond from which a neuron is a member.

    Returns:
        A row for each ``memory``, with times in ms. They are NaN if no snapshot holds it.

        ``formed``, ``last_held``
            The first and the last snapshot that hold it.
        ``lost``
            The snapshot after the last of those; infinite if it outlasted the run.
        ``lifetime``
            ``lost`` less ``formed``, and so infinite too in that case.
        ``outlasted``
            Whether the run's last snapshot holds it.
    """
    import pandas

    if not run.manifest.has_weights:
        raise PynnNetError(f"{run.folder} holds no weights, by which to follow its memories.")
    formed, last_held, lost = life_spans(run, len(run.weights) - 1, threshold)
    columns = {"formed": formed, "last_held": last_held, "lost": lost, "lifetime": lost - formed}
    return pandas.DataFrame(
        {"memory": np.arange(len(formed)), **columns, "outlasted": np.isinf(lost)}
    )


def life_spans(run: Run, last_snapshot: int, threshold: float = THRESHOLD) -> np.ndarray:
    """``formed``, ``last_held`` and ``lost`` as rows, as if the run had ended at that snapshot."""
    held = np.array([Holding(run, index, threshold).held for index in range(last_snapshot + 1)])
    times = np.append(run.snapshot_times[: last_snapshot + 1], np.inf)
    first, last = held.argmax(axis=0), last_snapshot - held[::-1].argmax(axis=0)
    return np.where(held.any(axis=0), times[[first, last, last + 1]], np.nan)
