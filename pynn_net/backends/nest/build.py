"""The NEST extension module: built from ``models/`` on first use, and cached."""

import hashlib
import importlib.metadata
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import boost_headers
from filelock import FileLock

from pynn_net import locations
from pynn_net.backends.nest import installation
from pynn_net.errors import PynnNetError

_RUNTIME = Path(__file__).with_name("runtime")
_CODEGEN = Path(__file__).with_name("codegen")
_LIBRARY = "tunedmodule.so"

_FLAGS = (
    *("-std=c++20", "-O3", "-DNDEBUG", "-fopenmp", "-fPIC", "-shared", "-fno-math-errno"),
    *("-fno-semantic-interposition", "-fno-trapping-math"),
    "-fno-access-control",  # see runtime/module.cpp
    "-ffp-contract=off",  # the same rounding, and so the same spikes, on every processor
)


def built_module() -> Path:
    """The compiled module for the present models and NEST, which is built if need be."""
    models = locations.models_folder()
    if not list(models.glob("*.nestml")):
        raise PynnNetError(f"{models} holds no .nestml file. Correct or unset PYNN_NET_MODELS.")
    command = _compiler_command()
    key = _cache_key(models, command)
    folder = locations.cache_folder() / "modules" / key
    if not (folder / _LIBRARY).exists():
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PynnNetError(
                f"The cache {folder} cannot be made ({error.strerror}). "
                "Set PYNN_NET_CACHE to a folder that you can write to."
            ) from None
        with FileLock(folder / "lock"):
            if not (folder / _LIBRARY).exists():
                # A namespace of its own lets a rebuilt module load beside the old one.
                _build(models, [*command, f"-Dpynn_net=pynn_net_{key}"], folder)
    return folder / _LIBRARY


def _compiler_command() -> list[str]:
    variable, default, package = (
        ("MPICXX", "mpicxx", "libopenmpi-dev") if installation.has_mpi() else ("CXX", "g++", "g++")
    )
    compiler = shlex.split(os.environ.get(variable) or default)
    if shutil.which(compiler[0]) is None:
        raise PynnNetError(
            f"The C++ compiler '{compiler[0]}', which builds the models, was not found. Install "
            f"it (on Debian or Ubuntu: sudo apt install {package}), or set {variable} to another."
        )
    includes = (_RUNTIME, installation.header_folder(), Path(boost_headers.__path__[0], "include"))
    abi = f"-D_GLIBCXX_USE_CXX11_ABI={int(installation.has_new_string_abi())}"
    processor = f"-march={os.environ.get('PYNN_NET_MARCH') or 'native'}"
    width = ["-mprefer-vector-width=512"] * (platform.machine() == "x86_64")
    return [*compiler, *_FLAGS, processor, *width, abi, *(f"-I{folder}" for folder in includes)]


def _cache_key(models: Path, command: list[str]) -> str:
    sources = [*models.glob("*.nestml"), *_RUNTIME.glob("*.*"), *_CODEGEN.glob("*.*")]
    digest = hashlib.sha256()
    for path in (*sorted(sources, key=lambda path: path.name), installation.kernel_library()):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    # The predefined macros name the compiler's version and all that -march stands for here.
    macros = subprocess.run([*command, "-dM", "-E", "-xc++", os.devnull], capture_output=True)
    facts = (
        [part for part in command if not part.startswith("-I")],
        sorted(macros.stdout.splitlines()),
        [importlib.metadata.version(package) for package in ("nestml", "boost-headers")],
        platform.libc_ver(),
    )
    digest.update(repr(facts).encode())
    return digest.hexdigest()[:20]


def _build(models: Path, command: list[str], folder: Path) -> None:
    print(
        "Building the NEST module from the NESTML models (once, under a minute)...", file=sys.stderr
    )
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name)
        header = scratch / "generated_models.h"
        generate = [sys.executable, str(_CODEGEN / "generate.py"), str(models), str(header)]
        _run_step(f"Generating code from {models}", generate, scratch)
        compile_ = [*command, f"-I{scratch}", str(_RUNTIME / "module.cpp"), "-o", _LIBRARY]
        _run_step("Compiling the models (which needs g++ 11 or later)", compile_, scratch)
        header.replace(folder / header.name)
        (scratch / _LIBRARY).replace(folder / _LIBRARY)


def _run_step(what: str, command: list[str], scratch: Path) -> None:
    result = subprocess.run(
        command, cwd=scratch, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    )
    if result.returncode:
        log = scratch.parent / "build.log"
        log.write_bytes(result.stdout)
        lines = result.stdout.decode(errors="replace").splitlines()
        shown = [line for line in lines if "error" in line.lower()][:5] or lines[-3:]
        raise PynnNetError("\n".join([f"{what} failed:", *shown, f"The whole output is in {log}."]))
