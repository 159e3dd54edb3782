"""The NEST that Python would import: found, checked, and imported without its noise."""

import contextlib
import functools
import importlib
import importlib.util
import mmap
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from pynn_net.errors import PynnNetError
from pynn_net.system import launcher, machine, ranks
from pynn_net.system.text import readable

SUPPORTED_VERSION = "3.10"


@functools.cache
def kernel_library() -> Path:
    spec = importlib.util.find_spec("nest")
    found = (
        list(Path(spec.origin).parent.glob("nestkernel_api*.so")) if spec and spec.origin else []
    )
    if not found:
        raise PynnNetError(
            f"NEST {SUPPORTED_VERSION} is not installed, or another version comes first on "
            f"PYTHONPATH. Try `pip install nest-simulator==3.10.0`. {machine.what_is_supported()}"
        )
    return found[0]


@functools.cache
def kernel_mentions(symbol: bytes) -> bool:
    with (
        kernel_library().open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        return content.find(symbol) >= 0


def has_mpi() -> bool:
    # Asked of the binary, since a NEST without MPI exits when it is imported under mpirun.
    return kernel_mentions(b"MPI_Init_thread")


def has_new_string_abi() -> bool:
    return kernel_mentions(b"_ZN4nest13ModuleManager7installERKNSt7__cxx11")


def has_gnu_openmp() -> bool:
    return kernel_mentions(b"GOMP_parallel")


def standard_library() -> str:
    """The C++ library that NEST was built with, by its name in clang's ``-stdlib``."""
    return "libc++" if kernel_mentions(b"_ZNSt3__1") else "libstdc++"


@functools.cache
def header_folder() -> Path:
    import nest

    # A wheel carries its headers, and its prefix names the machine it was built on.
    for root in (kernel_library().parent, Path(nest.build_info["prefix"])):
        if (root / "include/nest/kernel_manager.h").exists():
            return root / "include/nest"
    raise PynnNetError(f"NEST's headers are not in {root}/include/nest. Install NEST in full.")


def import_quietly() -> None:
    """Import NEST and PyNN's back end for it."""
    kernel_library()  # or else say that there is none
    if ranks.SIZE > 1:
        if not has_mpi():
            raise PynnNetError(
                f"This NEST has no MPI, so {ranks.SIZE} ranks would each run a copy of their own. "
                "Run `make mpi` and start .venv-mpi/bin/pynn-net, or use --threads instead."
                + " For a separate run in each task, use `srun --mpi=none`."
                * ("SLURM_STEP_NUM_TASKS" in os.environ)
            )
        ranks.communicator()
    os.environ.setdefault("PYNEST_QUIET", "1")
    # PyNN uses calls that NEST has deprecated.
    warnings.filterwarnings("ignore", module=r"nest\.lib\.hl_api_helper")
    flags, format_warning = sys.getdlopenflags(), warnings.formatwarning
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # NEST reads the command line, and fails on a path that is not UTF-8.
        arguments, sys.argv = sys.argv, list(map(readable, sys.argv))
        with launcher.hidden() if ranks.SIZE == 1 else contextlib.nullcontext():
            importlib.import_module("nest")
        sys.argv = arguments
        with _without_nest_config():  # or PyNN tries to build extensions, and fails loudly
            importlib.import_module("pyNN.nest")
    # NEST changes both for the whole process.
    sys.setdlopenflags(flags)
    warnings.formatwarning = format_warning
    if version().split(".")[:2] != SUPPORTED_VERSION.split("."):
        raise PynnNetError(f"NEST is version {version()}. Use NEST {SUPPORTED_VERSION}.")
    header_folder()  # on all ranks: one that asks the kernel anything by itself waits for ever


def version() -> str:
    return importlib.import_module("nest").__version__


@contextlib.contextmanager
def _without_nest_config() -> Iterator[None]:
    path = os.environ.get("PATH", "")
    others = (each for each in path.split(os.pathsep) if not Path(each, "nest-config").exists())
    os.environ["PATH"] = os.pathsep.join(others)
    try:
        yield
    finally:
        os.environ["PATH"] = path
