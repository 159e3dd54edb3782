"""Analysis as plain functions over a stored run. ``docs/analysis.md`` defines each measure.

Times are in ms and rates in Hz. ``start`` and ``stop`` select ``start < time <= stop``, by
default the whole run. Spikes and weights are read in pieces, so memory stays bounded.
A neuron counts in no measure while a ``silence`` phase withholds its spikes.

The measures of activity also take Neo spike trains in place of ``run``; see :class:`SpikeTrains`.
"""

from pynn_net.analysis.activity import (
    cv,
    driven_rate,
    living,
    neuron_rates,
    normalised_spike_count,
    order_parameter,
    poisson_cv,
    population_rates,
)
from pynn_net.analysis.coincidences import recalled
from pynn_net.analysis.cues import completion
from pynn_net.analysis.measures import measure
from pynn_net.analysis.members import lifetime, membership, membership_changes
from pynn_net.analysis.modules import Modules, find_modules
from pynn_net.analysis.periods import last_rest
from pynn_net.analysis.recalls import Recalls, detect_recalls
from pynn_net.analysis.sequences import Transitions, transitions
from pynn_net.analysis.spike_trains import SpikeTrains
from pynn_net.analysis.stimulus_responses import Responses, responses
from pynn_net.analysis.theory import capacity, stdp_window, time_to_forget
from pynn_net.analysis.weights import block_means, weight_change_rate, weight_distribution

__all__ = [
    "Modules",
    "Recalls",
    "Responses",
    "SpikeTrains",
    "Transitions",
    "block_means",
    "capacity",
    "completion",
    "cv",
    "detect_recalls",
    "driven_rate",
    "find_modules",
    "last_rest",
    "lifetime",
    "living",
    "measure",
    "membership",
    "membership_changes",
    "neuron_rates",
    "normalised_spike_count",
    "order_parameter",
    "poisson_cv",
    "population_rates",
    "recalled",
    "responses",
    "stdp_window",
    "time_to_forget",
    "transitions",
    "weight_change_rate",
    "weight_distribution",
]
