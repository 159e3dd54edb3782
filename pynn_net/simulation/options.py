"""How to run. None of this changes the result."""

from collections.abc import Callable
from dataclasses import dataclass

from pynn_net.errors import PynnNetError
from pynn_net.schema.values import parse_duration, whole_steps

MAX_THREADS = 256


@dataclass(frozen=True)
class Options:
    threads: int = 1
    checkpoint_every: str | None = None
    progress: bool = True
    should_stop: Callable[[], bool] = lambda: False

    def __post_init__(self) -> None:
        if not 1 <= self.threads <= MAX_THREADS:
            raise PynnNetError(
                f"--threads: {self.threads} is out of range. Use 1 to {MAX_THREADS}."
            )

    def checkpoint_steps(self, dt: float) -> int | None:
        if self.checkpoint_every is None:
            return None
        try:
            if steps := whole_steps(parse_duration(self.checkpoint_every), dt):
                return steps
            raise ValueError("it is zero. Give at least one time step.")
        except ValueError as error:
            raise PynnNetError(f"--checkpoint-every: {error}") from None
