"""Makes PyNN's own scenarios take our simulator wherever they ask for ``pyNN.nest``."""

import sys

import pynn_net


def pytest_collection_finish():
    sys.modules["scenarios.fixtures"]._loaded_modules["nest"] = pynn_net.get_simulator("nest")
