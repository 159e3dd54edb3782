"""Circuits that are drawn from a seed, with every kind of population, projection and input."""

from types import SimpleNamespace

import numpy as np

from pynn_net.circuit.inputs import spikes_of
from tests import direct_rules, reference
from tests.helpers import rest

RECEPTORS = ("excitatory", "hebbian", "anti_hebbian")
RULES = ("excitatory_synapse", "hebbian_inhibitory_synapse", "anti_hebbian_inhibitory_synapse")
CUE_START, CUE_STOP, SET_AT, STEPS = 100, 250, 300, 500


def tables(seed, has_noise=False, has_own_rules=True):
    """Without noise, ``reference.simulate_synapses`` can follow it."""
    rng = np.random.default_rng(seed)
    populations = {f"P{i}": _population(rng, has_noise) for i in range(rng.integers(2, 5))}
    sizes = {name: each["size"] for name, each in populations.items()}
    sizes["all"] = sum(sizes.values())
    projections = {}
    for number in range(rng.integers(3, 8)):
        pre, post = rng.choice(list(sizes), 2).tolist()
        table = _projection(rng, sizes[pre], sizes[post])
        projections[f"{pre}->{post} n{number}"] = table | _delay(rng, shortest=1 + seed % 3 * 2)
    own_rules = [*direct_rules.RULES, "depressing_synapse"]
    for name in sorted({own_rules[seed % 5], rng.choice(own_rules)}) if has_own_rules else ():
        rng_of_rule = np.random.default_rng([seed, own_rules.index(name)])
        pre, post = rng_of_rule.choice(list(sizes), 2).tolist()
        table = _with_own_rule(rng_of_rule, str(name), list(sizes))
        projections[f"{pre}->{post} {name}"] = table | _delay(rng_of_rule, 1 + seed % 3 * 2)
    kind = int(rng.integers(3))
    inputs = {
        "wave": {"kind": "sine", "to": "P0", "amplitude": 0.5, "frequency": "7Hz", "phase": 30.0},
        "listed": {
            "kind": "file",
            "to": "P1",
            "file": rng.normal(0, 1, (70, sizes["P1"])),
            "every": "6ms",
        },
        "rain": {
            "kind": "poisson",
            "to": [0, "P1"],
            "sources": 4,
            "rate": "20Hz",
            "receptor": RECEPTORS[kind],
            "weight": -0.03 if kind else 0.1,
        },
    }
    if has_noise:
        inputs["hum"] = {"kind": "noise", "to": "all", "deviation": 0.5, "every": "3ms"}
    phases = [
        rest(f"{CUE_START}ms"),
        {
            "kind": "cue",
            "neurons": ["P0", sizes["all"] - 1],
            "drive": 4.0,
            "duration": f"{CUE_STOP - CUE_START}ms",
        },
        {
            "kind": "cue",
            "neurons": ["P1"],
            "drive": "60Hz",
            "through": "rain",
            "duration": f"{SET_AT - CUE_STOP}ms",
        },
        {"kind": "set", "settings": {"inputs.wave.amplitude": 2.0, "inputs.rain.rate": "40Hz"}},
        rest(f"{STEPS - SET_AT}ms"),
    ]
    record = {"voltage": list(range(sizes["all"])), "block_means_every": "50ms"}
    parts = {"populations": populations, "projections": projections, "inputs": inputs}
    return parts | {"phases": phases, "record": record, "seed": seed}


def _population(rng, has_noise):
    size = int(rng.integers(3, 12))
    table = {
        "size": size,
        "role": str(rng.choice(["excitatory", "inhibitory"])),
        "space": "ring",
        "eta": {"uniform": [0.5, 6.0]},
        "tau_m": ["20ms", {"normal": ["22ms", "1ms"]}, rng.uniform(15, 25, size)][rng.integers(3)],
        "initial": {"v": {"uniform": [-10, 10]}},
        **({} if has_noise else {"noise_std": 0.0}),
    }
    # Another file with the same dynamics, so that projections span groups of cells.
    return table | ({"nestml": "adapting_neuron", "jump": 0.0} if rng.random() < 0.4 else {})


def _projection(rng, sources, targets):
    kind = int(rng.integers(3))
    sign = -1 if kind else 1
    matrix = np.where(
        rng.random((targets, sources)) < 0.5, np.nan, sign * rng.random((targets, sources))
    )
    matrix[0, -1] = sign * 0.5
    wiring = [
        {},
        {"wiring": "random", "probability": 0.5},
        {"wiring": "fixed-in-degree", "in_degree": 2},
        {"wiring": "distance", "probability": 0.9, "width": 0.2},
        {"weight": matrix},
    ][rng.integers(5)]
    table = {"receptor": RECEPTORS[kind], "weight": {"normal": [sign * 0.3, 0.2]}}
    table |= {"counted": bool(rng.random() < 0.7), **wiring}
    if rng.random() < 0.5:
        table["nestml"] = RULES[kind]
        table |= _normalising(rng)
    return table


def _with_own_rule(rng, name, sets):
    table = {"receptor": "excitatory", "weight": {"uniform": [0.1, 0.5]}, "nestml": name}
    table |= {"counted": bool(rng.random() < 0.7), **_normalising(rng)}
    table |= {"wiring": "random", "probability": 0.6} if rng.random() < 0.5 else {}
    if rule := direct_rules.RULES.get(name):
        table["nestml"] = str(direct_rules.path_of(name))
        table |= {"reads": {"level": "s_exc"}} if rule.reads else {}
        modulators = {port: [str(rng.choice(sets)), 0] for port in rule.ports}
        table |= {"modulated_by": modulators} if modulators else {}
    return table


def _normalising(rng):
    way = str(rng.choice(["scaling", "subtracting"]))
    keys = {"normalise_every": f"{rng.integers(5, 90)}ms", "normalise_by": way}
    return keys if rng.random() < 0.4 else {}


def _delay(rng, shortest):
    """Ranks exchange spikes only as often as the shortest of all demands."""
    low = f"{shortest}ms"
    delays = [low, "7ms", {"uniform": [low, "30ms"]}, {"base": low, "per_distance": "20ms"}]
    return {"delay": delays[rng.integers(4)]}


def by_the_reference(stored, given):
    """Its (step, neuron) spikes and last weights, from the run's first state and its draws."""
    synapses = {
        name: [
            SimpleNamespace(
                pre=pre,
                post=post,
                weight=weight,
                delay=round(delay),
                kind=RECEPTORS.index(table["receptor"]),
                learns="nestml" in table,
                counted=table["counted"],
                normalised=every and (name, int(every.removesuffix("ms")), table["normalise_by"]),
                use=0.3 * name.endswith("depressing_synapse"),
                modulators={
                    port: set(stored.layout.select(neurons).tolist())
                    for port, neurons in table.get("modulated_by", {}).items()
                },
            )
            for pre, post, weight, delay in zip(
                x.sources, x.targets, x.weights[0], x.delays, strict=True
            )
        ]
        for name, table in given["projections"].items()
        for x, every in [(stored.projections[name], table.get("normalise_every"))]
    }
    for name, own in synapses.items():
        for each in own if (rule := direct_rules.RULES.get(name.split()[-1])) else ():
            each.rule = rule(each)
    at, size = stored.populations, len(stored.kinds)

    def drive_at(step):
        drive, before = np.zeros(size), step - 1
        drive[[*at["P0"], size - 1]] = 4.0 * (CUE_START <= before < CUE_STOP)
        amplitude = 0.5 if before < SET_AT else 2.0
        drive[at["P0"]] += amplitude * np.sin(2 * np.pi * 7 * before / 1000 + np.pi / 6)
        drive[at["P1"]] += given["inputs"]["listed"]["file"][before // 6] if before < 420 else 0
        return drive

    tau_m = np.nan_to_num(stored.parameters.get("tau_m", np.full(size, 20.0)), nan=20.0)
    every = [each for own in synapses.values() for each in own]
    first = stored.eta, stored.voltage.values[0]
    spikes = reference.simulate_synapses(*first, every, [], drive_at, STEPS, tau_m, _rain(stored))
    return spikes, {name: [each.weight for each in own] for name, own in synapses.items()}


def _rain(stored):
    """The magnitudes that the Poisson input brings, each in the step after it is sent."""
    experiment, arrivals = stored.experiment, {}
    neurons = [0, *stored.populations["P1"]]
    for step in range(1, STEPS):
        rain = experiment.circuit_at(step - 1).inputs["rain"]
        kind = RECEPTORS.index(rain.values["receptor"])
        more = 60.0 * (CUE_STOP < step <= SET_AT) * np.isin(neurons, stored.populations["P1"])
        spikes = spikes_of(rain, stored.seed, 1.0, more=more)
        weights = spikes.weight * spikes.counts(np.array([step]), stored.layout.identities[neurons])
        arrivals |= {(step + 1, x, kind): abs(y) for x, y in zip(neurons, weights[0], strict=True)}
    return arrivals
