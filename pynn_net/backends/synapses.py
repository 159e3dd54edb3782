"""A Projection's synapses on this rank, as a back end holds them."""

from typing import Any

import numpy as np

WEIGHT_SUM_UNIT = 2.0**-30


class Synapses:
    """Lists have one entry a synapse, in an order that holds until the next ``run``.

    A back end supplies the first five methods, and may have faster forms of the others.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        """Set all parameters of the rule from now on. The first call comes before ``add``."""
        raise NotImplementedError

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        """Make synapses. ``pre`` ascends, and a later call has only later sources."""
        raise NotImplementedError

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        """Presynaptic and postsynaptic indices."""
        raise NotImplementedError

    def read(self, name: str) -> np.ndarray:
        """The present ``weight``, or a static ``delay``."""
        raise NotImplementedError

    def write(self, name: str, values: np.ndarray) -> None:
        """The same, or a rule's state variable."""
        raise NotImplementedError

    def catch_up(self) -> None:
        """Do any learning that has been put off. Reading does so too, and no result changes."""

    def read_rows(self, name: str, first: int, end: int) -> np.ndarray:
        """[pre, post] for the sources in ``range(first, end)``; NaN where there is no synapse."""
        pre, post = self.addresses()
        inside = (pre >= first) & (pre < end)
        matrix = np.full((end - first, self.shape[1]), np.nan)
        matrix[pre[inside] - first, post[inside]] = self.read(name)[inside]
        return matrix

    def write_rows(self, name: str, first: int, matrix: np.ndarray) -> None:
        (pre, post), values = self.addresses(), self.read(name)
        inside = (pre >= first) & (pre < first + len(matrix))
        values[inside] = matrix[pre[inside] - first, post[inside]]
        self.write(name, values)

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        """Weights, summed by the row of their source and the column of their target.

        Sums count in ``WEIGHT_SUM_UNIT``: integers add up alike on any number of ranks.
        """
        pre, post = self.addresses()
        sums = np.zeros(shape, np.int64)
        units = np.rint(self.read("weight") / WEIGHT_SUM_UNIT).astype(np.int64)
        np.add.at(sums, (rows[pre], columns[post]), units)
        return sums
