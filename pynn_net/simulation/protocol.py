"""Takes a network through its phases, with checkpoints, until the end or a request to stop."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pynn_net.experiment.timeline import Change, Event
from pynn_net.experiment.weight_changes import WeightChange
from pynn_net.simulation.network import Network
from pynn_net.simulation.recorder import RunRecorder
from pynn_net.system import ranks
from pynn_net.system.progress import progress_bar

_CHECKPOINT_SECONDS = 30.0
_CHECKPOINT_SHARE = 0.05  # of the wall time, at most
_DRIVEN_SECONDS_PER_SYNAPSE_MS = 1e-9  # a cautious guess, which measurement soon replaces
_MOST_STEPS_BETWEEN_POLLS = 50_000
_CALLS_BEFORE_A_POLL = 20
_BAR = "{percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} s simulated, {remaining} left"


class Player:
    """Runs a network from event to event, for a stored run and for a script alike."""

    def __init__(self, network: Network, events: Iterator[Event]) -> None:
        self._network, self._events = network, events
        self._next = next(events, None)

    def advance(self, limit: int) -> tuple[int, list[Change]]:
        """Run to the next event, or else to ``limit``. Returns that step and its changes."""
        step = min(limit, self._next.step) if self._next else limit
        self._network.run_until(step)
        changes = list(self.take_while(lambda event: event.step == step))
        for change in changes:
            self._network.apply(change)
        return step, changes

    def take_while(self, is_due: Callable[[Event], bool]) -> Iterator[Change]:
        """Take the changes of the next events off the list, without making them."""
        while self._next and is_due(self._next):
            yield self._next.change
            self._next = next(self._events, None)


class Protocol:
    """Runs an experiment to its end, in stretches by wall time that change no result."""

    def __init__(
        self,
        events: Iterator[Event],
        end: int,
        network: Network,
        recorder: RunRecorder,
        synapse_count: float,
        checkpoint_steps: int | None,
        poll_seconds: float,
    ) -> None:
        self._network, self._recorder = network, recorder
        self._end, self._dt = end, network.dt
        self._player = Player(network, events)
        self._checkpoint_steps, self._poll_seconds = checkpoint_steps, poll_seconds
        step_seconds = (
            max(synapse_count, network.layout.size) * self._dt * _DRIVEN_SECONDS_PER_SYNAPSE_MS
        )
        # A normalisation that is not left to the simulator ends a call, and some take long for one.
        every = (x for each in network.wirings.values() for x in each.normalisations)
        intervals = (each.every for each in every if not each.is_left_to_the_back_end)
        most = min(2000, _CALLS_BEFORE_A_POLL * min(intervals, default=np.inf))
        self._cautious_stride = int(np.clip(poll_seconds / step_seconds, 1, most))
        self._calls = 0  # of the simulator, since the last poll
        self._stride = self._cautious_stride
        self._poll_clock = time.monotonic()
        self._checkpoint_clock = self._poll_clock + _CHECKPOINT_SECONDS
        self.step = self._polled_step = 0

    def begin(self) -> None:
        self._advance(0)
        self._recorder.record_due(0)
        self._checkpoint()

    def go_on_from(self, step: int, phases_begun: int) -> None:
        """Put back the drive, the switches and what was set; damage is in the weights.

        What the phases from ``phases_begun`` on do at this very step is yet to be done.
        """
        past = self._player.take_while(lambda x: (x.step, x.phase) < (step, phases_begun))
        latest = {type(each): each for each in past if not isinstance(each, WeightChange)}
        for change in latest.values():
            self._network.apply(change)
        self._network.end_restoring()
        self._recorder.go_on_from(step)
        self._polled_step = step
        has_new_weights = any(isinstance(change, WeightChange) for change in self._advance(step))
        if has_new_weights:
            self._recorder.record_again(step)
        if has_new_weights or step == self._end:
            self._checkpoint()

    def run(self, should_stop: Callable[[], bool], show_progress: bool) -> None:
        """Simulate to the end, or to the checkpoint that follows a request to stop."""
        shown = show_progress and ranks.IS_ROOT
        with self._progress_bar(shown) as bar, self._recorder.stopwatch.on("simulating"):
            self._poll_clock = time.monotonic()
            while self.step < self._end:
                self._advance(min(self._next_poll(), self._recorder.next_step))
                self._recorder.record_due(self.step)
                self._calls += 1
                if self.step >= self._next_poll() or self._calls == _CALLS_BEFORE_A_POLL:
                    bar.update(self.step - self._polled_step)
                    if self._poll(should_stop):
                        return

    def _next_poll(self) -> int:
        step = min(self._polled_step + self._stride, self._end)
        if every := self._checkpoint_steps:
            return min(step, (self._polled_step // every + 1) * every)
        return step

    def _poll(self, should_stop: Callable[[], bool]) -> bool:
        self._recorder.collect_activity(self.step)
        now = time.monotonic()
        pace = (self.step - self._polled_step) / max(now - self._poll_clock, 1e-6)
        stride = np.clip(
            pace * self._poll_seconds, 1, min(2 * self._stride, _MOST_STEPS_BETWEEN_POLLS)
        )
        if self._checkpoint_steps:
            is_due = self.step % self._checkpoint_steps == 0
        else:
            is_due = now > self._checkpoint_clock
        votes = np.array(ranks.share((should_stop(), is_due, int(stride))))
        stop, is_due = (bool(column.any()) for column in votes.T[:2])
        self._stride = int(votes[:, 2].min())
        if stop or is_due or self.step == self._end:
            self._checkpoint()
        self._polled_step, self._poll_clock = self.step, time.monotonic()
        self._calls = 0
        return stop

    def _checkpoint(self) -> None:
        started = time.monotonic()
        self._recorder.checkpoint(self.step)
        now = time.monotonic()
        self._checkpoint_clock = now + max(_CHECKPOINT_SECONDS, (now - started) / _CHECKPOINT_SHARE)

    def _advance(self, limit: int) -> list[Change]:
        self.step, changes = self._player.advance(limit)
        if changes:  # after which the network may be much more active
            self._stride = min(self._stride, self._cautious_stride)
        return changes

    def _progress_bar(self, show: bool) -> Any:
        return progress_bar(
            show,
            total=self._end,
            initial=self.step,
            unit_scale=self._dt / 1000,
            bar_format=_BAR,
            miniters=1,
            smoothing=0.1,
        )
