"""Reading a run file's TOML, as any editor may have saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from fieldsim.errors import BadInput

LARGEST_FILE = 1_000_000
# UTF-32 comes first: its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
    | {"−": "-"}
)


def encoding_of(start: bytes) -> str:
    """From a file's first bytes, which may end inside a character."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeError:
        # Outside comments only µ matters, and the Western code pages agree on it.
        return "cp1252"
    return encoding


def decode(raw: bytes) -> str:
    text = raw.decode(encoding_of(raw), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time over a long dotted key, and recurses on brackets.
    if re.search(r"(?m)^[^#=\n]{500}", text) or re.search(r"(?:\.[\w\"' -]+){50}", text):
        raise BadInput("a key is far too long. This does not look like a run file.")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = text.translate(_TYPOGRAPHY)
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"this is not valid TOML: {error}.{_advice(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise BadInput("a value is too long or nested too deeply to be read.") from None


def _advice(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
    key, _, value = (part.strip() for part in line.partition("#")[0].partition("="))
    if "\\" in value:
        return f"\nIn a path, write / for \\, or use 'single quotes': {line}"
    if value and value[0] not in "\"'[{" and "overwrite" not in complaint:
        return f'\nText and quantities need quotes: {key} = "{value}"'
    return f"\nThe line reads: {line}" if line.isprintable() and line else ""


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise BadInput("there is no such file. `fieldsim init` writes one to start from.") from None
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}. Give a TOML run file.") from None
    if len(raw) > LARGEST_FILE:
        raise BadInput("is over 1 MB, so it is not a run file. Give the TOML file of the run.")
    return parse_toml(decode(raw))
