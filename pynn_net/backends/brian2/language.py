"""What our generated code needs of Brian2: some functions, and arithmetic as it is written."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import brian2
import numpy as np
from brian2.groups.group import CodeRunner

from pynn_net.codegen.for_brian2.printing import FUNCTIONS, function_name
from pynn_net.equations.expressions import OPERATIONS

_IN_CYTHON = '''
cdef extern from *:
    """
    static inline double {name}({arguments}) {{ return {formula}; }}
    """
    double {name}({arguments})
'''
# With -ffast-math, 3000 / 1000 may come out below 3, and a count of steps be one too few.
_EXACT_FLAGS = ["-w", "-O2", "-ffp-contract=off", "-std=c++11"]


def _function(operation: str, formula: str) -> brian2.Function:
    letters, name = sorted(set(re.findall(r"\b[abc]\b", formula))), function_name(operation)
    in_numpy = OPERATIONS[operation]
    function = brian2.Function(in_numpy, arg_units=[1] * len(letters), return_unit=1)
    arguments = ", ".join(f"double {letter}" for letter in letters)
    in_cython = _IN_CYTHON.format(name=name, arguments=arguments, formula=formula)
    function.implementations.add_implementation("numpy", in_numpy)
    function.implementations.add_implementation("cython", in_cython, name=name)
    return function


NAMESPACE = {function_name(x): _function(x, formula) for x, formula in FUNCTIONS.items()}


@contextlib.contextmanager
def exact_arithmetic() -> Iterator[None]:
    """Keep Brian2 from reordering sums and products, and NumPy silent on branches not taken."""
    wanted = {
        "codegen.loop_invariant_optimisations": False,
        "codegen.cpp.extra_compile_args": None,  # which would replace the next
        "codegen.cpp.extra_compile_args_gcc": _EXACT_FLAGS,
    }
    before = {name: brian2.prefs[name] for name in wanted}
    brian2.prefs.update(wanted)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        brian2.prefs.update(before)


def declarations(names: Mapping[str, str], shared_names: Mapping[str, str]) -> str:
    lines = [f"{name} : 1" for name in names.values()]
    return "\n".join(lines + [f"{name} : 1 (shared)" for name in shared_names.values()])


class Variables(Mapping[str, np.ndarray]):
    """The arrays of a Brian2 group by our names. To write into one changes the group."""

    def __init__(self, group: Any, names: Mapping[str, str]) -> None:
        self._group, self._names = group, names

    def __getitem__(self, name: str) -> np.ndarray:
        return self._group.variables[self._names[name]].get_value()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class OnDemand(CodeRunner):
    """Code that Brian2 compiles with the network, and leaves to us to run."""

    def __init__(self, group: Any, code: str, name: str) -> None:
        super().__init__(
            group, "stateupdate", code, clock=group.clock, name=name, check_units=False
        )
        group.contained_objects.append(self)

    def run(self) -> None:
        pass

    def run_now(self) -> None:
        super().run()
