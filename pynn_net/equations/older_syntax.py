"""What NESTML 8 and earlier wrote otherwise than NESTML 9, and how each line reads today."""

import re

_DOCSTRING = re.compile(r'^[ \t]*r?""".*?"""', re.M | re.S)
_ARGUMENT = r"((?:[^(),\n]|\((?:[^()\n]|\([^()\n]*\))*\))+)"  # with brackets up to two deep
_CHANGES = (
    (r"^([ \t]*)(?:neuron|synapse)([ \t]+[\w$]+[ \t]*:)", r"\1model\2"),
    (rf"\b(?:deliver|emit)_spike\({_ARGUMENT},{_ARGUMENT}\)", r"emit_spike(\1)"),
    (r"^([ \t]*spike)[ \t]*\(.*\)", r"\1"),
    (r"^([ \t]*[\w$]+)[ \t]+[\w/*]+[ \t]*(<-[ \t\w]*\bspike)", r"\1 \2"),
)


def without_docstrings(text: str) -> str:
    """A file's lines, with those of any text in triple quotes left empty."""
    return _DOCSTRING.sub(lambda found: "\n" * found[0].count("\n"), text)


def updated(code: str) -> str:
    """Code without comments, line for line in today's syntax, except for its units."""
    for old, new in _CHANGES:
        code = re.sub(old, new, code, flags=re.M)
    return code


def advice(text: str, old_code: str, new_code: str) -> list[tuple[int, str]]:
    """The lines to change, each with what to do. ``text`` is the whole file."""
    found = []
    for docstring in _DOCSTRING.finditer(text):
        first, last = (text.count("\n", 0, place) + 1 for place in docstring.span())
        found.append(
            (first, f"start it, and each line up to {last}, with # in place of the quotes")
        )
    pairs = zip(old_code.split("\n"), new_code.split("\n"), strict=True)
    for line, (old, new) in enumerate(pairs, 1):
        if old != new:
            found.append((line, f"write `{new.strip()}`"))
    return sorted(found + _blocks_to_add(old_code, new_code))


def _blocks_to_add(old_code: str, new_code: str) -> list[tuple[int, str]]:
    """Advice on the output and update blocks, which a synapse of NESTML 7 could leave out."""
    if not re.search(r"^[ \t]*synapse[ \t]+[\w$]+[ \t]*:", old_code, re.M):
        return []
    blocks = set(re.findall(r"^[ \t]+(\w+)[ \t]*:", new_code, re.M))
    wanted = {"output": "spike"} | ({"update": "integrate_odes()"} if "'" in new_code else {})
    last_line = new_code.rstrip().count("\n") + 1
    return [
        (last_line, f"after it, add a block `{block}:` that holds `{content}`")
        for block, content in wanted.items()
        if block not in blocks
    ]
