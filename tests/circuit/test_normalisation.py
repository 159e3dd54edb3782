"""Weights that keep their sum."""

import numpy as np
import pytest
from scipy import optimize

from pynn_net import PynnNetError, api
from pynn_net.backends.nest.state import NestState
from tests.helpers import rest, run, training

STEADY = """model steady:
    parameters:
        w_min real = 0.1
        w_max real = 0.9
    state:
        w real = 0
    input:
        pre_spikes <- spike
    output:
        spike
    onReceive(pre_spikes):
        emit_spike(w)
"""


@pytest.mark.parametrize("block", ["E->E", "I->E"])
def test_each_target_keeps_its_sum_while_its_weights_learn(tmp_path, block):
    tables = {"rules": {block: {"normalise_every": "20ms"}}, "phases": [training(2)]}
    stored = run(tables, tmp_path / "run")
    for name in ("E",) if block == "E->E" else ("H", "A"):
        first, last = (stored.weights[i][:80, stored.populations[name]] for i in (0, -1))
        np.testing.assert_allclose(np.nansum(last, axis=1), np.nansum(first, axis=1), rtol=1e-12)
        assert np.nanmax(np.abs(last - first)) > 0.05


@pytest.mark.parametrize("before", [[], [rest("1ms")]])
def test_damage_does_not_change_the_sum_even_as_the_first_phase(tmp_path, before):
    tables = {"rules": {"E->E": {"normalise_every": "20ms"}}}
    damage = {"kind": "damage", "blocks": ["E->E"], "fraction": 0.5, "value": 0}
    intact, damaged = (
        run(tables | {"phases": phases}, tmp_path / str(len(phases))).weights[-1][:80, :80]
        for phases in ([rest("40ms")], [*before, damage, rest(f"{40 - len(before)}ms")])
    )
    np.testing.assert_allclose(np.nansum(damaged, axis=1), np.nansum(intact, axis=1), rtol=1e-12)
    assert np.nanmedian(damaged) < np.nanmedian(intact)


def test_normalising_in_a_script_and_after_a_reset(sim):
    cells = sim.Population(6, sim.QIF(noise_std=0.0, i_offset=np.linspace(1, 9, 6)))
    weights = np.random.default_rng(1).uniform(0.1, 0.5, (6, 6))
    rule = sim.ExcitatorySTDP(weight=weights)
    link = sim.Projection(cells, cells, sim.AllToAllConnector(), rule, normalise_every=50.0)
    for _ in range(2):
        sim.run(99.0)
        assert not np.allclose(link.get("weight", "array").sum(axis=0), weights.sum(axis=0))
        sim.run(1.0)
        np.testing.assert_allclose(link.get("weight", "array").sum(axis=0), weights.sum(axis=0))
        sim.reset()
    with pytest.raises(ValueError, match="needs a plastic synapse"):
        sim.Projection(cells, cells, sim.AllToAllConnector(), normalise_every=50.0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("way", ["scaling", "subtracting"])
def test_what_a_weight_at_its_bound_cannot_take_goes_to_the_others(sim, way, sign):
    """Sums go from the least to the most that the bounds allow, and some weights start outside."""
    rng, shape = np.random.default_rng(1), (150, 41)
    parts = [sim.Population(size, sim.QIF(eta=-1.0, noise_std=0.0)) for size in (100, 50, 20, 21)]
    first = np.broadcast_to(np.linspace(0.1001, 0.8999, shape[1]), shape)
    later = np.maximum(0.01, 0.9 * rng.random(shape) ** rng.uniform(0.02, 4, shape[1]))
    link = sim.Projection(
        parts[0] + parts[1],
        parts[2] + parts[3],
        sim.AllToAllConnector(),
        sim.nestml_synapse_type("Steady", STEADY)(weight=sign * first),
        receptor_type="excitatory" if sign > 0 else "hebbian",
        normalise_every=5.0,
        normalise_by=way,
    )
    sim.run(1.0)
    link.set(weight=sign * later)
    sim.run(4.0)
    for found, weights, wanted in zip(link.get("weight", "array").T, later.T, first.T, strict=True):

        def moved(by, weights=weights):
            return (weights + by * (weights if way == "scaling" else 1)).clip(0.1, 0.9)

        by = optimize.brentq(lambda x, y=wanted: moved(x).sum() - y.sum(), -1, 100, xtol=1e-15)
        np.testing.assert_allclose(sign * found, moved(by), atol=1e-9)


def test_normalising_does_not_leave_the_core(nest_sim, monkeypatch):
    calls, advance = [], NestState._advance
    monkeypatch.setattr(NestState, "_advance", lambda x, n: (calls.append(n), advance(x, n)))
    cells = nest_sim.Population(6, nest_sim.QIF(i_offset=5.0))
    parts = cells, cells, nest_sim.AllToAllConnector(), nest_sim.ExcitatorySTDP(weight=0.3)
    link = nest_sim.Projection(*parts, normalise_every=20.0, normalise_by="subtracting")
    nest_sim.run(1000.0)
    weights = link.get("weight", "array")
    assert calls == [1000] and np.ptp(weights) > 0.05
    np.testing.assert_allclose(weights.sum(axis=0), 1.8)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"normalise_every": "0ms"}, "longer than 0"),
        ({"normalise_every": "2.5ms"}, "normalise_every: .*2.5"),
        ({"normalise_by": "subtracting"}, "normalise_by needs normalise_every"),
        ({"normalise_every": "2ms", "normalise_by": "subtraction"}, "no way .*subtracting"),
    ],
)
def test_what_is_no_normalisation_is_refused(keys, cause):
    with pytest.raises(PynnNetError, match=cause):
        api.describe({"rules": {"E->E": keys}, "phases": [rest("1ms")]})
