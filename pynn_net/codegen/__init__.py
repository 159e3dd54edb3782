"""From a model's definition to C++ for NEST. Nothing here imports a simulator.

The modules print a neuron or a rule as C++, or have NESTML's stock generator do it. ``runtime/``
holds the hand-written C++ that this code runs in, and ``standalone/`` what an export carries to
rebuild its network without pynn-net.
"""

from pathlib import Path

RUNTIME = Path(__file__).with_name("runtime")
STANDALONE = Path(__file__).with_name("standalone")
