"""The bridge to PyNN scripts: an experiment as a live network, and a live network as a run."""
