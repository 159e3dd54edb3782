"""Reading the text files that users write, however their editor saved them."""

import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

from pynn_net.errors import PynnNetError

if TYPE_CHECKING:
    from bs4 import UnicodeDammit


def decoded(content: bytes) -> "UnicodeDammit":
    """Decode bytes by their byte order mark, or else as UTF-8, or else as Windows-1252."""
    from bs4 import UnicodeDammit

    return UnicodeDammit(content or b"\n", user_encodings=["utf-8", "windows-1252"])


def read_text(path: Path) -> str:
    """The file's text, with plain line ends."""
    text = decoded(path.read_bytes()).unicode_markup or ""
    if "\0" in text:
        raise PynnNetError(
            f"{path} is not plain text, or its encoding is unknown. Save it as text, in UTF-8."
        )
    return with_plain_line_ends(text)


def with_plain_line_ends(text: str) -> str:
    return re.sub("\r*\n|\r", "\n", text) if "\r" in text else text


def stray_text(text: str, line_number: int) -> str:
    """A sentence on what an editor or a paste has left in a line that does not parse, if any."""
    line = text.split("\n")[line_number - 1]
    if text.startswith(("{\\rtf", "%PDF")):
        return "It is a word processor's document. Save it as plain text, in UTF-8."
    if line.lstrip().startswith(("```", "~~~")):
        return f"Line {line_number} is the fence of a Markdown code block. Remove both fences."
    for character in line:
        if not character.isascii() and (character.isspace() or not character.isprintable()):
            name = unicodedata.name(character, "control character").lower()
            return f"Line {line_number} has a {name}, which is hard to see. Type that line anew."
    return ""


def readable(text: str) -> str:
    """The text with a question mark for each byte of a file's name that is not UTF-8."""
    return text.encode(errors="replace").decode()
