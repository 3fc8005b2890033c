"""Reads the text files that people type, however their editor saved them."""

import codecs
import logging
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from rxstream.errors import UserError

logger = logging.getLogger(__name__)

#: A site file with a million chips written out takes 4 MiB.
MAX_TEXT_BYTES = 16 * 2**20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

#: Python's stand-ins for the bytes that are not UTF-8, each with its character on a Western Windows.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}

# What word processors and web pages put in place of ASCII.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None})

#: What a spreadsheet puts in a cell that it could not work out. It begins like a comment, and is not one.
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z][A-Z/0]+[!?])")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A whole file, refused if it is missing or larger than the limit."""
    try:
        with path.open("rb") as file:
            content = file.read(limit_bytes + 1)
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except ValueError:
        raise UserError(f"{str(path)!r}: is not a possible file name; check the path") from None
    if len(content) > limit_bytes:
        raise UserError(f"{path}: is larger than the limit of {limit_bytes // 2**20} MiB; is it the right file?")
    return content


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending in a line feed."""
    text = _decode(read_bytes(path, MAX_TEXT_BYTES), path)
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text).translate(_LOOKALIKES))


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, or an error that quotes the line at fault."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UserError(f"{path}: lists or tables are nested too deeply; is it the right file?") from None
    except ValueError as error:
        raise UserError(f"{path}: is not valid TOML: {error}{_hint_for_line(text, str(error))}") from None


def _hint_for_line(text: str, complaint: str) -> str:
    position = re.search(r"line (\d+)", complaint)
    if not position:
        return ""
    line = text.split("\n")[int(position[1]) - 1].partition("#")[0].strip()
    quoted = f" in {line[:60]!r}"
    if re.search(r"=\s*-?\d+,\d", line):
        return f"{quoted}; write decimals with a point, and no thousands separator"
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return f'{quoted}; use straight quotes (")'
    if ";" in line:
        return f"{quoted}; separate the items of a list with commas, and write decimals with a point"
    if "\\" in line:
        return f"{quoted}; write paths with forward slashes"
    return quoted


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKED_ENCODINGS if content.startswith(mark)), "utf-8")
    head = content[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = content.decode(encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
    guessed_words = []
    for number, line in enumerate(text.splitlines(), start=1):
        # In a comment, a wrong code page does no harm.
        used = "" if line.isascii() else line.partition("#")[0]
        if "\0" in line or "\ufffd" in used.translate(_WINDOWS_1252) or _is_another_code_page(used):
            raise UserError(f"{path}: line {number} is not UTF-8 text; save the file as UTF-8")
        # Windows' code pages agree on signs such as ° and µ, but not on letters.
        if word := re.search(r"\w{0,20}[\udcc0-\udcff][\w\udcc0-\udcff]{0,20}", used):
            guessed_words.append((number, word[0].translate(_WINDOWS_1252)))
    if guessed_words:
        message = "%s: line %d is not UTF-8, and is read as Windows-1252; if %r is wrong, save the file as UTF-8"
        logger.warning(message, path, *guessed_words[0])
    return text.translate(_WINDOWS_1252)


def _is_another_code_page(line: str) -> bool:
    """Western words have an accent here and there. In Cyrillic, Greek or Asian code pages no letter is ASCII."""
    return any(re.search(r"[\udc80-\udcff]", run) for run in re.findall(r"[^\x00-\x7f]{3,}", line))
