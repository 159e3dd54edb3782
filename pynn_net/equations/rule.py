"""A plasticity rule together with the values of its parameters."""

import math
from dataclasses import dataclass, field
from typing import Any

from pynn_net.equations.definition import BOUNDS, Definition


@dataclass(frozen=True)
class Rule:
    definition: Definition
    values: dict[str, Any]
    plastic: bool = True
    is_default: bool = False  # it is a default file, on the synapses that it was written for
    reads: dict[str, str] = field(default_factory=dict)  # its target's variables, by port

    @property
    def bound(self) -> float:
        """The largest magnitude of a weight that the rule names; infinite if it names none."""
        bounds = (abs(self.values[name]) for name in BOUNDS if name in self.values)
        return next((bound for bound in bounds if math.isfinite(bound)), math.inf)

    @property
    def largest_weight(self) -> float:
        """The bound, or 1 without one."""
        return self.bound if math.isfinite(self.bound) else 1.0
