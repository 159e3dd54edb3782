"""Values that an experiment gives some of our cells anew in every step."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from pynn_net.backends.pynn.cells import NestmlCells

FeedKind = Literal["current", "parameter", "spikes"]


class Feed(NamedTuple):
    """``values`` turns ascending steps into a table, as [step, cell].

    For a parameter or a current in pA, the row of step k is what holds from k to k + 1. For
    spikes, it is the sum of the weights that are sent in step k, or NaN where there are none.
    """

    cells: NestmlCells
    indices: np.ndarray
    kind: FeedKind
    name: str  # of the parameter, the port or the receptor type
    values: Callable[[np.ndarray], np.ndarray]
