"""The core module, and a library for each model: built on first use, and cached."""

import contextlib
import functools
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from pynn_net import locations
from pynn_net.backends.nest import installation
from pynn_net.backends.nest.codegen import stock
from pynn_net.backends.nest.codegen.neuron import neuron_code
from pynn_net.backends.nest.codegen.rule import rule_code
from pynn_net.backends.nest.compiler import RUNTIME, Compiler, digest_of
from pynn_net.backends.nest.standalone import stock_generator
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError

_CORE_FILE, _MODEL_FILE = "coremodule.so", "model.so"


class Libraries(NamedTuple):
    core: Path
    models: dict[Definition, Path]


def stock_name(library: Path, definition: Definition) -> str:
    """The model's name in NEST."""
    return f"m{library.parent.name}_{'synapse' if definition.is_rule else 'neuron'}"


def built(definitions: Iterable[Definition] = (), stock: Collection[Definition] = ()) -> Libraries:
    """Those in ``stock`` come from NESTML's own generator, and the others from ours."""
    compiler, cache = Compiler.find(), locations.cache_folder() / "modules"
    core = cache / compiler.key(digest_of(RUNTIME / "core")) / _CORE_FILE
    models = {
        each: cache / compiler.key(*_inputs(each, each in stock)) / _MODEL_FILE
        for each in definitions
    }
    with contextlib.ExitStack() as locks:
        for path in sorted(path for path in {core, *models.values()} if not path.exists()):
            locks.enter_context(_lock(path.parent))
        missing = {path: each for each, path in models.items() if not path.exists()}
        if missing or not core.exists():
            _build(compiler, core, missing, stock)
    return Libraries(core, models)


def _inputs(definition: Definition, is_stock: bool) -> tuple[str, str]:
    if not is_stock:
        return _tuned_code(definition), digest_of(RUNTIME / "tuned")
    tools = (Path(stock.__file__), Path(stock_generator.__file__), stock_generator.INCLUDE)
    code = stock_generator.bare_code(definition.source, "any")
    return "\n".join(filter(None, code.split("\n"))), digest_of(RUNTIME / "stock", *tools)


@functools.cache
def _tuned_code(definition: Definition) -> str:
    return rule_code(definition) if definition.is_rule else neuron_code(definition)


def _lock(folder: Path) -> FileLock:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PynnNetError(
            f"The cache {folder} cannot be made ({error.strerror}). "
            "Set PYNN_NET_CACHE to a folder that you can write to."
        ) from None
    return FileLock(folder / "lock")


def _build(
    compiler: Compiler, core: Path, missing: dict[Path, Definition], stock: Collection[Definition]
) -> None:
    jobs: list[Callable[[], None]] = []
    # NEST's headers take most of the time, so stock models that share a solver are built as one.
    for solver in (False, True):
        batch = {
            x: y for x, y in missing.items() if y in stock and y.has_varying_coefficients == solver
        }
        jobs += [functools.partial(_build_stock, compiler, batch)] * bool(batch)
    wait = "a few minutes" if jobs else "under a minute"
    if not core.exists():
        jobs.append(functools.partial(_build_core, compiler, core))
    jobs += [
        functools.partial(_build_tuned, compiler, *x) for x in missing.items() if x[1] not in stock
    ]
    names = ", ".join(each.name for each in missing.values())
    print(
        f"Building the NEST module{f' for {names}' * bool(names)} (once, {wait})...",
        file=sys.stderr,
    )
    with ThreadPoolExecutor(min(4, len(os.sched_getaffinity(0)))) as pool:
        list(pool.map(lambda job: job(), jobs))


def _build_core(compiler: Compiler, library: Path) -> None:
    # A namespace of its own lets a rebuilt core load beside the old one.
    flags = ["-O3", "-fopenmp", f"-Dpynn_net=pynn_net_{library.parent.name}"]
    _compile(compiler, [*flags, RUNTIME / "core/module.cpp"], library, lambda _: "The core module")


def _build_tuned(compiler: Compiler, library: Path, definition: Definition) -> None:
    source = library.with_suffix(".cpp")
    source.write_text(_tuned_code(definition))
    flags = ["-O3", "-fvisibility=hidden"]
    _compile(compiler, [*flags, source], library, lambda _: f"The code for {definition.label}")


def _build_stock(compiler: Compiler, batch: dict[Path, Definition]) -> None:
    models = {stock_name(*item): item[1] for item in batch.items()}

    def culprit(error: str) -> str:
        labels = [x.label for name, x in models.items() if name in error or len(models) == 1]
        return f"The code that NESTML's stock generator wrote for {(labels or ['the models'])[0]}"

    first, *others = batch
    with tempfile.TemporaryDirectory(dir=first.parent) as scratch:
        source = stock.write_source(models, installation.version(), Path(scratch))
        solver = stock_generator.gsl_library(installation.kernel_library().parent)
        flags = ["-O1", "-fopenmp", *stock_generator.COMPILER_FLAGS]
        _compile(compiler, [*flags, source, "-Wl,--as-needed", solver], first, culprit)
    for library in others:
        shutil.copyfile(first, library.with_suffix(".part")).replace(library)


def _compile(
    compiler: Compiler, arguments: list[object], library: Path, culprit: Callable[[str], str]
) -> None:
    partial, log = library.with_suffix(".part"), library.with_name("build.log")
    if error := compiler.compile([*arguments, "-o", partial], library.parent, log):
        raise PynnNetError(
            f"{culprit(error)} does not compile (it needs g++ 11 or later): "
            f"{error.rpartition('error: ')[2]:.200}\nThe compiler's whole output is in {log}."
        )
    partial.replace(library)
