"""A compiler must give some known answers, once, before it may build anything for a run."""

import signal
import sys
import tempfile
from pathlib import Path

from pynn_net.backends.nest.compiler import TUNED_FLAGS, Compiler, digest_of
from pynn_net.codegen import RUNTIME
from pynn_net.errors import PynnNetError
from pynn_net.system import cache, processes
from pynn_net.system.files import PARTIAL_SUFFIX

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


def certificate_of(compiler: Compiler, folder: Path) -> Path:
    """The file in the cache that says that this compiler has passed."""
    return folder / compiler.key(digest_of(RUNTIME / "check", RUNTIME / "tuned")) / "passed"


def examine(compiler: Compiler, certificate: Path) -> None:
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
