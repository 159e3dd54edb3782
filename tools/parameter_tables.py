"""``python -m tools.parameter_tables``: write the tables of docs/model.md from ``models/``."""

import re
from pathlib import Path

from pynn_net.circuit import paper
from pynn_net.equations.definition import Definition
from pynn_net.equations.markdown import parameter_rows
from pynn_net.schema.parameters import Model

PAGE = Path(__file__).parents[1] / "docs/model.md"
_GENERATED = re.compile(r"(?<=<!-- from models/ -->\n).*(?=<!-- end -->\n)", re.S)


def tables() -> str:
    """A table for each file. What all three rules have alike stands once, after them."""
    parameters = paper.Parameters.of_the_default_files()
    owners = zip(("neuron", *paper.NAMES), parameters.defaults.values(), strict=True)
    rows = {f"`{each.name}`": _rows(parameters, owner, each) for owner, each in owners}
    _, first, *others = rows.values()
    shared = [row for row in first if all(row in other for other in others)]
    rows = {name: [row for row in own if row not in shared] for name, own in rows.items()}
    lines = []
    for name, own in (rows | {"all three rules": shared}).items():
        lines += ["", f"| Of {name} | Default | Meaning |", "|---|---|---|", *own]
    return "\n".join([*lines, "", ""])


def _rows(parameters: paper.Parameters, owner: str, definition: Definition) -> list[str]:
    keys = {x.parameter.name: key for key, x in parameters.model_keys.items() if owner in x.owners}
    cells = parameter_rows(definition, definition.values({}, Model().dt))
    rows = []
    for name, (first, value, unit, _, meaning) in zip(definition.parameters, cells, strict=True):
        alias = f" (`{keys[name]}`)" * (keys[name] != name)
        rows.append(f"| {first}{alias} | {f'{value} {unit}'.strip()} | {meaning} |")
    return rows


def page() -> str:
    return _GENERATED.sub(lambda _: tables(), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
