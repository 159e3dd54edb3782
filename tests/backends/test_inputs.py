"""The inputs that the core makes: their distributions, and the step in which each one acts."""

import numpy as np
import pytest
from scipy import stats

import pynn_net
from pynn_net.circuit import counter_noise
from pynn_net.circuit.inputs import spikes_of, wave_of
from tests.helpers import rest, run_tables, signal, trains

METER = """
model meter_neuron:
    parameters:
        level pA = 0 pA
    state:
        spikes_seen real = 0
        level_seen pA = 0 pA
        current_seen pA = 0 pA
        updates real = 0
    input:
        spikes <- spike
        current pA <- continuous
    output:
        spike
    update:
        spikes_seen = 0
        level_seen = level
        current_seen = current
        updates += 1
        if level > 1000 pA:
            emit_spike()
    onReceive(spikes):
        spikes_seen = spikes * (1 s)
"""
MEANS = [0.001, 0.03, 1.0, 12.5, 1000.0]


@pytest.fixture
def meter(tmp_path):
    """A neuron that shows what it was given in its last step."""
    (tmp_path / "meter_neuron.nestml").write_text(METER)
    return str(tmp_path / "meter_neuron.nestml")


def metered(folder, meter, size, phases, variable, inputs=None, drive="level", **options):
    tables = {
        "populations": {"M": {"size": size, "nestml": meter, "drive": drive}},
        "memories": {"count": 1},
        "record": {"state": {variable: [f"0-{size - 1}"]}},
    }
    stored = run_tables(folder, phases, options, inputs=inputs or {}, **tables)
    return stored, stored.state[variable].values


def assert_poisson_and_independent(counts, mean):
    """For counts as [step, cell]."""
    edges = np.unique(stats.poisson.ppf([0.001, 0.02, 0.2, 0.5, 0.8, 0.98, 0.999], mean))
    expected = np.diff(stats.poisson.cdf([-1, *edges, np.inf], mean)) * counts.size
    found = np.bincount(np.searchsorted(edges, counts.ravel()), minlength=len(expected))
    kept = expected > 5
    assert stats.chi2.sf(((found - expected)[kept] ** 2 / expected[kept]).sum(), kept.sum()) > 1e-3
    assert counts.mean() == pytest.approx(mean, abs=4 * (mean / counts.size) ** 0.5)
    # Sums over cells, or over steps, are Poisson's only if their terms are independent.
    for sums in (counts.sum(axis=0), counts.sum(axis=1)):
        error = ((2 + 1 / sums.mean()) / len(sums)) ** 0.5
        assert sums.var() / sums.mean() == pytest.approx(1, abs=4 * error)


@pytest.mark.parametrize("mean", MEANS)
def test_poisson_input_has_poisson_counts(tmp_path, meter, mean):
    rain = {"kind": "poisson", "to": "M", "rate": f"{1000 * mean}Hz", "weight": 0.25}
    stored, seen = metered(tmp_path / "run", meter, 300, [rest("2s")], "spikes_seen", {"x": rain})
    counts = np.round(seen[2:] / 0.25, 9)  # what is sent in step 1 is taken on the way to step 2
    assert_poisson_and_independent(counts, mean)
    spikes = spikes_of(stored.experiment.circuit.inputs["x"], stored.seed, stored.dt)
    assert np.array_equal(counts, spikes.counts(np.arange(1, 2000), stored.layout.identities))


@pytest.mark.parametrize("mean", MEANS)
def test_poisson_sources_have_poisson_counts(nest_sim, mean):
    size, steps = (30, 40) if mean > 100 else (200, 200 if mean > 1 else 2000)
    sources = nest_sim.Population(size, nest_sim.SpikeSourcePoisson(rate=1000 * mean))
    sources.record("spikes")
    nest_sim.run(steps)
    counts = [np.bincount(np.int64(x), minlength=steps + 1)[1:] for x in trains(sources)]
    assert_poisson_and_independent(np.transpose(counts), mean)


def test_each_source_has_its_own_rate_and_each_population_its_own_spikes(nest_sim):
    rates = np.geomspace(10, 20_000, 70)
    twins = [nest_sim.Population(70, nest_sim.SpikeSourcePoisson(rate=rates)) for _ in range(2)]
    (twins[0] + twins[1]).record("spikes")
    nest_sim.run(1000)
    first, second = (np.array(list(map(len, trains(each)))) for each in twins)
    assert np.abs((first - rates) / rates**0.5).max() < 4
    assert ((first - second) / (2 * rates) ** 0.5).std() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("drive", ["level", "current"])
def test_noise_and_sine_are_those_of_their_definitions(tmp_path, meter, drive):
    inputs = {
        "hiss": {"kind": "noise", "to": "M", "mean": 3, "deviation": 2},
        "hum": {"kind": "sine", "to": ["0-99"], "amplitude": 5, "frequency": "7Hz", "phase": 30},
    }
    stored, seen = metered(
        tmp_path / "run", meter, 150, [rest("2s")], f"{drive}_seen", inputs, drive
    )
    hum = 5 * np.sin(2 * np.pi * 7 * np.arange(2000) / 1000 + np.pi / 6)
    hiss = (seen[1:] - hum[:, None] * (np.arange(150) < 100) - 3) / 2
    assert stats.kstest(hiss.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(hiss.T) - np.eye(150)).max() < 5 / 2000**0.5
    assert abs(np.corrcoef(hiss[1:].ravel(), hiss[:-1].ravel())[0, 1]) < 4 / hiss.size**0.5
    circuit = stored.experiment.circuit
    wave = wave_of(circuit.inputs["hiss"], circuit.populations["M"], stored.seed, stored.dt)
    in_numpy = counter_noise.normals(wave.key, np.arange(2000), stored.layout.identities)
    np.testing.assert_allclose(hiss, in_numpy, rtol=0, atol=1e-12)


def test_threefry_gives_the_known_answer_of_its_authors():
    words = counter_noise._random_words(0, np.array([0]), np.array([0]))
    assert [each.item() for each in words] == [0x6B200159, 0x99BA4EFE]


@pytest.mark.parametrize("drive", ["level", "current"])
def test_cue_acts_in_the_steps_that_it_names(tmp_path, meter, drive, sim):
    phases = [rest("3ms"), {"kind": "cue", "neurons": [0], "duration": "2ms", "drive": 7}]
    backend = sim.__name__.rpartition(".")[2]
    arguments = [*phases, rest("2ms")], f"{drive}_seen", None, drive
    _, seen = metered(tmp_path / "run", meter, 2, *arguments, backend=backend)
    assert seen.T.tolist() == [[0, 0, 0, 0, 7, 7, 0, 0], [0] * 8]


def test_changes_between_calls_act_in_the_next_step(sim, meter):
    cell = sim.Population(1, sim.nestml_cell_type("Meter", meter)())
    cell.record(["level_seen", "current_seen", "updates", "spikes"])
    (source := sim.DCSource(amplitude=0.0)).inject_into(cell)
    sim.run(2)
    cell.set(level=2000.0)
    cell.initialize(updates=10)
    source.amplitude = 0.5
    sim.run(1)
    cell.set(level=0.0)
    sim.run(1)
    assert signal(cell, "level_seen").ravel().tolist() == [0, 0, 0, 2000, 0]
    assert signal(cell, "current_seen").ravel().tolist() == [0, 0, 0, 500, 500]
    assert signal(cell, "updates").ravel().tolist() == [0, 1, 2, 11, 12]
    assert trains(cell) == [[3]]


def test_silence_in_a_later_call_acts_at_once(sim, meter):
    cells = {"M": {"size": 1, "nestml": meter, "drive": "level", "level": 2000}}
    network = pynn_net.build({"populations": cells, "memories": {"count": 1}}, sim)
    network.populations["M"].record("spikes")
    network.perform([rest("2ms")])
    network.perform([{"kind": "silence", "neurons": [0]}, rest("2ms")])
    network.perform([{"kind": "silence", "neurons": [0], "on": False}, rest("1ms")])
    assert trains(network.populations["M"]) == [[1, 2, 5]]


def test_only_the_samples_are_kept_also_after_clearing(sim, meter):
    cells = sim.Population(3, sim.nestml_cell_type("Meter", meter)())
    cells[1:].record("updates", sampling_interval=4.0)
    sim.run(10)
    assert signal(cells, "updates", clear=True).T.tolist() == [[0, 4, 8]] * 2
    sim.run(9)
    assert signal(cells, "updates").T.tolist() == [[10, 14, 18]] * 2
    assert sum(len(steps) for steps, _ in cells.recorder._samples["updates"]) == 3


def relay(sim, cuts, threads, min_delay, adds_a_device_at=None):
    """The spikes of noisy cells that excite one another, in a run that is cut at these times."""
    import nest

    sim.setup(timestep=1.0, threads=threads, min_delay=min_delay)
    cells = sim.Population(20, sim.QIF(i_offset=sim.drive_for(40)))
    rain = sim.Population(20, sim.SpikeSourcePoisson(rate=50.0))
    for pre in (cells, rain):
        sim.Projection(pre, cells, sim.AllToAllConnector(), sim.ExcitatorySTDP(weight=0.2))
    cells.record("spikes")
    recorder = None
    for time in cuts:
        sim.run_until(time)
        if time == adds_a_device_at:
            recorder = nest.Create("spike_recorder")
            nest.Connect(cells.node_collection, recorder, syn_spec={"delay": min_delay})
    assert nest.biological_time == cuts[-1] + 1
    return trains(cells), recorder and sorted(recorder.events["times"])


@pytest.mark.parametrize("min_delay", [1.0, 3.0])
def test_one_thread_without_nests_exchange_fires_as_two_do_however_a_run_is_cut(
    nest_sim, min_delay
):
    whole, _ = relay(nest_sim, [300], 1, min_delay)
    assert sum(map(len, whole)) > 100
    for threads in (1, 2):
        spikes, heard = relay(nest_sim, range(1, 301), threads, min_delay, adds_a_device_at=100)
        assert spikes == whole
        assert heard == sorted(time for train in whole for time in train if time > 100)
