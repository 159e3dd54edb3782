"""``python tools/parameter_tables.py``: write the tables of docs/model.md from ``models/``."""

import re
from pathlib import Path

from pynn_net.circuit import paper
from pynn_net.equations.markdown import parameter_rows
from pynn_net.schema.parameters import Model

PAGE = Path(__file__).parents[1] / "docs/model.md"
_GENERATED = re.compile(r"(?<=<!-- from models/ -->\n).*(?=<!-- end -->\n)", re.S)


def tables() -> str:
    parameters, lines = paper.Parameters.of_the_default_files(), []
    for owner, definition in zip(
        ("neuron", *paper.NAMES), parameters.defaults.values(), strict=True
    ):
        keys = {
            each.parameter.name: key
            for key, each in parameters.model_keys.items()
            if owner in each.owners
        }
        lines += ["", f"### `{definition.name}`", ""]
        lines += ["| Parameter | Default | Unit | Must hold | Meaning |", "|---|---|---|---|---|"]
        rows = parameter_rows(definition, definition.values({}, Model().dt))
        for name, (first, *rest) in zip(definition.parameters, rows, strict=True):
            alias = f" (`{keys[name]}`)" * (keys[name] != name)
            lines.append(f"| {' | '.join([first + alias, *rest])} |")
    return "\n".join([*lines, "", ""])


def page() -> str:
    return _GENERATED.sub(lambda _: tables(), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
