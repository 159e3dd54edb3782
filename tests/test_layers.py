"""The package's layers: each imports only those below it, and mypy sees across them."""

import ast
import collections
import graphlib
import re
import sys

import pytest

from tests.helpers import ROOT, command

PACKAGE = ROOT / "pynn_net"
# From the bottom up. The modules that stand directly in the package are below them all, but `api`.
LAYERS = [
    *("system", "equations", "codegen", "schema", "circuit", "backends", "experiment", "store"),
    *("simulation", "analysis", "sweeps", "figures", "viewer", "exchange", "reproduction"),
    *("api", "cli", "__main__"),
]
WITHOUT_A_SIMULATOR = ("experiment", "store", "analysis", "figures", "viewer", "exchange")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.parent.name != "standalone"
}


def imports_of(module):
    """All that it imports, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{each.name}" for each in node.names):
                yield name if name in MODULES else node.module


def layer_of(module):
    name = module.split(".")[1]
    return name if name in LAYERS else None


OWN_IMPORTS = {
    module: {x for x in imports_of(module) if x.startswith("pynn_net.") and x in MODULES} - {module}
    for module in MODULES.keys() - {"pynn_net"}
}


def test_each_layer_imports_only_those_below():
    height = [None, *LAYERS].index
    pairs = [(module, other) for module, others in OWN_IMPORTS.items() for other in others]
    assert len(pairs) > 500
    assert not [(a, b) for a, b in pairs if height(layer_of(b)) > height(layer_of(a))]
    is_simulator = ("backends", "simulation").__contains__
    assert {
        a for a, b in pairs if layer_of(a) in WITHOUT_A_SIMULATOR and is_simulator(layer_of(b))
    } == {"pynn_net.exchange.capture", "pynn_net.exchange.captured_tables"}


def test_no_import_cycles():
    only_for_types = {
        "pynn_net.store.views": OWN_IMPORTS["pynn_net.store.views"] - {"pynn_net.store.run"}
    }
    graphlib.TopologicalSorter(OWN_IMPORTS | only_for_types).prepare()


@pytest.mark.parametrize(
    ("library", "home"),
    [
        ("nest", "backends.nest"),
        ("brian2", "backends.brian2"),
        ("pyNN", "backends"),
        ("pynestml", "equations.reader"),
    ],
)
def test_only_its_own_folder_imports_a_simulator(library, home):
    users = {x for x in MODULES if library in {each.split(".")[0] for each in imports_of(x)}}
    assert users and all(each.startswith(f"pynn_net.{home}") for each in users)


def test_runner_reaches_for_nothing_private():
    for path in (PACKAGE / "simulation").glob("*.py"):
        attributes = (
            x for x in ast.walk(ast.parse(path.read_text())) if isinstance(x, ast.Attribute)
        )
        private = {ast.unparse(x) for x in attributes if re.match("_[a-z]", x.attr)}
        assert not {
            x for x in private if not re.fullmatch(r"self\.\w+|.*\._replace|os\._exit", x)
        }, path
        assert "get_simulator" not in path.read_text()


MISTAKES = """
from pynn_net.backends.interface import Backend, CellGroup, SynapseGroup
from pynn_net.backends.nest.core import Core
from pynn_net.schema.parameters import Model

def wrong(model: Model, backend: Backend, cells: CellGroup, s: SynapseGroup, core: Core) -> None:
    print(model.dtt)
    backend.run_untill(3)
    cells.set_silent("all")
    s.synapses.catch_upp()
    core.catch_up_row(1)
    core.catch_up_rows(1, 2)
"""


@pytest.mark.slow
def test_mypy_finds_planted_mistakes(tmp_path):
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    result = command(
        tmp_path / "mistakes.py", program=[sys.executable, "-m", "mypy"], status=1, cwd=ROOT
    )
    lines = re.findall(r"mistakes.py:(\d+): error", result.stdout)
    assert list(map(int, lines)) == list(range(7, 13))


def test_no_two_classes_share_a_name():
    """PyNN fixes four names, which each back end must have."""
    homes = collections.defaultdict(list)
    for module, path in MODULES.items():
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    twice = {name for name, modules in homes.items() if len(modules) > 1}
    assert twice == {"Population", "PopulationView", "Assembly", "Projection"}


def test_only_the_papers_folder_can_tell_that_it_was_shorthand():
    """Its populations and projections have the empty cohort and family."""
    asks = re.compile(r"(if|not|and|or) (not )?[\w.]+\.(family|cohort)\b(?![.(]| [=!i])|== \"\"")
    assert asks.search("if not each.family:") and not asks.search("if x.family == y.family:")
    assert not [x for x, path in MODULES.items() if asks.search(path.read_text())]
