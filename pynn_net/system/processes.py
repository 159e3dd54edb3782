"""Helper programs: NESTML, which keeps global state and prints much, and the compiler."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from pynn_net.system import launcher, machine


def run(
    command: Sequence[object], folder: Path, **variables: str
) -> subprocess.CompletedProcess[str]:
    """Run a program, without a shell and as no MPI rank. Its ``stdout`` holds all its output."""
    environment = launcher.plain_environment() | variables
    with machine.on_all_cores():
        done = subprocess.run(
            [str(word) for word in command],
            cwd=folder,
            env={x: y for x, y in environment.items() if x not in machine.BINDING_VARIABLES},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )
    if done.returncode in (-signal.SIGINT, -signal.SIGTERM):
        raise KeyboardInterrupt
    return done


def run_module(name: str, *arguments: object, folder: Path) -> subprocess.CompletedProcess[str]:
    """Run a module of this very package. A fixed hash seed keeps SymPy's order of terms."""
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path if path)
    root = str(Path(__file__).parents[2])
    variables = {"PYTHONPATH": os.pathsep.join([root, paths]), "PYTHONHASHSEED": "0"}
    return run([sys.executable, "-P", "-m", name, *arguments], folder, **variables)
