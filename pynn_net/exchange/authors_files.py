"""Reads the text files of the authors' C program, and tells from the spikes when it trained."""

import contextlib
import io
import itertools
import lzma
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.system.text import decoded

NAMES = ("alpha", "inhibitory", "adjacency", "spikes", "weights_matrices")
_LINES_AT_ONCE = 100_000
_BYTES_SEEN = 256  # for the encoding of a file that may be too large to read at once
# An epoch is a second, in which a neuron is driven to about 40 spikes and then left for 200 ms.
_SPIKES_OF_NO_RUNAWAY = 33  # a memory that runs away by itself stays below 30 Hz
_SPIKES_OF_A_WEAK_STIMULUS = 15  # inhibition can halve the drive's effect
_PAUSE = 150  # ms, anywhere in the second: the epochs of a long run drift off the whole seconds
_LONGEST_LAPSE = 5  # seconds


def find_files(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        raise PynnNetError(f"{folder}: no such folder. Name the folder that holds the files.")
    present = {path.name.lower(): path for path in folder.iterdir()}
    return {
        name: present[name + suffix]
        for name in NAMES
        for suffix in (".txt.xz", ".txt")
        if name + suffix in present
    }


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    try:
        with contextlib.ExitStack() as stack:
            raw: Any
            if path.suffix.lower() != ".xz":
                raw = stack.enter_context(path.open("rb"))
            elif tarfile.is_tarfile(path):
                # The published .txt.xz files are tar archives, each with a macOS "._" companion.
                archive = stack.enter_context(tarfile.open(path))
                texts = (
                    each
                    for each in archive
                    if each.isfile() and not Path(each.name).name.startswith("._")
                )
                if (member := next(texts, None)) is None:
                    raise ValueError("the archive is empty")
                raw = archive.extractfile(member)
            else:
                raw = stack.enter_context(lzma.open(path))
            start = decoded(raw.peek(_BYTES_SEEN)[:_BYTES_SEEN])
            yield io.TextIOWrapper(raw, start.original_encoding)
    except (ValueError, EOFError, tarfile.TarError, lzma.LZMAError) as error:
        raise PynnNetError(
            f"{path} cannot be read ({error}). It should hold numbers separated by spaces."
        ) from None


def _numbers(text: str) -> np.ndarray:
    numbers = np.array(text.lstrip("\N{BYTE ORDER MARK}").split(), float)
    if not np.isfinite(numbers).all():
        raise ValueError("it holds NaN or infinity")
    return numbers


def read_vector(path: Path) -> np.ndarray:
    with _opened(path) as file:
        return _numbers(file.read())


def read_pairs(path: Path) -> np.ndarray:
    parts = [np.empty((0, 2))]
    with _opened(path) as file:
        while lines := list(itertools.islice(file, _LINES_AT_ONCE)):
            numbers = _numbers(" ".join(lines))
            if len(numbers) != 2 * sum(not line.isspace() for line in lines):
                raise ValueError("a line is not a neuron and a time")
            parts.append(numbers.reshape(-1, 2))
    return np.concatenate(parts)


def read_matrices(path: Path) -> Iterator[np.ndarray]:
    """Square matrices, one after another; the first row sets their size."""
    with _opened(path) as file:
        rows: list[np.ndarray] = []
        size = 0
        for number, line in enumerate(file, 1):
            if len(row := _numbers(line)):
                size = size or len(row)
                if len(row) != size:
                    raise ValueError(f"line {number} has {len(row)} numbers, not {size}")
                rows.append(row)
                if len(rows) == size:
                    yield np.array(rows)
                    rows = []
        if rows or not size:
            raise ValueError(f"it ends after {len(rows)} rows of a matrix")


def training_span(ms: np.ndarray, neurons: np.ndarray) -> tuple[int, int] | None:
    """Start and end, in seconds, of the longest series of epochs.

    In an epoch some neuron fires faster than it can undriven, or fast and with a pause.
    """
    if not len(ms):
        return None
    order = np.lexsort((ms, neurons))
    second, within = np.divmod(np.maximum(ms[order], 1) - 1, 1000)
    is_first = np.r_[True, (np.diff(second) != 0) | (np.diff(neurons[order]) != 0)]
    firsts, lasts = np.flatnonzero(is_first), np.flatnonzero(np.roll(is_first, -1))
    gaps = np.diff(within, prepend=0)
    gaps[firsts] = within[firsts] + 1000 - within[lasts]
    counts, has_pause = lasts - firsts + 1, np.maximum.reduceat(gaps, firsts) >= _PAUSE
    needed = np.where(has_pause, _SPIKES_OF_A_WEAK_STIMULUS, _SPIKES_OF_NO_RUNAWAY)
    epochs = np.unique(second[firsts][counts >= needed])
    longest = max(np.split(epochs, np.flatnonzero(np.diff(epochs) > _LONGEST_LAPSE) + 1), key=len)
    return (int(longest[0]), int(longest[-1]) + 1) if len(longest) else None
