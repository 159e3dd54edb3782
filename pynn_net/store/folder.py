"""Taking a folder for a run: one writer at a time, and nothing removed but a run's own files."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, SoftFileLock, Timeout

from pynn_net.errors import PynnNetError
from pynn_net.schema.tables import FIGURE_NAMES
from pynn_net.store.manifest import MANIFEST
from pynn_net.system import launcher
from pynn_net.system.files import PARTIAL_SUFFIX
from pynn_net.system.locks import NoLocks, take_lock
from pynn_net.system.ranks import warn_once

_LOCK, _MARKER = ".lock", ".writing"
_BEFORE_THE_MANIFEST = {_LOCK, _MARKER, MANIFEST + PARTIAL_SUFFIX}
_DATA_FILE = re.compile(r"(activity|weights|checkpoints)/\d{10}(-\d+)?\.h5(\.part)?")
_TIMES = r"((-[\d.]+m?[sh]){2})?(-at(-[\d.]+m?[sh])+)?"  # a window, and snapshots
_OTHER_FILE = re.compile(
    r"(experiment\.toml|parsed_models\.json|network\.h5|wiring\.h5|arrays/[0-9a-f]{32}\.np[yz])"
    r"(\.part)?|report\.html"
    rf"|figures/({'|'.join(FIGURE_NAMES)}){_TIMES}\.(png|pdf)|figures/weights{_TIMES}\.gif"
)


def safe_name(name: str) -> str:
    """An experiment's name as one plain component of a path."""
    return re.sub(r"[^\w.-]+", "-", name).strip(".-")[:80] or "run"


def fresh_folder(name: str) -> Path:
    """Make the folder ``runs/NAME``, with a number added if that is taken."""
    stem = safe_name(name)
    Path("runs").mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = Path("runs", stem if number == 1 else f"{stem}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder
    raise AssertionError


def advice_for_tasks() -> str:
    if (tasks := launcher.tasks_without_mpi()) == 1:
        return ""
    return (
        f" Slurm started {tasks} tasks without MPI: give each its own --out, or have them share "
        "one run with `srun --mpi=pmix`."
    )


@contextlib.contextmanager
def locked(folder: Path, seconds: float = 0) -> Iterator[None]:
    """Hold the lock of a run's folder. Wait so many seconds if another process has it."""
    _refuse_file(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = take_lock(folder / _LOCK, seconds)
    except NoLocks as problem:
        lock = _marker(folder, problem, seconds)
    if not lock:
        raise PynnNetError(
            f"Another process is writing to {folder}. Wait for it, or choose another folder."
            + advice_for_tasks()
        )
    try:
        yield
    finally:
        lock.release()


def _marker(folder: Path, problem: NoLocks, seconds: float) -> BaseFileLock:
    """Take a marker file in place of a lock. It may outlast a process that is killed."""
    marker = SoftFileLock(path := folder / _MARKER, timeout=seconds)
    try:
        marker.acquire()
    except Timeout:
        raise PynnNetError(
            f"{problem} {path} says that another process is writing there. Wait for it or, if "
            "there is none, delete that file."
        ) from None
    warn_once(f"{problem} The file {_MARKER} keeps other writers out instead.")
    return marker


def check_claim(folder: Path, force: bool) -> None:
    """Refuse a folder for a new run unless it is empty or, with ``force``, holds a run."""
    _refuse_file(folder)
    if holds_run(folder):
        with locked(folder):  # the better reason, if there is a writer
            _refuse_run(folder, force)
    elif folder.is_dir() and not all(map(_comes_before_the_manifest, folder.iterdir())):
        raise PynnNetError(
            f"{folder} holds files that are not a run, and even --force leaves those alone. "
            "Choose an empty or a new folder."
        )


def _comes_before_the_manifest(path: Path) -> bool:
    if path.name == "arrays" and path.is_dir():
        return all(_OTHER_FILE.fullmatch(f"arrays/{each.name}") for each in path.iterdir())
    return path.name in _BEFORE_THE_MANIFEST


@contextlib.contextmanager
def claimed(folder: Path, force: bool) -> Iterator[None]:
    """Lock a folder for a new run."""
    check_claim(folder, force)
    with locked(folder):
        _refuse_run(folder, force)
        yield


def _refuse_file(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise PynnNetError(f"{folder} is a file. Name a folder.")


def _refuse_run(folder: Path, force: bool) -> None:
    if holds_run(folder) and not force:
        raise PynnNetError(
            f"{folder} already holds a run. Choose another folder, replace the run with "
            "--force, or go on with it with `pynn-net resume`."
        )


def holds_run(folder: Path) -> bool:
    path = folder / MANIFEST
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b'"format_version"' in file.read(200)


def remove_run_files(folder: Path, keep: set[str], only_data: bool) -> None:
    for path in [*folder.glob("*"), *folder.glob("*/*")]:
        name = path.relative_to(folder).as_posix()
        is_ours = _DATA_FILE.fullmatch(name) or (not only_data and _OTHER_FILE.fullmatch(name))
        if is_ours and name not in keep:
            path.unlink()
