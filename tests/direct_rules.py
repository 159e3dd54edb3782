"""The rules in ``tests/rules``, worked out for one synapse in every step of 1 ms.

They share no code with the product. ``step`` gets what the rule reads, whether the two neurons'
spikes reach the synapse, and the number of spikes for each modulatory port. It returns what the
synapse delivers.
"""

import math
from pathlib import Path

FOLDER = Path(__file__).with_name("rules")


def area(tau):
    """Under one step of a trace that starts at 1."""
    return -tau * math.expm1(-1 / tau)


class Direct:
    reads, ports, limits = False, (), (0.1, 0.5)

    def __init__(self, synapse):
        self.synapse, self.state, self.last = synapse, dict.fromkeys("xycn", 0.0), (0, False, {})

    def add(self, change):
        self.synapse.weight = min(self.limits[1], max(self.limits[0], self.synapse.weight + change))

    def step(self, level, pre, post, modulators):
        (last_level, last_post, last_modulators), self.last = self.last, (level, post, modulators)
        self.add(0)
        self.go_on(level, self.state)
        if last_post:
            self.on_post(last_level, self.state)
        for port in self.ports:
            for _ in range(last_modulators.get(port, 0)):
                getattr(self, port)(self.state)
        return self.on_pre(self.state) if pre else 0


class Voltage(Direct):
    reads = True

    def go_on(self, level, s):
        self.add(0.02 * s["x"] * area(12) * math.tanh(30 * (level - 0.02)))
        s["x"] *= math.exp(-1 / 12)

    def on_pre(self, s):
        sent, s["x"] = self.synapse.weight, s["x"] + 1
        self.add(-0.02)
        return sent

    def on_post(self, level, s):
        self.add(0.03 * s["x"] * math.cos(level))


class TwoTerms(Direct):
    reads = True

    def go_on(self, level, s):
        s["x"] *= 1 - 1 / 5
        self.add(0.05 * s["x"] * (level > 0.02) - 0.01 * s["y"] * abs(math.sin(20 * level)))
        s["y"] *= 1 - 1 / 9

    def on_pre(self, s):
        s["x"] = 1
        return self.synapse.weight

    def on_post(self, level, s):
        s["y"] += 1


class TwoPorts(Direct):
    ports = ("rewards", "punishments")

    def go_on(self, level, s):
        self.add(s["c"] * (s["n"] * area(1 / (1 / 40 + 1 / 15)) - 0.5 * area(40)) / 100)
        for name, tau in (("c", 40), ("n", 15), ("x", 20)):
            s[name] *= math.exp(-1 / tau)

    def on_pre(self, s):
        s["x"], s["c"] = s["x"] + 1, s["c"] - 0.2 * s["n"]
        return self.synapse.weight

    def on_post(self, level, s):
        s["c"] += s["x"]

    def rewards(self, s):
        s["n"] += 1 / (1 + s["n"])

    def punishments(self, s):
        self.add(-0.01 * s["c"])
        s["c"] *= 0.9


class Gated(Direct):
    """A weight that is read already has the postsynaptic spike of its step."""

    ports, limits = ("rewards",), (0, math.inf)

    def step(self, level, pre, post, modulators):
        sent = super().step(level, pre, False, modulators)
        if post:
            gate = math.tanh(self.state["n"] * math.exp(-1 / 15))
            self.add(0.03 * (1 - self.synapse.weight) * gate)
        return sent

    def go_on(self, level, s):
        s["n"] *= math.exp(-1 / 15)

    def on_pre(self, s):
        self.add(-0.02 * self.synapse.weight * math.tanh(s["n"]))
        return self.synapse.weight

    def rewards(self, s):
        s["n"] += 0.3


RULES = {"voltage": Voltage, "two_terms": TwoTerms, "two_ports": TwoPorts, "gated": Gated}


def path_of(name):
    return FOLDER / f"{name}.nestml"
