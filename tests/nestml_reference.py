"""Simulates one neuron of NESTML's library with SciPy, sharing no code with the product.

NESTML is so close to Python that a few substitutions make its text run. That is good enough for
the library's files, and for no others. Values are in ms, mV, pA, nS and pF.
"""

import math
import re
import textwrap

import numpy as np
from scipy.integrate import solve_ivp

UNITS = dict.fromkeys(("ms", "mV", "pA", "nS", "pF", "GOhm", "mmol"), 1.0)
UNITS |= {"s": 1000.0, "uS": 1000.0, "nF": 1000.0, "Bq": 0.001}
FUNCTIONS = {"exp": math.exp, "ln": math.log, "log10": math.log10, "e": math.e, "inf": math.inf}
FUNCTIONS |= {"true": True, "false": False}
TOLERANCES = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12}


def as_python(text):
    text = re.sub(r"(?<=[\w$'])'", "_d", text).replace("$", "_S")
    number, unit = r"(?<![\w.])([\d.]+(?:[eE]-?\d+)?)", rf"((?:{'|'.join(UNITS)})\b(?:\*\*-?\d)?)"
    text = re.sub(rf"{number} +{unit}", r"(\1 * \2)", text)
    text = re.sub(r"= (.*) \? (.*) : (.*)", r"= (\2) if \1 else (\3)", text)
    text = re.sub(r"convolve\((\w+), *(\w+)\)", r"convolve('\1', '\2')", text)
    text = re.sub(r"integrate_odes\((.*)\)", r"integrate_odes('\1')", text)
    text = re.sub(r"\[\[.*\]\]|(recordable )?inline ", "", text)
    # A declaration, as `a, b mV = 0`, loses its type.
    declaration = r"^( *)(?!if |elif |return |kernel )(\w+(?:, \w+)*) +[\w(][^=\n]*?= "
    return re.sub(declaration, lambda x: f"{x[1]}{x[2].replace(',', ' =')} = ", text, flags=re.M)


def blocks_of(text):
    """The heading and the body of each."""
    text = re.sub(r"\\\n\s*", " ", re.sub(r" *#.*", "", text))
    text = "".join(f"{line}\n" for line in text.splitlines() if line.strip())
    found = re.findall(r"^    (\w.*):\n((?:     .*\n)+)", re.sub(r",\n\s*", "; ", text), re.M)
    return [(heading, textwrap.dedent(as_python(body))) for heading, body in found]


class Neuron:
    """``arrivals`` has, for each port, the weight's magnitude by the step at whose end it comes."""

    def __init__(self, text, dt, arrivals, **parameters):
        self.blocks, self.dt, self.arrivals = blocks_of(text), dt, arrivals
        self.step, self.now, self.spike_steps = 0, 0.0, []
        self.values = UNITS | FUNCTIONS | {"I_stim": 0.0}
        self.values |= {
            "resolution": lambda: dt,
            "timestep": lambda: dt,
            "steps": lambda ms: math.ceil(round(ms / dt, 9)),
            "emit_spike": lambda: self.spike_steps.append(self.step),
            "convolve": self.convolve,
            "integrate_odes": self.integrate,
        }
        for heading, body in self.named("function"):
            name, arguments = re.match(r"function (\w+)\((.*)\)", heading).groups()
            names = ", ".join(each.split()[0] for each in arguments.split(","))
            exec(f"def {name}({names}):\n{textwrap.indent(body, '    ')}", self.values)
        self.carry_out("parameters")
        self.values |= parameters
        self.carry_out("internals")
        self.carry_out("state")
        self.read_equations()

    def named(self, start):
        return [(heading, body) for heading, body in self.blocks if heading.startswith(start)]

    def carry_out(self, name):
        for _, body in self.named(name):
            exec(body, self.values)

    def read_equations(self):
        self.kernels, self.slopes, inlines = {}, {}, []
        for line in (x for _, body in self.named("equations") for x in body.splitlines()):
            name, formula = map(str.strip, line.split("=", 1))
            if name.startswith("kernel "):
                self.read_kernel(line.removeprefix("kernel "))
            elif name.endswith("_d"):
                self.slopes[name[:-2]] = compile(formula, name, "eval")
                if name.endswith("_d_d"):
                    self.slopes[name[:-4]] = compile(name[:-2], name, "eval")
            else:
                inlines.append(line)
        self.inlines = compile("\n".join(inlines), "inlines", "exec")

    def read_kernel(self, line):
        """As a function of the time since a spike."""
        given = dict(map(str.strip, each.split("=")) for each in line.split(";"))
        name, formula = next(iter(given.items()))
        if not name.endswith("_d"):
            self.kernels[name] = eval(f"lambda t: {formula}", self.values)
            return
        names = [each[:-2] for each in given]
        slopes = eval(f"lambda t, {', '.join(names)}: [{', '.join(given.values())}]", self.values)
        first = [self.values[each] for each in names]
        solution = solve_ivp(
            lambda t, y: slopes(t, *y), (0, 200), first, dense_output=True, **TOLERANCES
        )
        self.kernels[names[0]] = lambda t: solution.sol(t)[0]

    def convolve(self, kernel, port):
        earlier = ((x, weight) for x, weight in self.arrivals[port].items() if x < self.step)
        return sum(weight * self.kernels[kernel](self.now - x * self.dt) for x, weight in earlier)

    def integrate(self, listed):
        chosen = listed.replace(",", " ").split()
        names = [x for x in self.slopes if not chosen or x.removesuffix("_d") in chosen]

        def slopes(within_step, values):
            self.now = (self.step - 1) * self.dt + within_step
            self.values |= zip(names, values, strict=True)
            exec(self.inlines, self.values)
            return [eval(self.slopes[name], self.values) for name in names]

        first = [self.values[name] for name in names]
        solution = solve_ivp(slopes, (0, self.dt), first, **TOLERANCES)
        assert solution.success, solution.message
        self.values |= zip(names, solution.y[:, -1], strict=True)

    def run(self, steps, name):
        """That variable after each step."""
        trace = []
        for self.step in range(1, steps + 1):
            weights = {port: each.get(self.step, 0.0) for port, each in self.arrivals.items()}
            self.values |= {port: weight / UNITS["s"] for port, weight in weights.items()}
            self.carry_out("update")
            for port in (each for each in weights if weights[each]):
                self.carry_out(f"onReceive({port})")
            for heading, body in self.named("onCondition"):
                if eval(as_python(heading.removeprefix("onCondition")), self.values):
                    exec(body, self.values)
            trace.append(self.values[name])
        return np.array(trace)
