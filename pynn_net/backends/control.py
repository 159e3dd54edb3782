"""The limits on ``setup`` that every back end shares."""

from typing import Any

_DEFAULT_MAX_DELAY = 10.0


def check_setup(timestep: float, min_delay: Any, max_delay: Any) -> float:
    """Returns the longest delay that a static synapse may have."""
    if min_delay not in ("auto", timestep):
        raise NotImplementedError("min_delay must be one time step, the latency of the model.")
    return float(max(_DEFAULT_MAX_DELAY, timestep) if max_delay == "auto" else max_delay)
