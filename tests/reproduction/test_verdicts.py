"""From values to verdicts, and from verdicts to the page."""

import json
import math
from pathlib import Path

import pytest

from pynn_net.experiment.paths import other_labs, paper_experiments
from pynn_net.experiment.reading import read_experiment
from pynn_net.reproduction.verdicts import Status, Verdict
from pynn_net.schema.claims import Claim
from tools import reproduction_page

CLAIM = Claim(text="", measure="rate", min=1, null="shuffled")
with_each_store = pytest.mark.parametrize(
    ("stored", "names", "gallery"),
    [
        (reproduction_page.STORED, paper_experiments(), "paper"),
        (reproduction_page.OF_OTHER_LABS, other_labs(), "other-labs"),
    ],
    ids=["paper", "other labs"],
)


@pytest.mark.parametrize(
    ("values", "status"),
    [
        ({"ours": [1, 2], "null": [0, math.nan]}, Status.REPRODUCED),
        ({"ours": [1, 1, 0], "null": [0]}, Status.MOSTLY),
        ({"ours": [1, 0], "null": [0]}, Status.SELDOM),
        ({"ours": [1, math.nan, math.nan]}, Status.SELDOM),
        ({"ours": [0, 0], "their_start": [1, 1]}, Status.SELDOM),
        ({"ours": [0, 0], "published": 0}, Status.CONTRADICTED),
        ({"ours": [0, 0], "published": 1}, Status.NOT_REPRODUCED),
        ({"ours": [0, 0], "null": [1]}, Status.NOT_REPRODUCED),
        ({"ours": [1, 1], "null": [1, 0]}, Status.NOT_INFORMATIVE),
        ({"ours": [1, 1], "null": [math.nan]}, Status.NOT_INFORMATIVE),
        ({"ours": [1] * 20, "null": [1] * 2 + [0] * 18}, Status.REPRODUCED),
        ({"ours": [1] * 19 + [0], "null": [1] * 2 + [0] * 18}, Status.NOT_INFORMATIVE),
        ({"ours": [0], "is_void": True}, Status.NOT_JUDGED),
        ({"published": 1}, Status.NOT_JUDGED),
        ({"ours": [1, 1], "undecided": 1}, Status.MOSTLY),
        ({"ours": [1, 1], "undecided": 2}, Status.NOT_JUDGED),
        ({"ours": [1, 0, 0], "undecided": 1}, Status.SELDOM),
        ({"ours": [0, 0, 0], "undecided": 1, "published": 0}, Status.NOT_JUDGED),
    ],
)
def test_status_also_after_storing(values, status):
    verdict = Verdict(claim=CLAIM, **values)
    assert verdict.status is Verdict.model_validate_json(verdict.model_dump_json()).status is status


def test_odds_and_the_place_of_the_published_value():
    verdict = Verdict(claim=CLAIM, ours=[0.0, 0.5, *range(1, 9)], published=0.75)
    # Wilson: (0.8 + 0.192 ± 1.96 sqrt(0.016 + 0.0096)) / 1.384
    assert verdict.odds == "8 of 10 (49 to 94 %)"
    assert verdict.cells["Published"] == "0.750, which fails; above 2 of our 10"


def test_results_of_format_1_open_whole():
    sample = Path(__file__).with_name("results-1.json")
    (stored,) = json.loads(sample.read_bytes())["chapters"]
    (chapter,) = reproduction_page.read(sample)
    assert chapter.model_dump(mode="json", exclude_unset=True) == stored
    assert chapter.score == "7 reproduced; 1 in few runs"


def test_pages_agree_with_the_results():
    count = reproduction_page.count(reproduction_page.read(reproduction_page.STORED))
    for path, content in reproduction_page.pages().items():
        assert count in content
        assert path.read_text(encoding="utf-8") == content, "python -m tools.reproduction_page"


@with_each_store
def test_results_are_those_of_the_shipped_claims(stored, names, gallery):
    chapters = reproduction_page.read(stored)
    judged = {each.name: [x.claim for x in each.verdicts] for each in chapters if each.verdicts}
    assert judged == {name: read_experiment(name).claims for name in names}
    docs = stored.parent
    shown = {docs / path for chapter in chapters for path in chapter.figures}
    assert shown == set(docs.glob(f"figures/{gallery}/*"))


@with_each_store
def test_results_are_those_of_full_runs(stored, names, gallery):
    chapters = {each.name: each for each in reproduction_page.read(stored)}
    for name in names:
        assert not chapters[name].caveats, name
        assert chapters[name].seeds == read_experiment(name).reproduce.seeds, name
        for verdict in chapters[name].verdicts:
            lacks_phases = verdict.claim.text == "Before training it is partly synchronous"
            assert (verdict.status is Status.NOT_JUDGED) == lacks_phases, verdict.claim.text
