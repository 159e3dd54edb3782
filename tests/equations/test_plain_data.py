"""Parsed models as JSON: they come back whole, and nothing else is taken for one."""

import dataclasses
import json
import random

import pytest

from pynn_net.equations import plain_data
from pynn_net.equations.defaults import paper_definitions
from pynn_net.equations.definition import Definition


def test_every_field_comes_back():
    models = paper_definitions()
    for before, after in zip(models, plain_data.from_json(plain_data.to_json(models)), strict=True):
        for field in dataclasses.fields(Definition):
            assert getattr(after, field.name) == getattr(before, field.name), field.name


def test_any_changed_byte_is_noticed():
    text, pick = plain_data.to_json(paper_definitions()[:1]), random.Random(1)
    for place in pick.sample(range(len('{"format_version":1'), len(text)), 100):
        changed = text[:place] + bytes([text[place] ^ 1]) + text[place + 1 :]
        with pytest.raises(ValueError):
            plain_data.from_json(changed)


@pytest.mark.parametrize(
    "forge",
    [
        lambda x: x["models"][0].update({"is": "Popen"}),
        lambda x: x["models"][0].update(name=["qif"]),
        lambda x: x["models"][0].pop("update"),
        lambda x: x["models"][0]["state"]["v"].update(start=-1),
        lambda x: x["models"][0]["state"]["v"].update(type="code"),
        lambda x: x["expressions"].append(["system", [0], "real", None]),
        lambda x: x["expressions"].append(["+", [0], "real", None]),
        lambda x: x["expressions"].append(["constant", [], "real", "exit(1)"]),
        lambda x: x["expressions"].append(["exp", [len(x["expressions"])], "real", None]),
    ],
)
def test_wrong_content_is_refused_even_with_the_right_checksum(forge):
    whole = json.loads(plain_data.to_json(paper_definitions()[:1]))
    forge(content := {key: whole[key] for key in ("models", "expressions")})
    forged = whole | content | {"checksum": plain_data._checksum(content)}
    with pytest.raises(ValueError, match=r"is due|is no expression|KeyError"):
        plain_data.from_json(json.dumps(forged).encode())
