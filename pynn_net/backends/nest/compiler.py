"""The C++ compiler: the flags that fit the installed NEST, and a check that it rounds rightly."""

import functools
import hashlib
import importlib.metadata
import os
import platform
import re
import shlex
import shutil
import signal
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import boost_headers

from pynn_net.backends.nest import installation
from pynn_net.codegen import RUNTIME
from pynn_net.codegen.standalone.stock_generator import INCLUDE
from pynn_net.errors import PynnNetError
from pynn_net.system import cache, processes
from pynn_net.system.files import PARTIAL_SUFFIX, checksum

_FLAGS = (
    *("-std=c++20", "-DNDEBUG", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math"),
    "-fno-semantic-interposition",
    "-ffp-contract=off",  # the same rounding, and so the same spikes, on every processor
)
TUNED_FLAGS = ("-O3", "-fvisibility=hidden")
OPENMP = RUNTIME / "openmp"
# In a process of its own: such a library may crash, or change how all arithmetic is rounded.
_ASK = """
import ctypes, sys
try:
    ask = ctypes.CDLL(sys.argv[1]).first_wrong_answer
except OSError as error:
    sys.exit(f"what it builds cannot be loaded ({error})")
ask.restype = ctypes.c_char_p
sys.exit(answer.decode() if (answer := ask()) else 0)
"""


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    variable: str  # of the environment, which chooses it

    @classmethod
    def find(cls) -> Self:
        variable, default, package = (
            ("MPICXX", "mpicxx", "libopenmpi-dev")
            if installation.has_mpi()
            else ("CXX", "g++", "g++")
        )
        program = shlex.split(os.environ.get(variable) or default)
        if shutil.which(program[0]) is None:
            raise PynnNetError(
                f"The C++ compiler '{program[0]}', which builds the models, was not found. Install "
                f"it (on Debian or Ubuntu: sudo apt install {package}), or set {variable}."
            )
        boost = Path(boost_headers.__path__[0], "include")
        # As system headers, those of others stay silent when ours are checked with -Wall.
        others = (f"-isystem{each}" for each in (installation.header_folder(), boost))
        includes = (f"-I{RUNTIME}", f"-I{INCLUDE}", *others)
        flags = (*_FLAGS, *_processor_flags(), *_library_flags(program[0]))
        return cls((*program, *flags, *includes), variable)

    @property
    def versions(self) -> dict[str, str]:
        """The compiler's version and the processor that it builds for, for a run's record."""
        *_, flag = (word for word in self.command if word.startswith(("-march=", "-mcpu=")))
        asked = flag.partition("=")[2]
        found = re.findall(r"(?:cc1plus.* -march=|-target-cpu )([\w.+-]+)", _probe(self.command))
        meant = f" ({found[-1]})" if found and found[-1] != asked else ""
        return {"compiler": _version(self.command[0]), "march": asked + meant}

    @property
    def name(self) -> str:
        return "'{}' ({compiler}, for {march})".format(self.command[0], **self.versions)

    def key(self, *facts: object) -> str:
        """A name for a build, which changes with the facts, compiler, processor and NEST."""
        return hashlib.sha256(repr((_identity(self.command), facts)).encode()).hexdigest()[:20]

    def compile(self, arguments: list[object], folder: Path, log: Path) -> str | None:
        """Run the compiler. On failure, return its first error and write all output to ``log``."""
        done = processes.run([*self.command, *arguments], folder)
        if not done.returncode:
            return None
        log.write_text(done.stdout, encoding="utf-8")
        lines = done.stdout.splitlines() or [f"status {done.returncode}"]
        return next((line for line in lines if "error" in line.lower()), lines[-1])


def thread_flags() -> list[str]:
    """The flags for code that includes NEST's headers: with OpenMP, but without its library."""
    of_nest = ["-DNEST_HAS_GNU_OPENMP"] if installation.has_gnu_openmp() else []
    return ["-Xpreprocessor", "-fopenmp", f"-I{OPENMP}", *of_nest]


def _processor_flags() -> list[str]:
    processor = os.environ.get("PYNN_NET_MARCH") or "native"
    if platform.machine() == "x86_64":
        return [f"-march={processor}", "-mprefer-vector-width=512"]
    is_apples = sys.platform == "darwin" and processor == "native"
    return ["-mcpu=native" if is_apples else f"-march={processor}"]


def _library_flags(program: str) -> list[str]:
    """The flags for NEST's own C++ library, since strings and exceptions pass between us."""
    flags = [f"-D_GLIBCXX_USE_CXX11_ABI={int(installation.has_new_string_abi())}"]
    if "clang" in _version(program):
        flags.append(f"-stdlib={installation.standard_library()}")
    if sys.platform == "darwin":  # whose linker would otherwise ask for NEST's symbols now
        flags.append("-Wl,-undefined,dynamic_lookup")
    return flags


@functools.cache
def digest_of(*paths: Path) -> str:
    """One SHA-256 of some files, and of all files in some folders."""
    files = (x for path in paths for x in (sorted(path.rglob("*.*")) if path.is_dir() else [path]))
    return hashlib.sha256("".join(map(checksum, files)).encode()).hexdigest()


@functools.cache
def _version(program: str) -> str:
    return (processes.run([program, "--version"], RUNTIME).stdout.splitlines() or [program])[0]


@functools.cache
def _probe(command: tuple[str, ...]) -> str:
    """The predefined macros, and the command that the compiler's driver runs for them."""
    return processes.run([*command, "-v", "-dM", "-E", "-xc++", os.devnull], RUNTIME).stdout


@functools.cache
def _identity(command: tuple[str, ...]) -> object:
    # The macros name the compiler's version and all that -march stands for here.
    macros = [line for line in _probe(command).splitlines() if line.startswith("#define")]
    program = Path(shutil.which(command[0]) or command[0])  # which may be a script that adds flags
    return (
        [word for word in command if not word.startswith(("-I", "-isystem"))],
        sorted(macros),
        importlib.metadata.version("boost-headers"),
        platform.libc_ver(),
        digest_of(program, installation.kernel_library(), *sorted(RUNTIME.glob("*.h"))),
    )


def certificate_of(compiler: Compiler, folder: Path) -> Path:
    """The file in the cache that says that this compiler has passed."""
    return (
        folder
        / compiler.key(digest_of(*(RUNTIME / x for x in ("check", "tuned", "vectors"))))
        / "passed"
    )


def examine(compiler: Compiler, certificate: Path) -> None:
    """Refuse a compiler that gives a wrong answer in ``runtime/check``, or else certify it."""
    log = certificate.with_name("build.log")
    with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, dir=certificate.parent) as scratch:
        library = Path(scratch, "check.so")
        arguments = [*TUNED_FLAGS, RUNTIME / "check/known_answers.cpp", "-o", library]
        problem: str | None
        if error := compiler.compile(arguments, library.parent, log):
            cause = error.rpartition("error: ")[2]
            problem = f"it cannot compile the check ({cause:.200}; the rest is in {log})"
        else:
            problem = _wrong_answer(library)
    if problem:
        raise PynnNetError(
            f"The compiler {compiler.name} fails a check of known answers, and would give wrong "
            f"results: {problem}. Set {compiler.variable} to g++ 11 or clang 19, or later, without "
            "flags such as -ffast-math, or try PYNN_NET_MARCH=x86-64-v2."
        )
    with cache.new_entry(certificate) as partial:
        partial.write_text(compiler.name, encoding="utf-8")


def _wrong_answer(library: Path) -> str | None:
    done = processes.run([sys.executable, "-I", "-S", "-c", _ASK, library], library.parent)
    if done.returncode == -signal.SIGILL:
        return "this processor cannot run what it builds"
    if done.returncode:
        return (done.stdout.strip().splitlines() or ["what it builds crashes"])[-1]
    return None
