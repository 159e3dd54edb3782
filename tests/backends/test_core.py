"""The typed methods for the core module say what its C++ takes."""

import re
import typing

import numpy as np
import pytest

from pynn_net.codegen import RUNTIME


@pytest.fixture
def core(nest_sim):
    from pynn_net.backends.nest import core

    return core


def test_every_function_has_the_signature_of_its_cpp(core):
    in_python = {
        **{"int64_t": int, "bool": bool, "char*": str, "bool*": core.Flags},
        **{"int32_t*": core.Int32s, "int64_t*": core.Int64s, "double*": core.Doubles},
        **dict.fromkeys(("MakeNeuronGroup*", "MakePlasticRows*"), core.Maker),
    }
    exported = "".join(
        x.read_text().partition('extern "C"')[2] for x in (RUNTIME / "core").iterdir()
    )
    expected = {
        name: [in_python[x.replace("const ", "").split()[0]] for x in arguments.split(",") if x]
        for name, arguments in re.findall(r"^Message\n(\w+)\(([^)]*)\)", exported, re.M)
    }
    declared = {
        name: [
            typing.get_args(each)[0] if type(None) in typing.get_args(each) else each
            for argument, each in typing.get_type_hints(method).items()
            if argument != "return"
        ]
        for name, method in vars(core.Core).items()
        if not name.startswith("_")
    }
    assert declared == expected and len(expected) > 35


@pytest.mark.parametrize(
    "arguments",
    [(0, 0, 1, np.zeros(1)), (0, 0.5, 1, np.zeros(1, int)), (0, 0, 1, np.zeros(4, int)[::2])],
)
def test_wrong_argument_never_reaches_the_cpp(core, arguments):
    from pynn_net.backends.nest.state import state

    with pytest.raises(TypeError):
        state.core.count_synapses(*arguments)
