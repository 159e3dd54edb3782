"""From a model's definition to code for a simulator. Nothing here imports one.

The modules print a neuron or a rule as C++ for NEST, or have NESTML's stock generator do it.
``runtime/`` holds the hand-written C++ that this code runs in, ``for_brian2/`` prints the same
models for Brian2, and ``standalone/`` holds what an export carries to rebuild its network.
"""

from pathlib import Path

RUNTIME = Path(__file__).with_name("runtime")
STANDALONE = Path(__file__).with_name("standalone")
