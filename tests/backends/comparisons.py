"""Small networks whose results must not depend on the generator or the simulator."""

import numpy as np

from tests import corpus

LIBRARY_RULES = (
    *("stdp_synapse", "stdp_triplet_synapse", "stdp_nn_symm_synapse"),
    *("stdp_nn_restr_symm_synapse", "stdp_nn_pre_centered_synapse", "tsodyks_synapse"),
)


def recorded(cells):
    segment = cells.get_data().segments[0]
    spikes = [
        time
        for cell, train in enumerate(segment.spiketrains)
        for time in train.magnitude + 1e4 * cell
    ]
    return {signal.name: signal.magnitude for signal in segment.analogsignals} | {"spikes": spikes}


def assert_alike(tuned, stock, tolerance=1e-11):
    assert tuned.keys() == stock.keys()
    for name in tuned:
        np.testing.assert_allclose(
            tuned[name], stock[name], tolerance, tolerance, False, err_msg=name
        )


def random_trains(sim, count, until, dt=1.0, has_twins=True):
    """Dense enough for ties, and with two spikes in one step if the simulator can have them."""
    rng = np.random.default_rng(2)
    trains = [np.sort(rng.integers(5, until / dt, until // 25)) * dt for _ in range(count)]
    trains = [np.sort([*x, *x[::7]]) if has_twins else np.unique(x) for x in trains]
    return sim.Population(count, sim.SpikeSourceArray(spike_times=[x.tolist() for x in trains]))


def expression_values(size=37):
    rng = np.random.default_rng(1)
    values = {
        **{name: rng.uniform(-3, 3, size).round(1) + 0.05 * (name == "b") for name in "ab"},
        **{name: rng.choice([-7, -2, -1, 1, 2, 3, 5], size) for name in "ij"},
        "p": rng.random(size) < 0.5,
        "span": rng.integers(1, 60, size) / 10,
    }
    values["a"][values["a"] == 0] = 2.5
    return values


def expression_results(sim, cell_type):
    """Each expression of the corpus, in the third step."""
    cells = sim.Population(37, cell_type(**expression_values()))
    cells.record([f"r{n}" for n in range(len(corpus.EXPRESSIONS))])
    sim.run(3 * sim.get_time_step())
    found = recorded(cells)
    return {text: found[f"r{n}"][-1] for n, text in enumerate(corpus.EXPRESSIONS)}


def under_input(sim, cell_type, values, weight_scale, has_twins=True):
    """All that 11 cells record, with spikes at each port and a current. The step is 0.5 ms."""
    cells = sim.Population(11, cell_type(**values))
    sources = random_trains(sim, 8, 200, 0.5, has_twins)
    for number, receptor in enumerate(cells.receptor_types):
        # Onto the second port the weights are 0, which is still an arrival.
        weight = {"second": 0.0, "inhibitory": -0.3}.get(receptor, 0.6) * weight_scale
        synapse = sim.StaticSynapse(weight=weight, delay=0.5 + number)
        connector = sim.FixedProbabilityConnector(0.6, rng=sim.NumpyRNG(number))
        sim.Projection(sources, cells, connector, synapse, receptor_type=receptor)
    if len(cell_type.definition.current_ports) == 1:
        sim.DCSource(amplitude=0.1, start=20.0, stop=90.0).inject_into(cells[3:])
    cells.record([each for each in cell_type.recordable if each != "is_high"])
    sim.run(120)
    sim.run(80)
    return recorded(cells)


def learned(sim, cell_type, rule, connector=None, has_twins=True):
    """Weights on the way and what they deliver, with a change of each kind in mid-run."""
    sources = random_trains(sim, 9, 1500, has_twins=has_twins)
    drives = sim.drive_for(np.linspace(0, 70, 21))
    cells = sim.Population(
        21, cell_type(noise_std=0.0, eta=drives - 0.05, g_exc=3.0, input_while_held=True)
    )
    projection = sim.Projection(
        sources, cells[1:] if connector else cells, connector or sim.AllToAllConnector(), rule
    )
    cells.record(["spikes", "s_exc"])
    weights = {}
    for time in (333, 334, 700, 1000, 1200, 1600):
        sim.run_until(time)
        weights[f"{time} ms"] = projection.get("weight", "list", with_address=False)
        if time == 700:
            # A spike of this very step has yet to reach its synapses. Over that one step of
            # delay, the generators differ in which of the two time constants they use.
            while sim.get_current_time() in np.array(recorded(cells)["spikes"]) % 1e4:
                sim.run(1)
            name = next(name for name in rule.default_parameters if name.startswith("tau"))
            projection.set(**{name: 27.0}, weight=0.4)
        if time in (1000, 1200):
            projection._set_learning(time == 1200)
    assert weights["1000 ms"] == weights["1200 ms"]
    return recorded(cells) | weights
