"""A protocol with ``repeat`` and ``with``, written out as the plain phases that it means."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pynn_net.schema.phases import Lasting, Phase, Plasticity, Repetition, Set, WrittenPhase

MAX_PHASES = 100_000
PLASTIC = "plastic"  # the key of a `with` that stands for a plasticity phase


class Temporary(Set):
    """Stands before a phase with a ``with``, and sets its values."""


class Undo(Temporary):
    """Stands after that phase, and takes back what the one at the index ``of`` has set."""

    of: int


class PlacedPhase(NamedTuple):
    phase: Phase
    key: str  # under which the user has written it, as "phases.0.phases.1" or "phases.2.with"


def written_out(protocol: Sequence[WrittenPhase]) -> list[PlacedPhase]:
    """The plain phases of a protocol, exactly as a user could have listed them."""
    if (count := _count(protocol)) > MAX_PHASES:
        raise ValueError(f"phases: they come to {count} phases. Keep within {MAX_PHASES}.")
    placed: list[PlacedPhase] = []
    is_plastic = [True]  # as plasticity phases have left it, and then as each open `with` has it

    def add(phases: Sequence[WrittenPhase], prefix: str, name: str | None) -> None:
        for index, phase in enumerate(phases):
            key = f"{prefix}.{index}"
            if isinstance(phase, Plasticity):
                is_plastic[:] = [phase.on] * len(is_plastic)
            if not isinstance(phase, Lasting):
                placed.append(PlacedPhase(phase, key))
                continue
            settings, first = dict(phase.with_ or {}), len(placed)
            plastic = settings.pop(PLASTIC, None)
            if settings:
                placed.append(PlacedPhase(Temporary(settings=settings), f"{key}.with"))
            if plastic is not None:
                is_plastic.append(plastic)
                placed.append(PlacedPhase(Plasticity(on=plastic), f"{key}.with.{PLASTIC}"))
            if isinstance(phase, Repetition):
                for _ in range(phase.times):
                    add(phase.phases, f"{key}.phases", phase.name or name)
            else:
                plain = phase.model_copy(update={"name": phase.name or name, "with_": None})
                placed.append(PlacedPhase(plain, key))  # type: ignore[arg-type]
            if plastic is not None:
                is_plastic.pop()
                placed.append(PlacedPhase(Plasticity(on=is_plastic[-1]), f"{key}.with.{PLASTIC}"))
            if settings:
                placed.append(PlacedPhase(Undo(settings=settings, of=first), f"{key}.with"))

    add(protocol, "phases", None)
    return placed


def plain_phases(protocol: Sequence[WrittenPhase]) -> list[Phase]:
    return [each.phase for each in written_out(protocol)]


def _count(protocol: Sequence[WrittenPhase]) -> int:
    return sum(
        x.times * max(1, _count(x.phases)) if isinstance(x, Repetition) else 1 for x in protocol
    )


def with_phases_replaced(
    protocol: Sequence[WrittenPhase], new: Iterator[Phase | None]
) -> list[WrittenPhase]:
    """A protocol with its repeats unrolled. ``new`` has None, or a substitute, for each phase."""

    def replaced(phase: WrittenPhase) -> WrittenPhase:
        if not isinstance(phase, Repetition):
            return next(new) or phase
        inner = with_phases_replaced(phase.phases * phase.times, new)
        return phase.model_copy(update={"times": 1, "phases": inner}) if inner else phase

    return list(map(replaced, protocol))
