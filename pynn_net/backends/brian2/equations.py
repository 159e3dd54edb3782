"""The models in Brian2's language, with the names of ``models/``. Times are plain ms."""

from pynn_net.equations.defaults import paper_definitions
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError

# Brian2 needs neither, since it has no step of latency to make up for.
UNUSED_STATE = ("started", "next_injected")

NEURON_VARIABLES = """
injected : 1
noise_now : 1
silent : 1
fires : boolean
"""

NEURON_STEP = """
h = dt / ms / tau_m
held = int(steps_to_release > 0)
listens = int(held == 0 or input_while_held > 0)
s_exc += listens * (next_exc - s_exc * dt / ms / tau_exc)
s_hebb += listens * (next_hebb - s_hebb * dt / ms / tau_hebb)
s_anti += listens * (next_anti - s_anti * dt / ms / tau_anti)
next_exc = 0
next_hebb = 0
next_anti = 0

drive = injected / i_unit
total = v * v + eta + g_exc * s_exc + g_hebb * s_hebb + g_anti * s_anti + i_offset + drive
moved = clip(v + h * total + sqrt(h) * noise_now, v_floor, inf)
crossed = (1 - held) * int(moved >= v_peak)
released = int(steps_to_release == 1)
fires = held == 1 and steps_to_spike == 1 and silent == 0
v = (1 - held) * moved + (held - released) * v + released * v_reset
to_infinity = 1 / (clip(moved, v_peak, inf) * h)
steps_to_spike = (1 - crossed) * (steps_to_spike - held) + crossed * ceil(to_infinity)
steps_to_release += crossed * ceil(2 * to_infinity) - held
"""

DELIVERY = "next_{stem}_post += w / clip(n_{stem}_post + n_extra_post, 1, inf)"

POISSON_VARIABLES = """
after : 1
until : 1
chance : 1
"""

POISSON_FIRES = "t_in_timesteps >= after and t_in_timesteps < until and rand() < chance"

RULE_STATE = """
w : 1
w_before : 1
pre_step : 1
post_step : 1
is_plastic : 1 (shared)
"""

_HAT = "amplitude * (1 - (lag / width) ** 2) * exp(-((lag / width) ** 2) / 2)"

WINDOWS = {
    "excitatory_synapse": """
after = int(lag >= 0)
slow = window_base ** (lag * ((1 - after) / tau_minus - after / tau_plus))
fast = slow ** fast_factor
plus = after * slow + (1 - after) * fast
minus = after * fast + (1 - after) * slow
window = a_plus * plus - a_minus * minus - forgetting
""",
    "hebbian_inhibitory_synapse": f"window = {_HAT} - forgetting",
    "anti_hebbian_inhibitory_synapse": f"window = forgetting - {_HAT}",
}

# The second spike of a step redoes the update from w_before.
LEARNING = """
now = t_in_timesteps + 1
is_new = int(now > pre_step and now > post_step)
w_before = is_new * w + (1 - is_new) * w_before
{side}_step = now
lag = (post_step - pre_step) * (dt / ms)
{window}
grows = int(window >= 0)
room = steepness * (grows * w_max + (1 - 2 * grows) * {sign} * w_before)
reach = steepness * learning_rate * abs(window)
k1 = tanh(room)
k2 = tanh(room - reach * k1 / 2)
k3 = tanh(room - reach * k2 / 2)
k4 = tanh(room - reach * k3)
slope = runge_kutta * (k1 + 2 * k2 + 2 * k3 + k4) / 6 + (1 - runge_kutta) * k1
w = w_before + is_plastic * {sign} * learning_rate * window * slope
"""


def paper_model_of(definition: Definition) -> str:
    """Which of the equations that are written out for Brian2 a file has."""
    for known in paper_definitions():
        if known.behaviour == definition.behaviour:
            return known.name
    raise PynnNetError(
        f"The brian2 back end has only the paper's equations, and {definition.label} differs from "
        "them in more than its parameters' defaults. Use the nest back end."
    )
