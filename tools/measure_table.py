"""Writes the table of measures in docs/analysis.md from the catalogue."""

import re
from pathlib import Path

from pynn_net.schema.catalogue import CATALOGUE, SUMMARY, Measure, Need

PAGE = Path(__file__).parents[1] / "docs/analysis.md"


def _row(measure: Measure) -> str:
    name = f"**`{measure.name}`**" if measure.name in SUMMARY else f"`{measure.name}`"
    heading = f', headed "{measure.usual_column}"' * bool(measure.heading)
    unit = f" ({measure.unit})" * (measure.unit not in ("", "weight"))
    needs = "".join(f"; needs {need.value} too" for need in measure.needs[1:])
    keys = ", ".join(f"`{key}`" for key in measure.keys)
    return f"| {name}{unit} | {measure.meaning}{heading}{needs} | {keys} |"


def table() -> str:
    """A table for each thing that a run must have to be measured."""
    groups: dict[Need, list[str]] = {}
    for measure in CATALOGUE.values():
        groups.setdefault(measure.needs[0], []).append(_row(measure))
    return "\n\n".join(
        "\n".join([f"| Of {need.value} | Meaning | Takes |", "|---|---|---|", *rows])
        for need, rows in groups.items()
    )


def page() -> str:
    generated = re.compile(r"(?<=<!-- measures -->).*?(?=<!-- end -->)", re.S)
    return generated.sub(lambda _: f"\n\n{table()}\n\n", PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
