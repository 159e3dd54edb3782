"""Which generator compiles each file: ours, or NESTML's own, which defines what a file means."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

from pynn_net.equations.definition import Definition
from pynn_net.equations.ties import redoes_ties
from pynn_net.errors import PynnNetError, suggest

Generator = Literal["auto", "tuned", "stock"]

NAME_A_SOLVER = 'Give the neuron solver = "rk4" or "euler"'


class Choice(NamedTuple):
    stock: frozenset[Definition]
    note: str  # one line on why, and on what is lost; empty if all is tuned


def checked_generator(name: str) -> Generator:
    for generator in get_args(Generator):
        if generator == name:
            return generator
    raise PynnNetError(f"There is no generator '{name}'. {suggest(str(name), get_args(Generator))}")


def choose_for_all(wanted: Generator, rules: Mapping[Definition, Sequence[Definition]]) -> Choice:
    """Choose the generators for several neurons, each with the rules that reach it."""
    choices = [choose(wanted, neuron, each) for neuron, each in rules.items()]
    note = " ".join(dict.fromkeys(each.note for each in choices if each.note))
    if len(rules) > 1 and wanted != "stock":
        note = note.replace("every model", "that neuron, and the rules that reach it")
    return Choice(frozenset().union(*(each.stock for each in choices)), note)


def choose(wanted: Generator, neuron: Definition, rules: Sequence[Definition] = ()) -> Choice:
    """Choose the generator of a neuron and its rules. A tuned rule needs a tuned neuron."""
    reasons = {
        each: f"{each.at(each.tuned_objection.line)} has {each.tuned_objection.text}"
        for each in (neuron, *rules)
        if each.tuned_objection
    }
    lacks_only_a_solver = neuron in reasons and not neuron.unsupported
    if wanted == "tuned" and lacks_only_a_solver:
        raise PynnNetError(f"{reasons[neuron]}, which needs a solver. {NAME_A_SOLVER}.")
    if wanted == "tuned" and reasons:
        raise PynnNetError(
            f"{next(iter(reasons.values()))}, which the tuned generator does not support. "
            'Set the generator to "auto" or "stock".'
        )
    is_all = wanted == "stock" or neuron in reasons
    stock = frozenset((neuron, *rules) if is_all else reasons)
    why = 'The generator is "stock"' if wanted == "stock" else ", and ".join(reasons.values())
    for each in (each for each in (neuron, *rules) if each in stock):
        needs = {
            "take a solver": each.solver,
            "read the target's variables": each.readings,
            "feed a modulatory port": each.is_rule and each.modulatory_ports,
        }
        for what in (name for name, is_needed in needs.items() if is_needed):
            raise PynnNetError(f"{each.label}: only the tuned generator can {what}. ({why}.)")
        if each.stock_objection:
            raise PynnNetError(
                f"{each.at(each.stock_objection.line)}: NESTML's stock generator cannot compile "
                f"{each.stock_objection.text}. Write it as an inline. ({why}.)"
            )
    if not stock:
        return Choice(stock, "")
    what = "every model" if is_all else "that rule" if len(stock) == 1 else "those rules"
    varies = is_all or any(each.draws_noise for each in stock)
    lost = "speed, exact resume, and one result on any threads or ranks"
    ties = " In a tie, a spike carries a weight that is not finished." * any(
        map(redoes_ties, stock)
    )
    advice = f" {NAME_A_SOLVER} for the fast path." if lacks_only_a_solver else ""
    return Choice(
        stock,
        f"{why}, so NESTML's stock generator builds {what}. "
        f"Lost: {lost if varies else 'speed and exact resume'}.{ties}{advice}",
    )
