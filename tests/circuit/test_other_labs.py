"""The models from other labs, against their descriptions written out in NumPy."""

import numpy as np

import pynn_net
from pynn_net.circuit.inputs import spikes_of
from tests.helpers import assert_same_run, command, mpirun, needs_mpi, rest, run, training

DT = 0.1


def spikes_of_run(stored):
    return list(zip(np.rint(stored.spike_times / DT), stored.spike_neurons, strict=True))


def small_vogels(folder, duration, **options):
    settings = {"record.state": {"V_m": ["0-499"]}, "record.snapshots": ["61.3ms"]}
    settings |= {f"projections.{x}.probability": 0.1 for x in ("E->all", "I->I", "I->E")}
    settings |= {"phases": [rest(duration)]}
    return run("vogels", folder, neurons=500, settings=settings, **options)


def test_vogels_et_al(tmp_path):
    stored, size, first_i = small_vogels(tmp_path / "run", "200ms"), 500, 400
    exists, w = ~np.isnan(stored.weights[0]), np.abs(np.nan_to_num(stored.weights[0]))
    learns = exists & (np.arange(size) < first_i)[:, None] & (np.arange(size) >= first_i)
    v, (g_e, g_i, held, x_pre, x_post) = stored.state["V_m"].values[0], np.zeros((5, size))
    fired, delivered, spikes = [np.zeros(size, bool)] * 8, np.zeros((2, size)), []
    for step in range(1, 2001):
        v = v + DT * (10 * (-60 - v) - g_e * v + g_i * (-80 - v) + 200) / 200
        v, held = np.where(held > 0, -60, v), held - 1
        g_e, g_i = g_e * np.exp(-DT / 5) + delivered[0], g_i * np.exp(-DT / 10) + delivered[1]
        fired.append(v > -50)
        v[fired[-1]], held[fired[-1]] = -60, 50
        spikes += [(step, cell) for cell in np.flatnonzero(fired[-1])]
        # A target's spike reaches its synapses a step later, and a source's after 0.7 ms.
        x_pre, x_post = x_pre * np.exp(-DT / 20), x_post * np.exp(-DT / 20) + fired[-2]
        w[fired[-2]] += 0.003 * x_pre * learns[fired[-2]]
        heard = fired[-8]
        x_pre = x_pre + heard
        w[:, heard] += 0.003 * (x_post[:, None] - 0.12) * learns[:, heard]
        delivered = [(w * heard)[:, part].sum(axis=1) for part in np.s_[:first_i, first_i:]]
    w[fired[-1]] += 0.003 * x_pre * np.exp(-DT / 20) * learns[fired[-1]]
    assert len(spikes) > 1000 and spikes_of_run(stored) == spikes
    np.testing.assert_allclose(np.abs(stored.weights[-1][exists]), w[exists], rtol=1e-10)


def small_yang(folder, duration, **options):
    phases = [training(1, stimulus="100ms", pause="0ms", drive=0.5), rest(duration)]
    settings = {"phases": phases, "record": {"state": {"V": ["0-199"]}, "snapshots": ["131.7ms"]}}
    return run("yang-la-camera", folder, neurons=200, settings=settings, **options)


def test_yang_and_la_camera(tmp_path):
    stored, size = small_yang(tmp_path / "run", "100ms"), 200
    is_e, driven = np.arange(size) < 160, stored.memories[stored.stimulus_memories[0]]
    exists, w = ~np.isnan(stored.weights[0]), np.abs(np.nan_to_num(stored.weights[0]))
    learns = exists & is_e[:, None] & is_e
    v, (s_e, s_i, c, u, theta) = stored.state["V"].values[0], np.zeros((5, size))
    tau, h = np.where(is_e, 15, 10), np.where(is_e, 1.5, 2.19)
    fired, spikes = np.zeros(size, bool), []
    for step in range(1, 2001):
        s_e = s_e * (1 - DT / 3) + w[:, fired & is_e].sum(axis=1) / 3
        s_i = s_i * (1 - DT / 2) + w[:, fired & ~is_e].sum(axis=1) / 2
        x = np.exp(v - 20)
        v = v + DT * ((x - v) / tau + s_e - s_i + h + 0.5 * driven * (step <= 1000))
        fired = v >= 25
        v[fired] = 0
        spikes += [(step, cell) for cell in np.flatnonzero(fired)]
        c = c * (1 - DT / 1000) + 0.001 * fired
        u = u + (x - u) * DT / 50
        theta = theta + np.tanh(5 * (u + 50 * c - theta)) * DT / 500
        d, old = (u - theta)[:, None], w[:, fired]
        grown, shrunk = old + 0.005 * np.exp(-0.1 * old**2) * d, np.maximum(0, old + 0.015 * d)
        w[:, fired] = np.where(learns[:, fired], np.where(d > 0, grown, shrunk), old)
    assert len(spikes) > 300 and spikes_of_run(stored) == spikes
    np.testing.assert_allclose(np.abs(stored.weights[-1][exists]), w[exists], atol=1e-7)
    assert np.ptp(w[learns]) > 0.01


def small_litwin_kumar(folder, duration, **options):
    shown = training(1, stimulus="100ms", pause="0ms", drive="8kHz", through="onto_E")
    settings = {"phases": [shown, rest(duration)], "memories.coding_level": 0.3}
    settings["record"] = {"state": {"V_m": ["0-249"]}, "snapshots": ["131.7ms"]}
    settings["projections.E->E.potentiation"] = 0.05  # so that weights reach their bounds
    return run("litwin-kumar-doiron", folder, neurons=250, settings=settings, **options)


def test_litwin_kumar_and_doiron(tmp_path):
    """The Poisson spikes are the run's own. Linear equations are solved exactly."""
    stored, size, is_e = small_litwin_kumar(tmp_path / "run", "100ms"), 250, np.arange(250) < 200
    exists, w = ~np.isnan(stored.weights[0]), np.abs(np.nan_to_num(stored.weights[0]))
    e_e, i_e = exists & is_e[:, None] & is_e, exists & is_e[:, None] & ~is_e
    first, steps = (w * e_e).sum(axis=1), np.arange(2001)
    more = 8000.0 * stored.memories[stored.stimulus_memories[0]]
    outside = np.zeros((2001, size))
    for given, cells in zip(stored.experiment.circuit.inputs.values(), (is_e, ~is_e), strict=True):
        for chosen, rates in ((steps[1:1001], more[cells]), (steps[1001:], 0.0)):
            own = spikes_of(given, stored.seed, DT, more=rates)
            counts = own.counts(chosen, stored.layout.identities[cells])
            outside[np.ix_(chosen, cells)] = own.weight * counts
    v, threshold, a = stored.state["V_m"].values[0], np.full(size, -52.0), np.full(size, 40.0)
    (slow, fast, x, y, held), traces = np.zeros((5, size)), np.zeros((4, size))
    got, fired, spikes = np.zeros((2, size)), np.zeros(size, bool), []
    for step in steps[1:]:
        traces += np.repeat([got[0] + outside[step - 1], got[1]], 2, axis=0)
        drive = (traces[0] - traces[1]) / 5 * v + (traces[3] - traces[2]) / 1.5 * (-75 - v)
        own = np.where(is_e, -70 + 2 * np.exp((v - threshold) / 2) - a / 15, -62)
        a, slow, fast = (
            a + DT * (4 * (v + 70) - a) / 150,
            slow + DT * (v - slow) / 10,
            fast + DT * (v - fast) / 7,
        )
        v = np.where(held > 0, -60, v + DT * ((own - v) / 20 + drive / 300))
        traces *= np.exp(-DT / np.array([[1], [6], [0.5], [2]]))
        before, fired = fired, v > np.where(is_e, 20, -52)
        threshold = np.where(fired, -42, -52 + (threshold + 52) * np.exp(-DT / 30))
        v[fired], held, a = -60, np.where(fired, 10, held - 1), a + 0.805 * fired
        spikes += [(step, cell) for cell in np.flatnonzero(fired)]

        growth = 0.05 * (v + 49).clip(0) * (fast + 70).clip(0) * -np.expm1(-DT / 15)
        w = np.where(e_e, np.minimum(21.4, w + np.outer(growth, x)), w)
        x, y = x * np.exp(-DT / 15) + fired, y * np.exp(-DT / 20) + before * is_e
        w = np.where(i_e & before[:, None], np.minimum(243, w + y), w)
        got = np.array([(w * (fired & side)).sum(axis=1) for side in (is_e, ~is_e)])
        w = np.where(e_e & fired, np.maximum(1.78, w - 0.0008 * (slow[:, None] + 70).clip(0)), w)
        w = np.where(i_e & fired, (w + y[:, None] - 0.12).clip(48.7, 243), w)
        y = y + fired * ~is_e
        ends = np.outer([-21.0, 21.0], np.ones(size))
        for _ in range(60 * (step % 200 == 0)):
            less = (w - (middle := ends.mean(axis=0))[:, None]).clip(1.78, 21.4)
            ends[((less * e_e).sum(axis=1) < first).astype(int), np.arange(size)] = middle
        w = np.where(e_e, less, w) if step % 200 == 0 else w
    w = np.where(i_e & fired[:, None], np.minimum(243, w + y * np.exp(-DT / 20)), w)
    assert len(spikes) > 300 and spikes_of_run(stored) == spikes
    np.testing.assert_allclose(np.abs(stored.weights[-1][exists]), w[exists], rtol=1e-6)
    assert np.sum(w[e_e] == 1.78) > 100 and w[e_e].max() > 10


CUTS = (
    (small_vogels, "61.3ms", "120ms"),
    (small_yang, "31.7ms", "60ms"),
    (small_litwin_kumar, "31.7ms", "60ms"),
)


def test_all_resume_exactly_on_other_threads(tmp_path):
    for number, (make, cut, end) in enumerate(CUTS):
        folder = make(tmp_path / f"cut{number}", cut, threads=2).folder
        longer = pynn_net.resume(folder, rest=end, threads=3, figures=False, progress=False)
        assert_same_run(longer, make(tmp_path / f"whole{number}", end))


@needs_mpi
def test_all_resume_exactly_on_ranks(tmp_path):
    for number, (make, cut, end) in enumerate(CUTS):
        folder = make(tmp_path / f"cut{number}", cut).folder
        command("resume", folder, "--rest", end, "--no-figures", program=mpirun(2))
        assert_same_run(pynn_net.load(folder), make(tmp_path / f"whole{number}", end))
