"""A setting means what it says, or it is refused."""

import numpy as np
import pytest
from scipy.linalg import expm

import pynn_net
from pynn_net import PynnNetError, analysis
from pynn_net.api import describe
from pynn_net.simulation.request import Request
from tests.helpers import assert_same_run, edited, library_model, rest, run, signal, training

QUIET = {"figures": False, "progress": False}
REST = {"phases": [rest("100ms")]}


def audited(tables, **changes):
    return Request(REST | tables, **changes).audited()


def setting(**settings):
    return {"kind": "set", "settings": {x.replace("__", "."): y for x, y in settings.items()}}


def test_key_that_a_phase_replaces_before_it_acts_is_refused():
    at_once = {"phases": [setting(model__g_exc=50), rest("1s")]}
    for key in ("model.g_exc", "populations.H.g_exc"):
        with pytest.raises(PynnNetError, match=rf"{key}: .* phases\.0 sets it anew"):
            audited(at_once, settings={key: 120})
    later = {"phases": [rest("1s"), *at_once["phases"]]}
    assert audited(later, settings={"model.g_exc": 120}).model.g_exc == 120


def test_synapses_beside_the_papers_need_a_label():
    second = {"nestml": "excitatory_synapse", "receptor": "excitatory"}
    with pytest.raises(PynnNetError, match=r'use \[rules\].*"E->E second"'):
        audited({"network": {}, "projections": {"E->E": second}})
    assert "E->E slow" in audited({"projections": {"E->E slow": second}}).circuit.projections


def test_rate_cannot_drive_another_neuron_than_a_qif():
    cells = {"size": 2, "nestml": str(library_model("iaf_psc_exp_neuron")), "drive": "I_e"}
    tables = {"populations": {"P": cells}, "model": {"dt": "0.1ms"}}
    with pytest.raises(PynnNetError, match=r"phases\.0\.drive: .* only for a QIF neuron"):
        audited(tables | {"phases": [training(1)]})
    assert audited(tables | {"phases": [training(1, drive="500 pA")]}).total_steps == 10_000


@pytest.mark.parametrize("is_set_later", [False, True])
def test_larger_noise_has_the_shape_of_the_default(tmp_path, is_set_later):
    cells = {"size": 50, "eta": -4, "initial": {"v": -2}} | (
        {} if is_set_later else {"noise_std": 0.5}
    )
    phases = [setting(populations__P__noise_std=0.5)] * is_set_later + [rest("500ms")]
    tables = {"populations": {"P": cells}, "record": {"voltage": ["0-49"]}, "phases": phases}
    v = run(tables, tmp_path).voltage.values[10:]
    noise = (np.diff(v, axis=0) - 0.05 * (v[:-1] ** 2 - 4)) / 0.05**0.5
    # A normal distribution that is cut off at 25 / 16 of its deviation keeps 0.763 of that.
    assert noise.std() == pytest.approx(0.763 * 0.5, rel=0.02)
    assert np.abs(noise).max() == pytest.approx(25 / 16 * 0.5, rel=0.01)


def test_noise_limit_follows_in_a_script_unless_it_is_given(nest_sim):
    cells, fixed = (nest_sim.Population(2, nest_sim.QIF(**x)) for x in ({}, {"noise_limit": 0.2}))
    (cells + fixed).set(noise_std=0.8)
    assert cells.get("noise_limit") == pytest.approx(1.25) and fixed.get("noise_limit") == 0.2


def test_noise_that_a_file_with_a_fixed_limit_would_cut_is_refused(tmp_path):
    follows = " * max(1.0, noise_std / 0.0631654681669719)"
    (path := tmp_path / "fixed.nestml").write_text(edited("qif_neuron", (follows, "")))
    tables = {"neuron": {"nestml": str(path), "noise_std": 0.5}}
    with pytest.raises(PynnNetError, match=r"Set that too: 0\.781"):
        audited(tables)
    assert audited(tables, settings={"neuron.noise_limit": 0.1}).neuron.given["noise_limit"] == 0.1


def test_forgetting_of_ones_own_rule_must_be_named(tmp_path):
    change = ("emit_spike(w)", "emit_spike(w / 2)")
    (path := tmp_path / "mine.nestml").write_text(edited("excitatory_synapse", change))
    tables = {"rules": {"E->E": {"nestml": str(path)}}, "memories": {"count": 4}}
    with pytest.raises(PynnNetError, match=r"E->E\.forgetting: .* has 0\.1, .* take 0\.05 for 4"):
        audited(tables)
    rules = audited(tables, settings={"rules.E->E.forgetting": 0.1}).circuit.projections
    assert [rules[x].rule.values["forgetting"] for x in ("E->E", "E->H")] == [0.1, 0.05]


def test_static_synapses_count_only_where_none_learns(tmp_path):
    tables = {"network": {}, "weights": {"start": "modules"}, "phases": [training(1)]}
    silent = {"populations": {"B": {"size": 80, "eta": -1, "initial": {"v": -1}}}}

    def spikes(name, **keys):
        links = {"projections": {"B->E": {"receptor": "excitatory", "weight": 0} | keys}}
        return run(tables | silent | links, tmp_path / name).spike_times.tolist()

    assert spikes("default") == run(tables, tmp_path / "plain").spike_times.tolist()
    assert spikes("counted", counted=True) != spikes("not", counted=False)


def test_listed_neurons_keep_their_populations_under_neurons():
    silence = {"kind": "silence", "neurons": ["80-89", "A"]}
    record = {"voltage": [0, 85], "synapses": [[91, 2]], "synapses_every": "1s"}
    tables = {"phases": [silence, rest("1s")], "record": record}
    larger = describe(tables, neurons=200)
    assert larger.phases[0].neurons == ["A", "160-179"]
    assert (larger.record.voltage, larger.record.synapses) == ([0, 165], [[181, 2]])
    silence["neurons"] = ["0-39"]
    with pytest.raises(PynnNetError, match=r"phases\.0\.neurons: --neurons cannot tell"):
        describe(tables, neurons=200)
    given = describe(tables, neurons=200, settings={"phases.0.neurons": ["0-79"]})
    assert given.phases[0].neurons == ["0-79"]


def test_fraction_that_was_silenced_is_released_under_any_seed(tmp_path):
    half = {"kind": "silence", "neurons": ["E"], "fraction": 0.5}
    parent = run({"phases": [half, rest("100ms")]}, tmp_path / "parent")
    later = [
        half | {"fraction": 0.25, "on": False},
        rest("100ms"),
        half | {"on": False},
        rest("1s"),
    ]
    fork = pynn_net.fork(parent, tmp_path / "fork", phases=later, seed=2, **QUIET)
    silent = [np.sum(analysis.living(fork, x, x + 100) == 0) for x in (0, 100, 200)]
    assert silent == [40, 20, 0]
    snapshots = {"record.snapshots": ["100ms"]}
    assert_same_run(
        run(fork.folder / "experiment.toml", tmp_path / "again", settings=snapshots), fork
    )


def test_normalisation_keeps_the_sums_and_the_bound(tmp_path):
    tables = {"rules": {"E->E": {"normalise_every": "1s"}}, "memories": {"count": 10}}
    first, last = (x[:80, :80] for x in run(tables | {"phases": [training(60)]}, tmp_path).weights)
    np.testing.assert_allclose(np.nansum(last, axis=1), np.nansum(first, axis=1), rtol=1e-10)
    assert np.nanmax(last) == 1


def test_run_stops_before_inhibition_makes_spikes(tmp_path):
    model = {"preset": "as-printed", "g_exc": 0, "g_hebb": 4000}
    cue = {"kind": "cue", "neurons": ["H"], "duration": "1s"}
    with pytest.raises(PynnNetError, match=r"v fell to -\d+.* Set v_floor"):
        run({"model": model, "weights": {"start": "modules"}, "phases": [cue]}, tmp_path)


@pytest.mark.parametrize("ratio", [1, 1 + 1e-9, 1.0001, 0.991, 1.011, 1.02])
@pytest.mark.parametrize(
    "model", ["iaf_psc_exp", pytest.param("iaf_psc_alpha", marks=pytest.mark.slow)]
)
def test_time_constants_that_are_equal_or_close_are_solved(nest_sim, model, ratio):
    """Against SciPy's exponential of the matrix of current, its slope and v."""
    nest_sim.setup(timestep=0.1)
    kind = nest_sim.nestml_cell_type("Cell", library_model(f"{model}_neuron"))
    cell = nest_sim.Population(1, kind(tau_m=10.0, tau_syn_exc=(tau := 10.0 * ratio)))
    source = nest_sim.Population(1, nest_sim.SpikeSourceArray(spike_times=[5.0]))
    synapse, everyone = nest_sim.StaticSynapse(weight=100.0), nest_sim.AllToAllConnector()
    nest_sim.Projection(source, cell, everyone, synapse, receptor_type="excitatory")
    cell.record("V_m")
    nest_sim.run(60.0)
    rates = np.array([[-1 / tau, 0, 0], [1, -1 / tau, 0], [0, 1 / 250, -1 / 10]])
    first = [100 * np.e / tau, 0, 0] if model.endswith("alpha") else [0, 100, 0]
    peak = max((expm(rates * t) @ first)[2] for t in np.arange(300) * 0.1)
    assert signal(cell, "V_m").magnitude.max() + 70 == pytest.approx(peak, rel=1e-6)
