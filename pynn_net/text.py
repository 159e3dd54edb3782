"""Reading the text files that users write, however their editor saved them."""

import codecs
import functools
import logging
import os
import re
import unicodedata
from pathlib import Path

from pynn_net.errors import PynnNetError

MAX_FILE_BYTES = 16_000_000


def text_encoding(start: bytes) -> str:
    """The Unicode encoding that the first bytes of a text file point to."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """The file's text, with plain line ends."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise PynnNetError(f"{path} is over 16 MB. Name a file of short text.")
    raw = path.read_bytes()
    try:
        text = raw.decode(text_encoding(raw))
    except UnicodeDecodeError:
        # Keys, code, numbers and units are ASCII, so a wrong guess cannot change the simulation.
        _note_code_page(path)
        text = raw.decode("cp1252", errors="replace")
    return with_plain_line_ends(text)


def stray_text(text: str, line_number: int) -> str:
    """A sentence on what an editor or a paste has left in a line that does not parse, if any."""
    line = text.split("\n")[line_number - 1]
    if text.startswith(("PK\x03\x04", "{\\rtf", "%PDF")):
        return "It is a word processor's document. Save it as plain text, in UTF-8."
    if "\0" in text:
        return "Its encoding is unknown, or changes midway. Save it as plain text, in UTF-8."
    if line.lstrip().startswith(("```", "~~~")):
        return f"Line {line_number} is the fence of a Markdown code block. Remove both fences."
    for character in line:
        if not character.isascii() and (character.isspace() or not character.isprintable()):
            name = unicodedata.name(character, "control character").lower()
            return f"Line {line_number} has a {name}, which is hard to see. Type that line anew."
    return ""


def readable(text: str) -> str:
    """With any bytes of a file's name that are not UTF-8 taken as Windows-1252."""
    return re.sub(
        "[\udc80-\udcff]+", lambda raw: os.fsencode(raw[0]).decode("cp1252", "replace"), text
    )


def escaped_path(path: str) -> str:
    r"""With each byte that is not UTF-8 written like ``\xe9``, so that a file can hold it."""
    return os.fsencode(path).decode(errors="backslashreplace")


def unescaped_path(path: str) -> str:
    restored = re.sub(r"\\x([89a-f][0-9a-f])", lambda x: os.fsdecode(bytes.fromhex(x[1])), path)
    return path if os.path.exists(path) else restored


def with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


@functools.cache  # once for each file
def _note_code_page(path: Path) -> None:
    logging.getLogger("pynn_net").warning(
        "%s is not UTF-8, and is read as Windows-1252. If that garbles it, save it as UTF-8.", path
    )
