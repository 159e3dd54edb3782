"""PyNN back ends. Each folder here is one, except ``pynn``, which has what they share."""

import importlib
import pkgutil
from types import ModuleType

from pynn_net.errors import PynnNetError, suggest, wrong_kind


def backend_names() -> list[str]:
    folders = (module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)
    return [name for name in folders if name != "pynn"]


def get_simulator(name: str) -> ModuleType:
    """The PyNN interface on ``"nest"`` or ``"brian2"``, with the QIF cell and its synapses.

    As in PyNN, times are in ms, currents in nA and rates in Hz.
    """
    if not isinstance(name, str):
        raise wrong_kind("name", name, 'text, such as "nest"')
    if name.lower() not in backend_names():
        raise PynnNetError(
            f"There is no back end called '{name}'. {suggest(name, backend_names())}"
        )
    return importlib.import_module(f"{__name__}.{name.lower()}")
