"""NESTML that uses all that the tuned generator accepts: by hand, and drawn from a seed."""

import random

from tests.helpers import edited

UNARY = ("exp", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc")
ROUNDING = ("abs", "ceil", "floor", "round")
COMPARISONS = ("<", "<=", "==", "!=", "<>", ">=", ">")


class Expressions:
    """Few brackets, so that precedence decides; no division by zero, and nothing that overflows."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice

    def integer(self, depth):
        if depth == 0:
            return self.pick(["i", "j", "-i", "3", "7", "(2)"])
        x, y = self.integer(depth - 1), self.integer(depth - 1)
        divisor = self.pick(["i", "j", "(2)", "-3"])
        return self.pick(
            [
                *(f"{x} + {y}", f"{x} - {y}", f"{x} * {y}", f"({x}) % {divisor}"),
                *(f"abs({x})", f"max(i, {x})", f"min({x}, j)", f"({self.boolean(0)} ? {x} : {y})"),
            ]
        )

    def real(self, depth):
        if depth == 0:
            divisor = self.pick(["i", "j", "2", "(2)", "-3"])
            return self.pick(
                ["a", "b", "-a", "0.37", "1.5e-1", "pi", "e", f"{self.integer(0)} / {divisor}"]
            )
        x, y, n = self.real(depth - 1), self.real(depth - 1), self.integer(depth - 1)
        return self.pick(
            [
                *(f"{x} + {y}", f"{x} - {y}", f"{x} * {y}", f"{x} / b", f"{n} / j * {x}"),
                *(f"{x} - {n} / i", f"-({x}) ** {self.pick('234')}", f"{x} * abs(b) ** -1.5"),
                f"{self.pick(UNARY)}(clip({x}, -1.0, 1.25))",
                f"{self.pick(ROUNDING)}({x})",
                f"{self.pick(['ln', 'log10'])}(1 + abs({x}))",
                f"{self.pick(['min', 'max'])}({x}, {y})",
                f"({self.boolean(depth - 1)} ? {x} : {y})",
            ]
        )

    def boolean(self, depth):
        if depth == 0:
            comparison = self.pick(COMPARISONS)
            return self.pick(
                ["p", "not p", f"a {comparison} b", f"i {comparison} j", f"not (a {comparison} 0)"]
            )
        x, y = self.boolean(depth - 1), self.boolean(depth - 1)
        return self.pick([f"{x} and {y}", f"{x} or {y}", f"{x} or {y} and p", f"not ({x})"])


BY_HAND = [
    *(f"{name}(a)" for name in (*UNARY, *ROUNDING)),
    *(f"i {comparison} j ? 1 : 0" for comparison in COMPARISONS),
    *(
        "ln(abs(a))",
        "log10(abs(b))",
        "pow(abs(a), b)",
        "a ** 0",
        "i ** 3 / j",
        "2 ** i",
        "round(i / 2)",
    ),
    *("i / j", "i / 2", "i / (2)", "1 / j", "i % j", "a - b - i", "a / b / 3", "max(a, 0)"),
    "(a > 0 or b > 0 and p) ? 1.0 : 2.0",
    *("steps(span)", "steps(2.2 ms)", "steps(-span)", "steps(t)", "whole_steps", "min(a, inf)"),
    *("t / (1 ms)", "timestep() / (1 ms)", "resolution() / span", "(0.002 s) / span"),
    *("sign_of(a)", "sign_of(sign_of(b) * a)", "halved(i)", "is_between(a, b) ? 3 : 4"),
    *("twice", "chopped", "0.12345678901234567 * a"),
]
_drawn = Expressions(seed=1)
EXPRESSIONS = [
    *BY_HAND,
    *(_drawn.real(3) for _ in range(30)),
    *(_drawn.integer(3) for _ in range(12)),
    *(f"({_drawn.boolean(2)}) ? 1 : 0" for _ in range(12)),
]


def _lines(template):
    return "\n".join(template.format(n=n, x=x) for n, x in enumerate(EXPRESSIONS))


EXPRESSION_NEURON = f"""model expressions:
    parameters:
        a real = 0.5
        b real = -2
        i integer = 1
        j integer = 2
        p boolean = true
        span ms = 1 ms
    internals:
        whole_steps integer = steps(3 * span)
    state:
{_lines("        r{n} real = 0")}
    equations:
        inline twice real = 2 * a + b
        inline chopped integer = i * j
    input:
        spikes <- spike
    output:
        spike
    function sign_of(x real) real:
        if x > 0:
            return 1
        elif x < 0:
            minus real = -1
            return minus
        return 0
    function halved(n integer) integer:
        return n / (2)
    function is_between(x real, y real) boolean:
        return x > -1 and x < y
    update:
{_lines("        r{n} = {x}")}
        if a > 100:
            emit_spike()
"""

STATEMENT_NEURON = """model statements:
    parameters:
        drive real = 1
        tau ms = 7 ms
        tau_slow s = 0.04 s
        later ms = 2 * tau
        rest mV = -70 mV
        case integer = 3
    internals:
        share real = resolution() / later
    state:
        u real = drive / 2
        x mV = rest
        follower real = 0
        z real = 0
        count integer = 0
        quotient integer = 1000
        arrivals integer = 0
        order real = 1
        branch real = 0
        is_high boolean = false
        high real = 0
        loops real = 0
        fired ms = 0 ms
    equations:
        inline leak mV = x - rest
        u' = (drive - u) / tau
        x' = -leak / tau_slow + injected / (250 pF)
        z' = -z / tau
        follower' = (z - follower) / later
    input:
        first <- spike
        second <- spike
        unheard <- spike
        injected pA <- continuous
    output:
        spike
    onReceive(second):
        order = order / 2 + second * (1 s)
        arrivals += 1
    onReceive(first):
        order *= 1.5
        z += first * (1 s)
    update:
        if count % case == 0:
            integrate_odes(u, x)
        else:
            integrate_odes()
        count += 1.7
        quotient /= case
        quotient -= -2.5 * count
        local real = u
        if u > 0.9:
            inner integer = 10 * local
            branch = inner
        elif u > 0.6 and not is_high:
            branch -= share
        elif is_high:
            branch /= 2
        else:
            branch = leak / (1 mV)
        is_high = follower > 0.1
        high = is_high ? 1 : 0
        loops = 0
        while local > 0.1:
            local *= 0.5
            if local < 0.3:
                loops += 10
            loops += 1
    onCondition(u > 1):
        u -= 0.6
        fired = t
        emit_spike()
    onCondition(fired == t and drive > 2):
        emit_spike()
"""

# Each critically damped, as an alpha function is, and of second order.
SECOND_ORDER_NEURON = """model second_order:
    parameters:
        drive real = 1
        tau ms = 5 ms
    state:
        y real = drive
        y' 1/ms = 0 / (1 ms)
    equations:
        y'' = -y / tau ** 2 - 2 * y' / tau
    input:
        spikes <- spike
    output:
        spike
    onReceive(spikes):
        y' += spikes * (1 s) / tau
    update:
        integrate_odes()
    onCondition(y > 0.8):
        y = 0
        emit_spike()
"""

# State of every sort: a weight that decays, a trace of the synapse's own, one-sided traces that
# are coupled or that the weight's equation needs, times, counts, and a window by whole steps.
MIXED_RULE = """model mixed:
    parameters:
        tau_w ms = 3000 ms
        tau ms = 15 ms
        gain real = 0.004
        lambda real = 2 * gain
        is_gated boolean = true
    state:
        w real = 0
        feed real = 0
        tag real = 0
        rise real = 0
        fall real = 0
        echo real = gain
        last_pre ms = 0 ms
        pre_step integer = 0
        post_step integer = 0
        post_count integer = 0
        resource real = 1
    equations:
        w' = (feed - w) / tau_w
        feed' = -feed / (50 ms)
        tag' = -tag / (200 ms)
        rise' = -rise / (4 ms)
        fall' = (rise - fall) / tau
        echo' = -echo / (100 ms)
    input:
        pre_spikes <- spike
        post_spikes <- spike
    output:
        spike
    onReceive(pre_spikes):
        resource = 1 - (1 - 0.7 * resource) * exp(-(t - last_pre) / tau)
        last_pre = t
        pre_step = steps(t)
        feed += 0.1
        rise += 1
        tag += echo
        if post_count % 2 == 0 or not is_gated:
            w -= gain * BUMP
        emit_spike(resource * w)
    onReceive(post_spikes):
        post_step = steps(t)
        post_count += 1
        echo = min(2, echo + 1)
        w = clip(w + lambda * tanh(fall + 0.01 * tag) * BUMP, 0.0, 1.0)
        tag *= 0.5
    update:
        integrate_odes()
"""
_BUMP = "exp(-abs({}) * 0.05)"
RULE_WITH_A_FUNCTION = MIXED_RULE.replace("BUMP", "bump(post_step - pre_step)") + (
    f"    function bump(lag integer) real:\n        return {_BUMP.format('lag')}\n"
)
MIXED_RULE = MIXED_RULE.replace("BUMP", _BUMP.format("post_step - pre_step"))

SATURATING_NEURON = edited("adapting_neuron", ("-slow / tau_slow", "-slow * (1 + slow) / tau_slow"))

NEGATIVE_TRIPLET = edited(
    "triplet_synapse",
    *(
        ("w >= 0", "w <= 0"),
        ("max(0.0, w -", "min(0.0, w +"),
        ("min(w_max, w +", "max(-w_max, w -"),
    ),
)
