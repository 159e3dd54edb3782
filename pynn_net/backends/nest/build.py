"""The core module, and a library for each model: built on first use, and cached."""

import contextlib
import ctypes
import functools
import importlib.metadata
import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from pynn_net import locations
from pynn_net.backends.nest import installation
from pynn_net.backends.nest.compiler import (
    OPENMP,
    TUNED_FLAGS,
    Compiler,
    certificate_of,
    digest_of,
    examine,
    thread_flags,
)
from pynn_net.codegen import RUNTIME, stock
from pynn_net.codegen.neuron import neuron_code
from pynn_net.codegen.rule import rule_code
from pynn_net.codegen.standalone import stock_generator
from pynn_net.equations.definition import Definition
from pynn_net.equations.precision import Formulas
from pynn_net.errors import PynnNetError
from pynn_net.system import cache
from pynn_net.system.files import PARTIAL_SUFFIX
from pynn_net.system.locks import one_at_a_time
from pynn_net.system.machine import core_count
from pynn_net.system.text import readable

_CORE_FILE, _MODEL_FILE, _SOLVER_FILE = "coremodule.so", "model.so", "solver.json"
_STOCK_TOOLS = ("nestml", "odetoolbox", "sympy", "jinja2")  # which write the stock generator's code


class Libraries(NamedTuple):
    core: Path
    models: dict[Definition, Path]


def stock_name(library: Path, definition: Definition) -> str:
    """The model's name in NEST."""
    return f"m{library.parent.name}_{'synapse' if definition.is_rule else 'neuron'}"


def built(definitions: Iterable[Definition] = (), stock: Collection[Definition] = ()) -> Libraries:
    """The core and the models' libraries, built if need be. NESTML generates those in ``stock``."""
    compiler, folder = Compiler.find(), locations.cache_folder() / "modules"
    if readable(str(folder)) != str(folder):
        raise PynnNetError(
            f"NEST cannot load from {folder}, since that path is not UTF-8. Set PYNN_NET_CACHE."
        )
    certificate = certificate_of(compiler, folder)
    if not cache.is_intact(certificate):
        with _working_in(certificate.parent):
            if not cache.is_intact(certificate):
                examine(compiler, certificate)
    core = (
        folder / compiler.key(digest_of(RUNTIME / "core", RUNTIME / "vectors", OPENMP)) / _CORE_FILE
    )
    models = {
        each: folder / compiler.key(*_inputs(each, each in stock)) / _MODEL_FILE
        for each in definitions
    }
    of_stock = {path for each, path in models.items() if each in stock}

    def is_missing(library: Path) -> bool:
        files = [library, library.with_name(_SOLVER_FILE)] if library in of_stock else [library]
        return not all(map(cache.is_intact, files))

    wanted = sorted(filter(is_missing, {core, *models.values()}))
    with contextlib.ExitStack() as locks:
        for path in wanted:
            locks.enter_context(_working_in(path.parent))
        if wanted := list(filter(is_missing, wanted)):  # less what another process has built
            missing = {path: each for each, path in models.items() if path in wanted}
            _build(compiler, core if core in wanted else None, missing, stock)
    return Libraries(core, models)


def stock_formulas(library: Path, definition: Definition) -> Formulas:
    """The formulas by which a library from the stock generator solves its linear equations."""
    return Formulas.of_stock(definition, json.loads(library.with_name(_SOLVER_FILE).read_text()))


def loaded(library: Path) -> ctypes.CDLL:
    """Load a library, with a better message than NEST's "not found" if that fails."""
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        advice = "Check that the cache's file system allows programs, or set PYNN_NET_CACHE."
        if "GLIBCXX" in str(error) or "CXXABI" in str(error):
            advice = (
                "The compiler is newer than the C++ library that Python has loaded. Use an older "
                "one, or put the compiler's own libstdc++ first on LD_LIBRARY_PATH."
            )
        raise PynnNetError(f"A model cannot be loaded into NEST: {error}. {advice}") from None


def _inputs(definition: Definition, is_stock: bool) -> tuple[object, ...]:
    """All that a library depends on, besides the compiler and NEST."""
    if not is_stock:
        return _tuned_code(definition), digest_of(RUNTIME / "tuned", RUNTIME / "vectors")
    ours = (Path(stock.__file__), Path(stock_generator.__file__), stock_generator.INCLUDE)
    code = stock_generator.bare_code(definition.plain_source, "any")
    return (
        [line for line in code.split("\n") if line],
        definition.has_varying_coefficients,  # which chooses the solver
        [importlib.metadata.version(tool) for tool in _STOCK_TOOLS],
        digest_of(RUNTIME / "stock", OPENMP, *ours),
    )


@functools.cache
def _tuned_code(definition: Definition) -> str:
    return rule_code(definition) if definition.is_rule else neuron_code(definition)


@contextlib.contextmanager
def _working_in(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PynnNetError(
            f"The cache {folder} cannot be made ({error.strerror}). "
            "Set PYNN_NET_CACHE to a folder that you can write to."
        ) from None
    with one_at_a_time(folder / "lock") as is_alone:
        for left_by_a_kill in folder.glob(f"*{PARTIAL_SUFFIX}") if is_alone else ():
            (shutil.rmtree if left_by_a_kill.is_dir() else Path.unlink)(left_by_a_kill)
        yield


def _build(
    compiler: Compiler,
    core: Path | None,
    missing: dict[Path, Definition],
    stock: Collection[Definition],
) -> None:
    jobs: list[Callable[[], None]] = []
    # NEST's headers take most of the time, so stock models that share a solver are built as one.
    for solver in (False, True):
        batch = {
            x: y for x, y in missing.items() if y in stock and y.has_varying_coefficients == solver
        }
        jobs += [functools.partial(_build_stock, compiler, batch)] * bool(batch)
    wait = "a few minutes" if jobs else "under a minute"
    if core:
        jobs.append(functools.partial(_build_core, compiler, core))
    jobs += [
        functools.partial(_build_tuned, compiler, *x) for x in missing.items() if x[1] not in stock
    ]
    names = ", ".join(each.name for each in missing.values())
    print(
        f"Building the NEST module{f' for {names}' * bool(names)} (once, {wait})...",
        file=sys.stderr,
    )
    with ThreadPoolExecutor(min(4, core_count())) as pool:
        list(pool.map(lambda job: job(), jobs))


def _build_core(compiler: Compiler, library: Path) -> None:
    # A namespace of its own lets a rebuilt core load beside the old one.
    flags = ["-O3", *thread_flags(), f"-Dpynn_net=pynn_net_{library.parent.name}"]
    _compile(compiler, [*flags, RUNTIME / "core/module.cpp"], library, lambda _: "The core module")


def _build_tuned(compiler: Compiler, library: Path, definition: Definition) -> None:
    with cache.new_entry(source := library.with_suffix(".cpp")) as partial:
        partial.write_text(_tuned_code(definition))
    culprit = f"The code for {definition.label}"
    _compile(compiler, [*TUNED_FLAGS, source], library, lambda _: culprit)


def _build_stock(compiler: Compiler, batch: dict[Path, Definition]) -> None:
    models = {stock_name(*item): item[1] for item in batch.items()}

    def culprit(error: str) -> str:
        labels = [x.label for name, x in models.items() if name in error or len(models) == 1]
        return f"The code that NESTML's stock generator wrote for {(labels or ['the models'])[0]}"

    first, *others = batch
    with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, dir=first.parent) as scratch:
        source = stock.write_source(models, installation.version(), Path(scratch))
        solver = stock_generator.gsl_flags(installation.kernel_library().parent)
        flags = ["-O1", *thread_flags(), *stock_generator.COMPILER_FLAGS]
        _compile(compiler, [*flags, source, *solver], first, culprit)
        for library, name in zip(batch, models, strict=True):
            with cache.new_entry(library.with_name(_SOLVER_FILE)) as partial:
                partial.write_text(json.dumps(stock.solver_of(name, Path(scratch))))
    for library in others:
        with cache.new_entry(library) as partial:
            shutil.copyfile(first, partial)


def _compile(
    compiler: Compiler, arguments: list[object], library: Path, culprit: Callable[[str], str]
) -> None:
    log = library.with_name("build.log")
    with cache.new_entry(library) as partial:
        if error := compiler.compile([*arguments, "-o", partial], library.parent, log):
            raise PynnNetError(
                f"{culprit(error)} does not compile (it needs g++ 11 or clang 19, or later): "
                f"{error.rpartition('error: ')[2]:.200}\nThe compiler's whole output is in {log}."
            )
