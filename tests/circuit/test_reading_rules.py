"""Rules that read their target at spikes."""

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, api
from tests.helpers import assert_same_run, read_all, rest, run, signal, training, trains

READER = """model reader:
    state:
        w real = 0
        at_post real = 0
    input:
        pre_spikes <- spike
        post_spikes <- spike
        level real <- continuous
    output:
        spike
    onReceive(pre_spikes):
        w += 0.0001 * (level + at_post)
        emit_spike(w)
    onReceive(post_spikes):
        at_post += level
        w += 0.00001 * level
"""
IN_VOLTS = READER.replace("level real", "level mV").replace("(level +", "(level / (1 mV) +")
IN_VOLTS = IN_VOLTS.replace("= level", "= level / (1 mV)").replace("* level", "* level / (1 mV)")


@pytest.fixture(scope="module", autouse=True)
def parsed():
    read_all([READER, IN_VOLTS])


@pytest.mark.parametrize(("neuron", "variable"), [("QIF", "v"), ("vogels_neuron", "V_m")])
@pytest.mark.parametrize(
    ("sim", "threads"),
    [("nest", 1), ("nest", 2), pytest.param("brian2", 1, marks=pytest.mark.slow)],
    indirect=["sim"],
)
def test_rule_reads_the_end_of_the_step_in_which_a_spike_reaches_it(sim, neuron, variable, threads):
    """One neuron is noisy and runs a step behind NEST, and the other is of NEST's usual kind."""
    sim.setup(timestep=1.0, threads=threads)
    if neuron == "QIF":
        cell_type = sim.QIF(i_offset=[3.0, 5.0, 9.0])
    else:
        path = pynn_net.locations.OTHER_LABS / "vogels_neuron.nestml"
        cell_type = sim.nestml_cell_type("Leaky", path, solver="euler")(I_e=[150.0, 200.0, 300.0])
    cells, times, delays = sim.Population(3, cell_type), np.arange(3, 180, 7), [1, 4, 11]
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=times.astype(float)))
    rule = sim.nestml_synapse_type("Reader", READER, reads={"level": variable})
    synapse = rule(weight=0.5, delay=np.array([delays], float))
    link = sim.Projection(
        source, cells, sim.AllToAllConnector(), synapse, receptor_type="excitatory"
    )
    cells.record([variable, "spikes"])
    sim.run(200.0)
    levels, found = signal(cells, variable).magnitude.T, link.get("weight", "array")[0]
    for level, spikes, delay, weight in zip(levels, trains(cells), delays, found, strict=True):
        spikes = np.array(spikes, int)
        at_pre = [level[x] + level[spikes[spikes < x]].sum() for x in times + delay - 1]
        assert len(spikes) > 3
        assert weight == pytest.approx(0.5 + 1e-4 * sum(at_pre) + 1e-5 * level[spikes].sum(), 1e-12)


def with_rule(folder, text=READER, **keys):
    (folder / "rule.nestml").write_text(text)
    return {"rules": {"E->E": {"nestml": str(folder / "rule.nestml"), **keys}}}


def test_reading_resumes_exactly_on_other_threads(tmp_path):
    tables = with_rule(tmp_path, reads={"level": "s_exc"}, delay={"uniform": ["1ms", "6ms"]})
    tables |= {"phases": [training(1, pause="0ms"), rest("300ms")]}
    whole = run(tables, tmp_path / "whole", settings={"record.snapshots": ["802ms"]})
    run(tables, tmp_path / "cut", rest="2ms", threads=3)
    longer = pynn_net.resume(tmp_path / "cut", rest="300ms", figures=False, progress=False)
    assert_same_run(longer, whole)
    assert np.sum(whole.weights[-1][:80, :80] > whole.weights[0][:80, :80]) > 1000


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (READER, {}, r"nothing feeds `level`.* reads = \{ level"),
        (READER, {"reads": {"levl": "v"}}, "no continuous port 'levl'.*level"),
        (READER, {"reads": {"level": "V_m"}}, "no state variable or recordable inline 'V_m'"),
        (READER, {"reads": "v"}, "should name a variable for each port"),
        (IN_VOLTS, {"reads": {"level": "v"}}, "`level` is in mV, but v is a plain number"),
    ],
    ids=lambda each: None if isinstance(each, str) and len(each) < 70 else "",
)
def test_what_a_rule_cannot_read_is_refused(tmp_path, text, keys, cause):
    with pytest.raises(PynnNetError, match=cause):
        api.describe(with_rule(tmp_path, text, **keys) | {"phases": [rest("1ms")]})


def test_stock_generator_refuses_by_name(tmp_path):
    stock = {"model": {"generator": "stock"}, "phases": [rest("1ms")]}
    with pytest.raises(PynnNetError, match="only the tuned generator can read"):
        run(with_rule(tmp_path, reads={"level": "v"}) | stock, tmp_path / "run")
    with pytest.raises(PynnNetError, match=r"rules\.E->E\.delay: a plastic synapse with a delay"):
        run({"rules": {"E->E": {"delay": "3ms"}}} | stock, tmp_path / "run")
