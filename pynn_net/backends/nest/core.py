"""The functions of the core module, in ``codegen/runtime/core``, as typed methods.

That C++ says what each does. An argument is checked against its annotation before the call, and
``tests/backends/test_core.py`` checks the annotations against the C++.
"""

import ctypes
import functools
import operator
import typing
from collections.abc import Callable
from typing import Any, NewType, ParamSpec

import numpy as np

from pynn_net.errors import ModelFailure

# Spelt out, since what NumPy's own NDArray consists of changes from version to version.
Int32s = np.ndarray[Any, np.dtype[np.int32]]
Int64s = np.ndarray[Any, np.dtype[np.int64]]
Doubles = np.ndarray[Any, np.dtype[np.float64]]
Flags = np.ndarray[Any, np.dtype[np.bool_]]
Maker = NewType("Maker", int)  # the address of the function that makes a tuned model's instances

_Arguments = ParamSpec("_Arguments")


def _converter(annotation: Any) -> Callable[[Any], Any]:
    """A function that turns a Python value into what C++ takes for an argument of this type."""
    if annotation is int:
        return lambda value: ctypes.c_int64(operator.index(value))
    plain: dict[Any, Callable[[Any], Any]] = {
        bool: ctypes.c_bool,
        str: str.encode,
        Maker: ctypes.c_void_p,
    }
    if annotation in plain:
        return plain[annotation]
    may_be_null = type(None) in typing.get_args(annotation)
    array = typing.get_args(annotation)[0] if may_be_null else annotation
    (dtype,) = typing.get_args(typing.get_args(array)[1])

    def pointer(value: Any) -> Any:
        if value is None and may_be_null:
            return None
        if value.dtype != dtype or not value.flags.c_contiguous:
            raise TypeError(f"The core needs a contiguous array of {dtype.__name__}.")
        return ctypes.c_void_p(value.ctypes.data)

    return pointer


def _in_cpp(declared: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Gives a method the C++ function of the same name as its body."""
    annotations = typing.get_type_hints(declared)
    converters = [_converter(each) for name, each in annotations.items() if name != "return"]

    @functools.wraps(declared)
    def call(core: "Core", *arguments: Any) -> None:
        function = getattr(core.library, declared.__name__)
        function.restype = ctypes.c_char_p
        converted = (convert(x) for convert, x in zip(converters, arguments, strict=True))
        if message := function(*converted):
            raise ModelFailure(f"By {core.now():g} ms, {message.decode()}.")

    return typing.cast(Callable[_Arguments, None], call)


class Core:
    """The calls into the core module. ``now`` gives the time in ms, for messages."""

    def __init__(self, library: ctypes.CDLL, now: Callable[[], float]) -> None:
        self.library, self.now = library, now

    # The kernel

    @_in_cpp
    def set_origin(self, step: int, noise_step: int, seed: int, kernel_step: Int64s, /) -> None: ...

    @_in_cpp
    def run_if_alone(self, last_step: int, own_nodes: int, is_alone: Flags, /) -> None: ...

    @_in_cpp
    def pause_driver(self) -> None: ...

    @_in_cpp
    def set_delay_range(self, shortest: int, longest: int, /) -> None: ...

    @_in_cpp
    def empty_target_buffers(self) -> None: ...

    @_in_cpp
    def has_driver(self, answer: Flags, /) -> None: ...

    @_in_cpp
    def has_proxies(self, id: int, answer: Flags, /) -> None: ...

    @_in_cpp
    def has_the_threads_of_nest(self, answer: Flags, /) -> None: ...

    @_in_cpp
    def report_failure(self) -> None: ...

    # Tuned populations

    @_in_cpp
    def add_population(
        self,
        make: Maker,
        first_id: int,
        size: int,
        port_count: int,
        takes_current: bool,
        runs_a_step_behind: bool,
        first_stream: int,
        /,
    ) -> None: ...

    @_in_cpp
    def exchange_cell_values(
        self,
        first_id: int,
        variable: int,
        indices: Int32s,
        values: Doubles,
        count: int,
        write: bool,
        /,
    ) -> None: ...

    @_in_cpp
    def is_finite(self, number: int, answer: Flags, /) -> None: ...

    @_in_cpp
    def exchange_unsent_spikes(
        self, first_id: int, indices: Int32s, counts: Doubles, count: int, write: bool, /
    ) -> None: ...

    @_in_cpp
    def exchange_arrivals(
        self, first_id: int, port: int, indices: Int32s, sums: Doubles, count: int, write: bool, /
    ) -> None: ...

    @_in_cpp
    def set_noise_streams(
        self, first_id: int, indices: Int32s, streams: Int64s, count: int, /
    ) -> None: ...

    @_in_cpp
    def set_noise_seed(self, number: int, seed: int, /) -> None: ...

    @_in_cpp
    def set_silent(
        self, first_id: int, indices: Int32s, is_silent: Flags, count: int, /
    ) -> None: ...

    @_in_cpp
    def record_spikes(self, first_id: int, indices: Int32s, count: int, /) -> None: ...

    @_in_cpp
    def stop_recording(self, number: int, /) -> None: ...

    @_in_cpp
    def take_spikes(self, number: int, spikes: Int64s | None, count: Int64s, /) -> None: ...

    @_in_cpp
    def add_trace(self, first_id: int, variable: int, indices: Int32s, count: int, /) -> None: ...

    @_in_cpp
    def plan_samples(self, number: int, first_step: int, every: int, /) -> None: ...

    @_in_cpp
    def take_trace(
        self,
        number: int,
        variable: int,
        indices: Int32s,
        count: int,
        values: Doubles,
        steps: int,
        /,
    ) -> None: ...

    # Tuned projections

    @_in_cpp
    def add_projection(
        self,
        make: Maker,
        source_ids: Int32s,
        source_count: int,
        needs_links: bool,
        population: int,
        port: int,
        target_ids: Int32s,
        count: int,
        first_state: Doubles,
        read_variables: Int32s,
        reads: int,
        /,
    ) -> None: ...

    @_in_cpp
    def add_modulator(
        self,
        modulated: int,
        port: int,
        source_ids: Int32s,
        count: int,
        needs_links: bool,
        min_delay: Doubles,
        /,
    ) -> None: ...

    @_in_cpp
    def set_rule(self, number: int, parameters: Doubles, is_plastic: bool, /) -> None: ...

    @_in_cpp
    def restart_synapses(self, number: int, first_state: Doubles, /) -> None: ...

    @_in_cpp
    def add_rows(
        self,
        number: int,
        source_ids: Int32s,
        pre: Int32s,
        post: Int32s,
        weights: Doubles,
        delays: Int32s,
        count: int,
        min_delay: Doubles,
        are_new: bool,
        /,
    ) -> None: ...

    @_in_cpp
    def remove_rows(self, number: int, /) -> None: ...

    @_in_cpp
    def detach_spikes(self, number: int, step: int, /) -> None: ...

    @_in_cpp
    def resend_spikes(self, number: int, pre: Int32s, steps: Int64s, count: int, /) -> None: ...

    @_in_cpp
    def count_synapses(self, number: int, first: int, end: int, count: Int64s, /) -> None: ...

    @_in_cpp
    def list_synapses(
        self, number: int, first: int, end: int, pre: Int32s, post: Int32s, /
    ) -> None: ...

    @_in_cpp
    def exchange_synapse_list(
        self,
        number: int,
        variable: int,
        step: int,
        first: int,
        end: int,
        values: Doubles,
        write: bool,
        /,
    ) -> None: ...

    @_in_cpp
    def exchange_side_values(
        self, number: int, of_source: bool, variable: int, values: Doubles, write: bool, /
    ) -> None: ...

    @_in_cpp
    def catch_up_rows(self, number: int, /) -> None: ...

    @_in_cpp
    def evolve_synapses(self, number: int, step: int, /) -> None: ...

    @_in_cpp
    def refuse_spikes_until(self, number: int, step: int, /) -> None: ...

    @_in_cpp
    def sum_by_target(self, number: int, step: int, sums: Doubles, /) -> None: ...

    @_in_cpp
    def add_normalisation(
        self, numbers: Int64s, count: int, settings: Doubles, sums: Doubles, /
    ) -> None: ...

    @_in_cpp
    def sum_weights(
        self, number: int, step: int, start_of_pre: Int32s, place_of_post: Int32s, sums: Int64s, /
    ) -> None: ...

    # Synapses that each are a NEST connection

    @_in_cpp
    def connect_static(
        self,
        sources: Int32s,
        targets: Int32s,
        count: int,
        weights: Doubles,
        delay_steps: Int32s,
        to_nest_units: Doubles,
        receptor: int,
        min_delay: Doubles,
        /,
    ) -> None: ...

    @_in_cpp
    def connect_stock(
        self, model: str, sources: Int32s, targets: Int32s, count: int, weights: Doubles, /
    ) -> None: ...

    @_in_cpp
    def list_connections(self, model: str, sources: Int32s, targets: Int32s, /) -> None: ...

    @_in_cpp
    def read_connections(self, model: str, name: str, values: Doubles, /) -> None: ...

    @_in_cpp
    def write_connections(self, model: str, name: str, type: str, values: Doubles, /) -> None: ...

    @_in_cpp
    def catch_up_connections(self, model: str, step: int, evolves: bool, /) -> None: ...

    # Spike sources, currents and inputs

    @_in_cpp
    def find_source_connections(self, ids: Int64s, count: int, /) -> None: ...

    @_in_cpp
    def list_source_spikes(self, spikes: Int64s, count: int, /) -> None: ...

    @_in_cpp
    def set_poisson_sources(
        self, first_id: int, key: int, sources: Doubles, is_recorded: Flags, size: int, /
    ) -> None: ...

    @_in_cpp
    def take_poisson_spikes(self, spikes: Int64s | None, count: Int64s, /) -> None: ...

    @_in_cpp
    def add_poisson_input(
        self,
        first_id: int,
        size: int,
        indices: Int32s,
        streams: Int64s,
        count: int,
        receptor: int,
        key: int,
        zero: int,
        means: Doubles,
        weight: Doubles,
        /,
    ) -> None: ...

    @_in_cpp
    def add_drive(
        self, first_id: int, size: int, variable: int, name: str, lead: int, steady: Doubles, /
    ) -> None: ...

    @_in_cpp
    def add_wave(
        self,
        first_id: int,
        indices: Int32s,
        columns: Int64s,
        count: int,
        shape: Doubles,
        key: int,
        edges: Int64s,
        edge_count: int,
        table: Doubles,
        width: int,
        /,
    ) -> None: ...

    @_in_cpp
    def withdraw_stimuli(self) -> None: ...
