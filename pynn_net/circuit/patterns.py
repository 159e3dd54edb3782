"""``[stimuli]``: patterns from data, which a ``present`` phase shows to some neurons."""

from dataclasses import dataclass

import numpy as np

from pynn_net.circuit.reading import Reader, at_key
from pynn_net.schema.circuit_tables import StimuliTable
from pynn_net.schema.values import Strength


@dataclass(frozen=True, eq=False)
class Patterns:
    """One table of ``[stimuli]``."""

    shares: np.ndarray  # of the drive, as [pattern, neuron that is reached]
    labels: list[int | str]  # of each pattern; by default its number
    to: tuple[int | str, ...]
    drive: Strength

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Patterns):
            return NotImplemented
        facts = [(x.labels, x.to, x.drive.written) for x in (self, other)]
        return facts[0] == facts[1] and np.array_equal(self.shares, other.shares)


def patterns_of(name: str, table: StimuliTable, reader: Reader, neurons: int) -> Patterns:
    """The patterns that a table declares, which reach so many neurons."""
    with at_key(*(path := ("stimuli", name, "file"))):
        found = reader.patterns(path, table.file, neurons)
    count = len(found.numbers)
    with at_key("stimuli", name, "labels"):
        given = table.labels
        labels = reader.labels(given, count) if isinstance(given, str) else given or found.labels
        if labels and len(labels) != count:
            raise ValueError(f"there are {len(labels)}, for {count} patterns. Give one for each.")
    return Patterns(found.numbers, list(labels or range(count)), tuple(table.to), table.drive)
