"""Runs the commands and code blocks of each page, in order, and checks its links and tables."""

import os
import re
import sys
from pathlib import Path

import pytest

from pynn_net.schema import circuit_tables, claims, parameters, phases, tables
from pynn_net.schema.tables import keys_of
from tests.helpers import MPI_BIN, PUBLISHED, ROOT, command, needs_mpi, needs_published
from tools import measure_table, parameter_tables

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted(ROOT.glob("docs/*.md")),
]
SLOW = pytest.mark.slow
NEEDS = {
    "clusters.md": needs_mpi,
    "exchange.md": (needs_published, SLOW),
    **dict.fromkeys(("python.md", "steering.md", "performance.md"), SLOW),
    **dict.fromkeys(("studies.md", "other-labs.md"), pytest.mark.long),
    "reproduction.md": (needs_published, SLOW),
    **dict.fromkeys(("circuits.md", "pynn.md", "tutorial.md", "README.md"), SLOW),
    **dict.fromkeys(("analysis.md", "experiments.md", "own-models.md", "stored-runs.md"), SLOW),
}

# Commands that take many minutes run in a small form, and make leaves the environments alone.
MAKE = "make -o .venv/.installed -o .venv/.installed-test -o .venv-mpi/.installed"
SMALLER = {
    r"^make test\b": f"{MAKE} -C {ROOT} test ARGS=tests/system",
    r"^make bench\b": f"{MAKE} -f {ROOT}/Makefile bench ARGS='--only loop --repeats 1'",
    r"^make (?!-o)": f"{MAKE} -f {ROOT}/Makefile ",
    r"pynn-net reproduce(?= --|$| #)": "pynn-net reproduce overlap --set reproduce.seeds=1",
    r"(pynn-net reproduce.* consolidation)": r"\1 --quick --set reproduce.seeds=1",
    # The tool rewrites the pages beside it, so it gets a copy of them.
    r"^python -m tools.": rf"cp -r {ROOT}/tools {ROOT}/docs {ROOT}/README.md .; \g<0>",
    r"(run large-network)(?!.*--dry-run)": r"\1 --neurons 200",
    r"--seeds 10\b": "--seeds 1",
    r"(sweep (delays|finer-step) --seeds 1)": r"\1 --rest 2s",
    r"(sweep old-memories --seeds 1)": r"\1 --set phases.3.duration=2s",
    r"(sweep lost-memory --seeds 1)": r"\1 --set phases.0.duration=2s --rest 2s",
    r"(sweep ring-map --seeds 1)": r"\1 --set phases.1.duration=2s",
    r"three_models.py": r"\g<0> --models Bergoin --seeds 1",
    r"reproduce litwin-kumar.* vogels": "reproduce vogels --set reproduce.seeds=1",
    r"reproduce reward": r"\g<0> --set reproduce.seeds=1",
    r"--neurons 1000\b": "--neurons 200",
    r"^sbatch ": "SLURM_NTASKS=2 SLURM_CPUS_PER_TASK=1 SLURM_ARRAY_TASK_ID=0 bash ",
    r"\bsrun --mpi=pmix -c \S+ ": "mpirun -np $SLURM_NTASKS ",
}


def smaller(script):
    for pattern, replacement in SMALLER.items():
        script = re.sub(pattern, replacement, script, flags=re.MULTILINE)
    return script


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=NEEDS.get(page.name, ())) for page in PAGES]
)
def test_code_blocks_run(tmp_path, page, request):
    links = {
        ".venv": Path(sys.prefix),
        ".venv-mpi": MPI_BIN.parent,
        "experiments": ROOT / "experiments",
        "benchmarks": ROOT / "benchmarks",
        "published": PUBLISHED,
    }
    for name, target in links.items():
        (tmp_path / name).symlink_to(target)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if name := re.search(r"^# (\w+\.(toml|sbatch|nestml))$", code, re.M):
            (tmp_path / name[1]).write_text(smaller(code))
        elif language == "python":
            command("-c", code, program=[sys.executable], **options)
        else:
            assert language == "sh", f"{page.name} has a block that nothing runs"
            if "rebuild.py" in code:
                (tmp_path / "network/build").symlink_to(request.getfixturevalue("stock_build"))
            command("-ec", smaller(code), program=["bash"], **options)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_parameter_tables_are_those_of_the_models():
    assert parameter_tables.page() == parameter_tables.PAGE.read_text()
    assert "| `amplitude` (`anti_amplitude`) | 3 |" in parameter_tables.tables()


def test_reference_names_every_key():
    reference = "".join((ROOT / "docs" / x).read_text() for x in ("experiments.md", "circuits.md"))
    for module in (claims, tables, circuit_tables, parameters, phases):
        for section in vars(module).values():
            for key in keys_of(section) if hasattr(section, "model_fields") else ():
                assert re.search(rf"`\[*{key}\]*`", reference), key


def test_table_of_measures_is_the_catalogue():
    assert measure_table.page() == measure_table.PAGE.read_text(), "python -m tools.measure_table"
    assert (
        """| **`cv`** | the median of the neurons' CVs, headed "median CV" |"""
        in measure_table.table()
    )
    assert "| **`latency`** (ms) | the median over the cues | `memory` |" in measure_table.table()
