"""C++ from NESTML's stock generator, as one source file that can register each model alone."""

import json
import re
import sys
from collections.abc import Mapping
from pathlib import Path

from pynn_net.codegen.standalone import stock_generator
from pynn_net.equations.definition import WEIGHT, Definition
from pynn_net.errors import PynnNetError
from pynn_net.system import processes

# NESTML writes a synapse that hears postsynaptic spikes only beside a neuron; its code is unused.
_HOST = """model host:
    state:
        unused real = 0
    input:
        spikes <- spike
    output:
        spike
    update:
        emit_spike()
"""
_CATCH_UP_END = "update_internal_state_(t_lastspike_, __t_spike - t_lastspike_, cp);"
_SET_WEIGHT = rf"^\s*(S_\.{WEIGHT}|P_\.{WEIGHT}|S_\.ode_state\[State_::{WEIGHT}\]) [-+*/]?= "


def write_source(models: Mapping[str, Definition], nest_version: str, folder: Path) -> Path:
    """Write the models' C++. Its function ``install_NAME`` makes one known to the running NEST."""
    rules = {name: each for name, each in models.items() if each.is_rule}
    paired = [name for name, rule in rules.items() if rule.has_post_port]
    job = {
        "folder": str(folder),
        "sources": {x: each.plain_source for x, each in models.items()}
        | ({"host": _HOST} if paired else {}),
        "pairs": [("host", [name]) for name in paired],
        "rule_state": {name: list(rule.state) for name, rule in rules.items()},
        "is_numeric": any(each.has_varying_coefficients for each in models.values()),
        "nest_version": nest_version,
    }
    (folder / "job.json").write_text(json.dumps(job))
    done = processes.run([sys.executable, "-P", stock_generator.__file__, "job.json"], folder)
    if done.returncode:
        errors = [line for line in done.stdout.splitlines() if "ERROR" in line]
        cause = (errors[:1] or done.stdout.strip().splitlines())[-1]
        labels = ", ".join(each.label for each in models.values())
        raise PynnNetError(f"NESTML's stock generator fails on {labels}: {cause:.300}")

    lines = ['#include "nest_impl.h"', '#include "stock/current_synapse.h"']
    for name in models:
        if name in rules:
            generated = f"{name}__with_host" if name in paired else name
            header = folder / f"code/{generated}.h"
            header.write_text(_made_current(header.read_text()))
            lines += [
                f"using host__with_{name} = nest::ArchivingNode;",
                f"using histentry__host__with_{name} = nest::histentry;",
                f'#include "code/{header.name}"',
                f"template < typename Target > using current_{name} = "
                f"pynn_net::CurrentSynapse< nest::{generated}::{generated}< Target > >;",
            ]
            call = f'nest::register_connection_model< current_{name} >( "{name}" )'
        else:
            source = folder / f"code/{name}.cpp"  # nest_impl.h cannot be included twice
            source.write_text(source.read_text().replace('#include "nest_impl.h"', ""))
            if any(port.qualifier for port in models[name].spike_ports):
                _route_by_receptor(source)
            lines.append(f'#include "code/{source.name}"')
            call = f'register_{name}( "{name}" )'
        lines.append(f'extern "C" void install_{name}() {{ {call}; }}')
    (folder / "models.cpp").write_text("\n".join(lines) + "\n")
    return folder / "models.cpp"


def solver_of(name: str, folder: Path) -> dict[str, dict[str, str]]:
    """The formulas that ``write_source`` has had written into a model's code."""
    solvers = json.loads((folder / "solvers.json").read_text())
    return solvers.get(f"{name}__with_host") or solvers.get(name) or {}


def _route_by_receptor(source: Path) -> None:
    """Make receptor 1 the excitatory port and 2 the inhibitory one, as in the tuned generator.

    NESTML would go by the weight's sign, and so send every weight of 0 to the excitatory port.
    """
    changes = {
        source: {
            r"if \( weight >= 0\.0 \)": "if ( e.get_rport() == 1 )",
            r"rport_to_nestml_buffer_idx\[e\.get_rport\(\)\]": "rport_to_nestml_buffer_idx[0]",
        },
        source.with_suffix(".h"): {
            r"(?s)(::handles_test_event\(nest::SpikeEvent&, [^)]*\)\s*\{).*?\n\}": (
                r"\1 return receptor_type; }"
            )
        },
    }
    for path, replacements in changes.items():
        code = path.read_text()
        for old, new in replacements.items():
            code, count = re.subn(old, new, code)
            assert count, "NESTML is not the pinned version"
        path.write_text(code)


def _made_current(header: str) -> str:
    """A stock synapse's header with the switches that ``stock/current_synapse.h`` needs."""
    start, stop = header.index("  send( Event& e,"), header.index("t_lastspike_ = __t_spike;")
    send = header[start:stop]
    assert send.count(_CATCH_UP_END) == 1, "NESTML is not the pinned version"
    send = send.replace(
        _CATCH_UP_END, f"if ( pynn_net::stops_before_pre_spike ) return false;\n{_CATCH_UP_END}"
    )
    send = re.sub(_SET_WEIGHT, r"if ( not pynn_net::holds_weight ) \g<0>", send, flags=re.M)
    send = re.sub(
        r"update_internal_state_\(.*;",
        r"{ const double __held = get_weight(); \g<0> "
        r"if ( pynn_net::holds_weight ) set_weight( __held ); }",
        send,
    )
    return (header[:start] + send + header[stop:]).replace("\nprivate:", "\nprotected:")
