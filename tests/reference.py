"""The model written out plainly, sharing no code with the product. Matrices are [post, pre]."""

import math
from collections import Counter
from types import SimpleNamespace

import numpy as np

DEFAULT = {
    "dt": 1.0,
    "tau_m": 20.0,
    "taus": (2.0, 5.0, 5.0),
    "gains": (100.0, -400.0, -200.0),
    "f": 0.1,
    "base": 2.0,
    "rk4": True,
    "floor": -10.0,
    "input_while_held": False,
    "by_kind_size": False,
    "jump": 0.0,
    "tau_slow": 1.0,
}
AS_PRINTED = {
    "base": math.e,
    "rk4": False,
    "floor": -math.inf,
    "input_while_held": True,
    "by_kind_size": True,
}


def window(kinds, lag, f=0.1, base=2.0):
    size = np.abs(lag)
    after = 5.296 * base ** (-size / 20) - 2.949 * base ** (-4 * size / 20)
    before = 5.296 * base ** (-4 * size / 50) - 2.949 * base ** (-size / 50)
    hebbian = 3 * (1 - (lag / 100) ** 2) * np.exp(-(lag**2) / (2 * 100**2)) - f
    excitatory = np.where(lag >= 0, after, before) - f
    return np.where(kinds == 0, excitatory, np.where(kinds == 1, hebbian, -hebbian))


def updated(m, window_value, rk4=True):
    def slope(x):
        return window_value * np.tanh(100 * np.where(window_value >= 0, 1 - x, x))

    k1 = slope(m)
    if not rk4:
        return m + 0.005 * k1
    k2 = slope(m + 0.0025 * k1)
    k3 = slope(m + 0.0025 * k2)
    k4 = slope(m + 0.005 * k3)
    return m + 0.005 * (k1 + 2 * k2 + 2 * k3 + k4) / 6


class Synapses:
    def __init__(self, weights, kinds, **changes):
        self.p = SimpleNamespace(**DEFAULT | changes)
        self.kinds, self.sign = kinds, np.where(kinds == 0, 1, -1)
        self.m = weights * self.sign
        self.last = np.zeros(len(kinds))

    @property
    def weights(self):
        return self.m * self.sign

    def spike(self, time, neurons, learn=True):
        self.last[neurons] = time
        if learn:
            fired = np.isin(np.arange(len(self.kinds)), neurons)
            post, pre = np.nonzero(fired[:, None] | fired[None, :])
            value = window(self.kinds[pre], self.last[post] - self.last[pre], self.p.f, self.p.base)
            self.m[post, pre] = updated(self.m[post, pre], value, self.p.rk4)


def replay(weights, kinds, times, neurons, snapshot_times, frozen=(0, 0), **changes):
    """The weights at each snapshot time, given every spike up to and including it."""
    synapses, snapshots, done = Synapses(weights, kinds, **changes), [], -1
    for until in snapshot_times:
        for time in np.unique(times[(times > done) & (times <= until)]):
            synapses.spike(time, neurons[times == time], learn=not frozen[0] < time <= frozen[1])
        snapshots.append(synapses.weights)
        done = until
    return snapshots


def replay_triplets(weights, times, neurons):
    """The example's triplet rule, from sums over all earlier spikes, which arrive 1 ms late."""
    weights = weights.copy()

    def traces(now, arrivals, tau, before):
        decayed = np.exp((arrivals[before] - now) / tau)
        return np.bincount(neurons[before], decayed, len(weights))

    for now in np.unique([*times, *times + 1]):
        posts, pres = neurons[times + 1 == now], neurons[times == now]
        slow = traces(now, times + 1, 114, times + 1 < now)[posts, None]
        weights[posts] = np.minimum(
            1, weights[posts] + 0.0065 * traces(now, times, 16.8, times < now) * slow
        )
        fast = traces(now, times + 1, 33.7, times + 1 <= now)[:, None]
        weights[:, pres] = np.maximum(0, weights[:, pres] - 0.0071 * fast)
    return weights


def simulate(weights, kinds, eta, v, drive_at, steps, **changes):
    """Without noise. Returns spike times, spike neurons, v after each step, and the weights."""
    synapses = Synapses(weights, kinds, **changes)
    p, v = synapses.p, v.copy()
    h = p.dt / p.tau_m
    s, slow = np.zeros((3, len(v))), np.zeros(len(v))
    if p.by_kind_size:
        divisors = [max(1, np.sum(kinds == q)) for q in range(3)]
    else:
        divisors = [np.sum(~np.isnan(weights[:, kinds == q]), axis=1) + 1 for q in range(3)]
    spike_step, release_step = np.zeros((2, len(v)), int)
    fired = np.zeros(len(v), bool)
    times, neurons, trace = [], [], [v.copy()]
    for k in range(1, steps + 1):
        free = k > release_step
        for q in range(3):
            arrived = np.nansum(synapses.m[:, fired & (kinds == q)], axis=1) / divisors[q]
            s[q] = np.where(
                free | p.input_while_held, s[q] * (1 - p.dt / p.taus[q]) + arrived, s[q]
            )
        slow = slow * math.exp(-p.dt / p.tau_slow) + p.jump * (spike_step == k)
        total = v**2 - slow + eta + np.dot(p.gains, s) + drive_at(k * p.dt)
        v = np.where(free, np.maximum(p.floor, v + h * total), v)
        for i in np.flatnonzero(free & (v >= 10)):
            spike_step[i] = k + math.ceil(1 / (v[i] * h))
            release_step[i] = k + math.ceil(2 / (v[i] * h))
        v[release_step == k] = -10
        fired = spike_step == k
        if fired.any():
            synapses.spike(k * p.dt, np.flatnonzero(fired))
            neurons += np.flatnonzero(fired).tolist()
            times += [k * p.dt] * fired.sum()
        trace.append(v.copy())
    return np.array(times), np.array(neurons), np.array(trace), synapses.weights


def simulate_synapses(eta, v, synapses, given_spikes, drive_at, steps, tau_m=20, inputs=None):
    """Any list of synapses, without noise and with a step of 1 ms, one synapse at a time.

    A synapse has ``pre``, ``post``, ``kind``, ``weight``, ``delay`` and ``learns``; its weight
    changes in place. Cells past those of ``eta`` fire the (step, cell) ``given_spikes``.
    ``counted`` says whether it is one of its target's inputs; by default a static one is, unless
    plastic ones of its kind reach that target. Those with the same ``normalised``, a name, a number
    of steps and a way, keep their sum onto each target. One with a ``rule`` from ``direct_rules``
    follows that, reads s_exc, and has ``modulators`` by port. One with a ``use`` spends that share
    of its resources at each spike. ``inputs`` has more magnitudes that arrive, by (step, cell,
    kind). Returns every (step, cell) spike.
    """
    p, v, h = SimpleNamespace(**DEFAULT), list(v), np.full(len(v), 1.0) / tau_m
    learning = {(each.post, each.kind) for each in synapses if each.learns}
    counts = Counter(
        (each.post, each.kind)
        for each in synapses
        if getattr(each, "counted", each.learns or (each.post, each.kind) not in learning)
    )
    s, due, last = np.zeros((len(v), 3)), Counter(inputs), Counter()
    spike_step, release_step, spikes = [0] * len(v), [0] * len(v), set()
    spent = [0.0] * len(synapses)
    last_heard, first_sums = [0] * len(synapses), _sums_to_keep(synapses)
    for k in range(1, steps + 1):
        for i in (i for i in range(len(v)) if k > release_step[i]):
            for q in range(3):
                s[i, q] = s[i, q] * (1 - 1 / p.taus[q]) + due[k, i, q] / (counts[i, q] + 1)
            total = v[i] ** 2 + eta[i] + np.dot(p.gains, s[i]) + drive_at(k)[i]
            v[i] = max(p.floor, v[i] + h[i] * total)
            if v[i] >= 10:
                spike_step[i] = k + math.ceil(1 / (v[i] * h[i]))
                release_step[i], v[i] = k + math.ceil(2 / (v[i] * h[i])), -10
        fired = {i for i in range(len(v)) if spike_step[i] == k}
        fired |= {cell for step, cell in given_spikes if step == k}
        spikes |= {(k, cell) for cell in fired}
        for cell in fired:
            last[cell] = k
        for number, each in enumerate(synapses):
            sign = -1 if each.kind else 1
            if hears := (k - (each.delay - 1), each.pre) in spikes:
                last_heard[number] = k
            if rule := getattr(each, "rule", None):
                counted = {port: len(fired & cells) for port, cells in each.modulators.items()}
                sent = rule.step(s[each.post, 0], hears, each.post in fired, counted)
            else:
                if each.learns and (hears or each.post in fired):
                    value = window(np.array(each.kind), last[each.post] - last_heard[number])
                    each.weight = sign * float(updated(sign * each.weight, value))
                spent[number] *= math.exp(-1 / 200)
                sent = sign * each.weight * (1 - spent[number])
                spent[number] += hears * getattr(each, "use", 0) * (1 - spent[number])
            due[k + 1, each.post, each.kind] += sent * hears
        for key, first_sum in first_sums.items():
            if k % key[0][1] == 0:
                _normalise([x for x in synapses if _key_of_sum(x) == key], first_sum, key[0][2])
    return sorted(spikes)


def _normalise(synapses, wanted, way):
    """Finds the factor, or the amount, by bisection."""
    rule, sign = getattr(synapses[0], "rule", None), -1 if synapses[0].kind else 1
    low, high = rule.limits if rule else (0 if way == "subtracting" else -1, 1)
    sizes, ends = np.array([sign * each.weight for each in synapses]), [-1.0, 1e30]
    for _ in range(200):
        middle = sum(ends) / 2
        moved = (sizes + middle * (sizes if way == "scaling" else 1)).clip(low, high)
        ends[int(moved.sum() >= abs(wanted))] = middle
    for each, size in zip(synapses, moved, strict=True):
        each.weight = sign * float(size)


def _key_of_sum(synapse):
    return getattr(synapse, "normalised", None), synapse.post


def _sums_to_keep(synapses):
    sums = Counter()
    for each in synapses:
        if getattr(each, "normalised", None):
            sums[_key_of_sum(each)] += each.weight
    return sums
