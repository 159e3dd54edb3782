"""Writes the tables and pictures of docs/claims.md, and the count of claims.

Folders that `pynn-net reproduce` has written first replace those experiments' results and figures.
"""

import argparse
import json
import re
from pathlib import Path

from PIL import Image

from pynn_net.experiment.paths import other_labs
from pynn_net.reproduction.verdicts import RESULTS, Chapter, Results, Status, tally

ROOT = Path(__file__).parents[1]
STORED = ROOT / "docs/reproduction.json"
OF_OTHER_LABS = ROOT / "docs/other-labs.json"
_GALLERIES = {STORED: Path("figures/paper"), OF_OTHER_LABS: Path("figures/other-labs")}
_PAGES = ("docs/claims.md", "docs/reproduction.md", "README.md")
_FIGURE_WIDTH = 1000
_MOST_FIGURES = 2


def read(path: Path) -> list[Chapter]:
    return Results.model_validate_json(path.read_bytes()).chapters


def count(chapters: list[Chapter]) -> str:
    counts = tally(chapters)
    listed = "; ".join(f"{number} {status}" for status, number in counts.items())
    return f"Of {sum(counts.values())} claims: {listed}."


def overview(chapters: list[Chapter]) -> str:
    statuses = list(tally(chapters))
    rows = [
        [
            chapter.paper_figure,
            f"[{_escaped(chapter.title)}](#{chapter.name})"
            + " (not in full)" * bool(chapter.caveats),
            str(chapter.seeds),
            *(str(tally([chapter]).get(status, "")) for status in statuses),
        ]
        for chapter in chapters
        if chapter.verdicts
    ]
    headings = [status.split(",")[0].capitalize() for status in statuses]
    return f"\n{count(chapters)}\n\n{_table(['Fig.', 'Experiment', 'Seeds', *headings], rows)}\n"


def section(chapter: Chapter) -> str:
    headings, rows = chapter.headings, []
    for verdict in chapter.verdicts:
        emphasis = "**" * (verdict.status is not Status.REPRODUCED)
        outcome = f"{emphasis}{verdict.status}{emphasis}" + f": {verdict.odds}" * bool(verdict.odds)
        rows.append([*(_escaped(verdict.cells[name]) for name in headings), outcome])
    image = '<img src="{}" width="400" alt="Figure of {}">'
    figure = f"Fig. {chapter.paper_figure}: " if chapter.paper_figure else ""
    parts = [
        f"## {chapter.name}",
        _escaped(f"{figure}{chapter.title}. {chapter.facts}".strip()),
        *map(_escaped, (*chapter.caveats, *chapter.notes)),
        _table([*headings, "Verdict"], rows) if rows else "",
        " ".join(image.format(path.as_posix(), chapter.name) for path in chapter.figures),
    ]
    return "".join(f"\n{part}\n" for part in parts if part)


def pages() -> dict[Path, str]:
    """Each as it should be."""
    chapters = read(STORED)
    parts = {
        "count": count(chapters),
        "overview": f"\n{overview(chapters)}\n",
        "claims": f"\n{''.join(map(section, [*chapters, *read(OF_OTHER_LABS)]))}\n",
    }
    generated = re.compile(rf"(<!-- ({'|'.join(parts)}) -->).*?(?=<!-- end -->)", re.S)
    return {
        path: generated.sub(lambda x: x[1] + parts[x[2]], path.read_text(encoding="utf-8"))
        for path in (ROOT / page for page in _PAGES)
    }


def take_in(folder: Path) -> None:
    for chapter in read(folder / RESULTS):
        if chapter.errors:
            raise SystemExit(f"{chapter.name}: a run failed. {chapter.errors[0]}")
        stored = OF_OTHER_LABS if chapter.name in other_labs() else STORED
        sources, chapter.figures = chapter.figures[:_MOST_FIGURES], []
        for number, source in enumerate(sources, 1):
            chapter.figures.append(_GALLERIES[stored] / f"{chapter.name}-{number}.png")
            _shrink(folder / source, stored.parent / chapter.figures[-1])
        earlier = {each.name: each for each in (read(stored) if stored.exists() else ())}
        _write(stored, list((earlier | {chapter.name: chapter}).values()))


def _write(path: Path, chapters: list[Chapter]) -> None:
    results = Results(format=1, chapters=sorted(chapters, key=lambda each: each.place))
    table = {"format": results.format} | json.loads(results.model_dump_json(exclude_defaults=True))
    # A line for each claim keeps the file small, and its changes readable.
    text = re.sub(r'(?=\{"(claim|name)": )', "\n", json.dumps(table, ensure_ascii=False))
    path.write_text(text.replace(" \n", "\n") + "\n", encoding="utf-8")


def _shrink(source: Path, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((_FIGURE_WIDTH, image.height))
    target.parent.mkdir(parents=True, exist_ok=True)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def _table(headings: list[str], rows: list[list[str]]) -> str:
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _escaped(text: str) -> str:
    return re.sub(r"([\\|<*`\[\]])", r"\\\1", text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", metavar="DIR", type=Path, nargs="*")
    for each in parser.parse_args().folders:
        take_in(each)
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8")
