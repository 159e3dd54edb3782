"""The PyNN classes that both back ends share: our cells, synapses, sources and recorders."""
