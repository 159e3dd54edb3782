"""Writes the table of measures in docs/analysis.md from the catalogue."""

import re
from pathlib import Path

from pynn_net.schema.catalogue import CATALOGUE, SUMMARY, Measure

PAGE = Path(__file__).parents[1] / "docs/analysis.md"


def _row(measure: Measure) -> str:
    heading = measure.usual_column if measure.heading else ""
    name = f"**`{measure.name}`**" if measure.name in SUMMARY else f"`{measure.name}`"
    needs = ", ".join(need.value for need in measure.needs)
    keys = ", ".join(f"`{key}`" for key in measure.keys)
    return f"| {name} | {heading} | {measure.unit} | {measure.meaning} | {needs} | {keys} |"


def table() -> str:
    head = "| Measure | Column | Unit | Meaning | Needs | Takes |\n|---|---|---|---|---|---|"
    return "\n".join([head, *map(_row, CATALOGUE.values())])


def page() -> str:
    generated = re.compile(r"(?<=<!-- measures -->).*?(?=<!-- end -->)", re.S)
    return generated.sub(lambda _: f"\n\n{table()}\n\n", PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
