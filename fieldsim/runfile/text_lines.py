"""The lines of a text file, in any encoding and perhaps compressed, and their cells."""

import csv
import gzip
import io
import re
import shlex
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from fieldsim.errors import BadInput
from fieldsim.runfile.cells import SHEET_ERRORS
from fieldsim.runfile.text import encoding_of

DELIMITERS = ("\t", ";", "|", ",", " ")
_DAMAGED = "its compression is truncated or damaged. Copy it again."
_BROKEN_ARCHIVE = (EOFError, zlib.error, gzip.BadGzipFile)
_SNIFFED_BYTES = 2**18
_COMMENT = ("#", "%", "//")


def is_compressed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def ending_of(path: Path) -> str:
    """In lower case, and without ".gz"."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """For libraries that cannot read a compressed file."""
    if path.is_dir() or not is_compressed(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, re.sub(r"(?i)\.gz$", "", path.name))
        try:
            with gzip.open(path) as packed, plain.open("wb") as file:
                shutil.copyfileobj(packed, file)
        except _BROKEN_ARCHIVE:
            raise BadInput(_DAMAGED) from None
        yield plain


def _opened(path: Path) -> IO[Any] | gzip.GzipFile:
    return gzip.open(path) if is_compressed(path) else path.open("rb")


def text_encoding(path: Path) -> str | None:
    """None if the file is not text."""
    try:
        with _opened(path) as file:
            start = file.read(_SNIFFED_BYTES)
    except _BROKEN_ARCHIVE:
        raise BadInput(_DAMAGED) from None
    encoding = encoding_of(start)
    return None if "\0" in start.decode(encoding, errors="replace")[:4096] else encoding


def lines_of(path: Path) -> Iterator[str]:
    if (encoding := text_encoding(path)) is None:
        raise BadInput("it is not text. Save a spreadsheet as CSV, and unpack a zip file first.")
    try:
        with io.TextIOWrapper(_opened(path), encoding, errors="replace") as file:
            yield from file
    except _BROKEN_ARCHIVE:
        raise BadInput(_DAMAGED) from None


def is_comment(line: str) -> bool:
    text = line.lstrip()
    return text.startswith(_COMMENT) and not text.lower().startswith(SHEET_ERRORS)


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        if '"' not in line:
            yield line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
            continue
        try:
            if delimiter == " ":
                yield shlex.split(line)
            else:
                yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            yield [line]
