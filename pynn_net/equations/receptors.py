"""A neuron's spike ports, by the names under which projections and scripts ask for them."""

from typing import NamedTuple

from pynn_net.equations.definition import Definition

# The shipped neuron has a port STEM_spikes for each, and counts its synapses in n_STEM.
QIF_STEMS = {"excitatory": "exc", "hebbian": "hebb", "anti_hebbian": "anti"}


class Receptor(NamedTuple):
    port: int  # its place among the spike ports
    sign: int  # that its weights must have; 0 for either
    input_count: str | None  # the parameter to which the number of its synapses is added


def receptors(neuron: Definition) -> dict[str, Receptor]:
    """By a port's qualifier, or the name that the shipped neuron's port has, or else its own."""
    found = {}
    for place, port in enumerate(neuron.spike_ports):
        usual = next((x for x, stem in QIF_STEMS.items() if port.name == f"{stem}_spikes"), None)
        count = f"n_{QIF_STEMS[usual]}" if usual else None
        name = port.qualifier or usual
        sign = 0 if name is None else 1 if name == "excitatory" else -1
        found[name or port.name] = Receptor(
            place, sign, count if count in neuron.parameters else None
        )
    return found
