"""How sets of neurons, and blocks of the synapses between two sets, are written.

A set is a name, as ``H``, ``I``, ``hubs`` or ``E+H``; a memory, as ``memory 0``; or both, as
``E of memory 0``. A block is ``PRE->POST``, with ``within``, ``between`` or ``apart``.
"""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from pynn_net.errors import shown

NAME = r"[A-Za-z][A-Za-z0-9_]*"
NAMES = rf"{NAME}(?:\+{NAME})*"
_SIDE = re.compile(rf"(?:({NAMES})\s+of\s+)?memory[\s_]*(\d{{1,9}})|({NAMES})", re.IGNORECASE)
_BLOCK = re.compile(r"(.*?)->(.*?)(?:\s(within|between|apart))?\s*", re.IGNORECASE)


class Side(NamedTuple):
    name: str
    memory: int | None


def parse_side(text: str) -> Side:
    if not (match := _SIDE.fullmatch(text.strip())):
        raise ValueError(
            f'{shown(text)} names no neurons. Write it like "E", "memory 0" or "E of memory 0".'
        )
    return Side(match[1] or match[3] or "all", int(match[2]) if match[2] else None)


def parse_block(block: str) -> tuple[Side, Side, str | None]:
    """The presynaptic side, the postsynaptic side, and the word after them or None."""
    match = _BLOCK.fullmatch(block)
    if not match or not all(_SIDE.fullmatch(side.strip()) for side in match.groups()[:2]):
        raise ValueError(
            f"{shown(block)} is not a block. Write PRE->POST, each a population, all, I, hubs or "
            'the like, and add within, between or apart if you like: "E->I between".'
        )
    return parse_side(match[1]), parse_side(match[2]), match[3] and match[3].lower()


def _checked(block: str) -> str:
    parse_block(block)
    return block


SynapseBlock = Annotated[str, AfterValidator(_checked)]
