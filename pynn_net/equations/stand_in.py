"""What a captured run has in place of a PyNN cell type, which has no NESTML file."""

from collections.abc import Mapping

from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError, in_words

NAME = "stand_in_without_equations"
SOURCE = f"""# It holds the place of a standard cell or a spike source, and is never simulated.
model {NAME}:
    state:
        v mV = 0 mV

    input:
        exc_spikes <- excitatory spike
        inh_spikes <- inhibitory spike

    output:
        spike

    update:
        if v > 0 mV:
            emit_spike()
"""


def refuse(neurons: Mapping[str, Definition], purpose: str) -> None:
    """Refuse a network in which the neuron of some population is only a stand-in."""
    if names := [name for name, neuron in neurons.items() if neuron.name == NAME]:
        raise PynnNetError(
            f"This network lacks the equations of {in_words(names)}, which a script made of "
            f"PyNN's own cell types, and so cannot {purpose}. Capture only the NESTML cells."
        )
