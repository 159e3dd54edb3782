"""Makes a stored run of the output of the authors' C program, and says what it had to assume."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.circuit import paper
from pynn_net.circuit.neurons import lay_out
from pynn_net.errors import PynnNetError
from pynn_net.exchange import authors_files as files
from pynn_net.exchange.authors_files import training_span
from pynn_net.exchange.files import UNKNOWN_STIMULI, by_projection, store_import
from pynn_net.experiment.validation import validate
from pynn_net.schema.tables import MAX_MEMORIES
from pynn_net.schema.values import (
    MAX_NEURONS,
    format_duration,
    index_ranges,
    neuron_indices,
    parse_duration,
    whole_steps,
)

E, H, A = range(len(paper.NAMES))  # the numbers of the populations
_NO_SYNAPSE = 0.0001  # how the program prints a missing synapse
# The least correlation between the weights to and from an inhibitory neuron that tells its kind: by
# itself, and in standard deviations of that between random weights.
_CLEAR, _SIGMAS = 0.5, 4


@dataclass(frozen=True)
class ImportOptions:
    """What the authors' files do not say, as typed on the command line."""

    kinds: str | None = None
    memories: str | None = None
    snapshot_times: str | None = None
    forgetting: float | None = None
    training_end: str | None = None


def import_folder(folder: Path, out: Path, given: ImportOptions, force: bool) -> None:
    source = _AuthorsRun(folder)
    with _blaming("--kinds"):
        kinds = source.kinds(given.kinds)
    with _blaming("--memories"):
        members = source.memories(given.memories, kinds)
    with _blaming("--snapshot-times"):
        times = source.snapshot_steps(given.snapshot_times)
    with _blaming("--training-end"):
        phases = source.phases(times[-1], given.training_end)
    if given.forgetting is None:
        source.notes.append("Assumed the default model, with f = 0.2 / memories (--forgetting).")
    counts = np.bincount(kinds, minlength=len(paper.NAMES)).tolist()
    table = {
        "name": folder.resolve().name,
        "title": "Imported from the program of Bergoin et al. (2025)",
        "network": dict(zip(("excitatory", "hebbian", "anti_hebbian"), counts, strict=True)),
        "memories": {"members": [index_ranges(neurons) for neurons in members]},
        "model": {} if given.forgetting is None else {"forgetting": given.forgetting},
        "phases": phases,
    }
    experiment = validate(table, str(folder))
    layout = lay_out(experiment.circuit, experiment.memories, experiment.seed, kinds)
    layout = dataclasses.replace(layout, values={"eta": source.eta})
    snapshots = (by_projection(each, experiment, layout) for each in source.snapshots(kinds))
    store_import(
        out,
        force,
        experiment,
        layout,
        (source.spike_steps, source.spike_neurons),
        zip(times, snapshots, strict=True),
        stimuli=UNKNOWN_STIMULI,
        notes=source.notes,
        has_spikes="spikes" in source.paths,
        has_weights="weights_matrices" in source.paths,
    )


@contextlib.contextmanager
def _blaming(option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise PynnNetError(f"{option}: {error}") from None


class _AuthorsRun:
    """Reads and checks every file before anything is written. Matrices here are [post, pre]."""

    def __init__(self, folder: Path) -> None:
        self.paths = paths = files.find_files(folder)
        self.notes: list[str] = []
        found: dict[str, np.ndarray] = {
            name: files.read_vector(paths[name])
            for name in ("alpha", "inhibitory")
            if name in paths
        }
        if "adjacency" in paths:
            found["adjacency"] = next(files.read_matrices(paths["adjacency"]))
        self._matrix_count = 0
        ever_present: Any = False
        ever_negative: Any = False
        if "weights_matrices" in paths:
            for matrix in files.read_matrices(paths["weights_matrices"]):
                found["weights_matrices"] = matrix
                self._matrix_count += 1
                ever_present = ever_present | (matrix != _NO_SYNAPSE)
                ever_negative = ever_negative | (matrix < 0).any(axis=0)
        sizes = {paths[name].name: len(content) for name, content in found.items()}
        if not sizes:
            raise PynnNetError(
                f"{folder} has no alpha.txt, inhibitory.txt, adjacency.txt, weights_matrices.txt "
                "or circuit_config.json. Name the folder that holds them."
            )
        if len(set(sizes.values())) > 1:
            raise PynnNetError(
                f"{folder}: the files disagree on the number of neurons ({sizes}). "
                "Use the files of one run."
            )
        self.size = size = max(sizes.values())

        self.eta = found.get("alpha", np.zeros(size))
        self._is_inhibitory = (
            found["inhibitory"] < 0
            if "inhibitory" in found
            else np.zeros(size, bool) | ever_negative
        )
        self._exists = (
            found["adjacency"] != 0
            if "adjacency" in found
            else ~np.eye(size, dtype=bool) & ever_present
        )
        assumptions = {
            "alpha": "assumed eta = 0 for every neuron",
            "inhibitory": "assumed that the neurons with negative weights are the inhibitory ones",
            "adjacency": "assumed no synapse where the weight is always 0.0001",
            "spikes": "the run has no rates or recalls",
            "weights_matrices": "the run has no weights",
        }
        self.notes += [
            f"There is no {name}.txt: {text}."
            for name, text in assumptions.items()
            if name not in paths
        ]

        neurons, seconds = (
            files.read_pairs(paths["spikes"]) if "spikes" in paths else np.empty((0, 2))
        ).T
        if np.any((neurons % 1 != 0) | (neurons < 0) | (neurons >= size) | (seconds < 0)):
            raise PynnNetError(
                f"{paths['spikes']}: each line needs a neuron from 0 to {size - 1}, and a time."
            )
        self.spike_neurons, self.spike_steps = (
            neurons.astype(int),
            np.rint(seconds * 1000).astype(int),
        )

    def kinds(self, pattern: str | None) -> np.ndarray:
        inhibitory = np.flatnonzero(self._is_inhibitory)
        kinds = np.full(self.size, E, np.int8)
        if pattern is None and self._matrix_count and len(inhibitory):
            kinds[inhibitory] = np.where(self._inhibits_its_drivers(), H, A)
            self.notes.append(
                "Told H from A by the weights: H inhibits the E neurons that drive it, and A the "
                "others (--kinds)."
            )
            return kinds
        if pattern is None:
            self.notes.append(
                "Assumed that even-numbered inhibitory neurons are A and odd-numbered ones H, "
                "as in the authors' current program (--kinds)."
            )
            kinds[inhibitory] = np.where(inhibitory % 2 == 0, A, H)
            return kinds
        compact = re.sub(r"[,\s]", "", pattern.upper())
        parts = re.findall(r"(\d*)([HA])", compact) if re.fullmatch(r"(\d*[HA])+", compact) else []
        counts = [min(int(count or 1), MAX_NEURONS) for count, _ in parts]
        sequence = np.repeat([paper.NAMES.index(letter) for _, letter in parts], counts)
        has_counts = any(count for count, _ in parts)
        if not parts or (has_counts and len(sequence) != len(inhibitory)):
            raise ValueError(
                f"'{pattern}' does not describe the {len(inhibitory)} inhibitory neurons. "
                "Count them all, as in 5A,10H,5A, or give letters to repeat, as in AH."
            )
        kinds[inhibitory] = np.resize(sequence, len(inhibitory))
        return kinds

    def _inhibits_its_drivers(self) -> np.ndarray:
        """Whether each inhibitory neuron inhibits its own drivers, in the clearest matrix."""
        inhibitory, excitatory = self._is_inhibitory, ~self._is_inhibitory
        both_ways = (self._exists & self._exists.T)[np.ix_(inhibitory, excitatory)]
        clearest = np.zeros(inhibitory.sum())
        for matrix in files.read_matrices(self.paths["weights_matrices"]):
            inputs, outputs = (
                np.ma.masked_array(np.abs(each[np.ix_(inhibitory, excitatory)]), ~both_ways)
                for each in (matrix, matrix.T)
            )
            covariance = (inputs.anom(axis=1) * outputs.anom(axis=1)).mean(axis=1)
            correlation = (covariance / inputs.std(axis=1) / outputs.std(axis=1)).filled(0)
            clearest = np.where(np.abs(correlation) > np.abs(clearest), correlation, clearest)
        least = np.maximum(_CLEAR, _SIGMAS / np.sqrt(both_ways.sum(axis=1) + 1))
        for neuron in np.flatnonzero(inhibitory)[np.abs(clearest) < least][:1]:
            raise ValueError(
                f"the weights do not show whether neuron {neuron} is H or A. Give the kinds, as in "
                "5A,10H,5A, or AH as in the authors' current program."
            )
        return clearest > 0

    def memories(self, text: str | None, kinds: np.ndarray) -> list[np.ndarray]:
        if text is None:
            self.notes.append(
                "Assumed two memories, each with half of the E and half of the inhibitory "
                "neurons (--memories)."
            )
            text = "2"
        if not text.strip().isdecimal():
            return [neuron_indices([*memory.split(",")]) for memory in text.split(";")]
        if not 1 <= int(text) <= MAX_MEMORIES:
            raise ValueError(f"{text} is out of range. Use 1 to {MAX_MEMORIES}.")
        shares = (
            np.array_split(np.flatnonzero(sort), int(text)) for sort in (kinds == E, kinds != E)
        )
        return [np.sort(np.concatenate(pair)) for pair in zip(*shares, strict=True)]

    def snapshot_steps(self, text: str | None) -> list[int]:
        count, last_spike = max(2, self._matrix_count), int(self.spike_steps.max(initial=0))
        if self._matrix_count == 1:
            self.notes.append(
                "There is one weight matrix: it stands for both the start and the end."
            )
        if text is None:
            end = math.ceil(last_spike / 1000) * 1000 or (count - 1) * 1000
            self.notes.append(
                f"Assumed {count} snapshots evenly spaced from 0 to {format_duration(end)}; "
                "the files hold no times (--snapshot-times)."
            )
            return np.linspace(0, end, count).round().astype(int).tolist()
        steps = [whole_steps(parse_duration(time), 1) for time in text.split(",")]
        if (
            len(steps) != count
            or steps[0] != 0
            or np.any(np.diff(steps) <= 0)
            or steps[-1] < last_spike
        ):
            raise ValueError(
                f"give {count} rising times, from 0s to no earlier than the last spike, "
                f"which is at {format_duration(last_spike)}."
            )
        return steps

    def phases(self, end: int, training_end: str | None) -> list[dict[str, Any]]:
        span = training_span(self.spike_steps, self.spike_neurons)
        if training_end is not None:
            last, fraction = divmod(whole_steps(parse_duration(training_end), 1), 1000)
            if fraction or last * 1000 > end:
                raise ValueError(f"give whole seconds, from 0s to {end // 1000}s.")
            first = span[0] if span and span[0] < last else 0
            if last:
                self.notes.append(f"Assumed that training starts at {first} s.")
        elif span and span[1] * 1000 <= end:
            first, last = span
            self.notes.append(
                f"Assumed training from {first} s to {last} s, when neurons fire as if driven "
                "(--training-end)."
            )
        else:
            first = last = 0
            self.notes.append("Assumed that the whole run is rest (--training-end).")
        if not last:
            return [{"kind": "rest", "duration": format_duration(end)}]
        return [
            {"kind": "rest", "duration": f"{first}s"},
            {"kind": "training", "epochs": last - first},
            {"kind": "rest", "duration": format_duration(end - last * 1000)},
        ]

    def snapshots(self, kinds: np.ndarray) -> Iterator[np.ndarray]:
        """The matrices as [pre, post]. An inhibitory 0 that was printed as 0.0001 is mended."""
        if not self._matrix_count:
            yield from [np.full((self.size, self.size), np.nan)] * 2
            return
        for matrix in files.read_matrices(self.paths["weights_matrices"]):
            matrix[(matrix == _NO_SYNAPSE) & (kinds != E)] = 0
            yield from [np.where(self._exists, matrix, np.nan).T] * (
                2 if self._matrix_count == 1 else 1
            )
