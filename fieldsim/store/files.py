"""Single files of results: whole or not at all, and safe to open in a spreadsheet."""

import csv
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from fieldsim.errors import BadInput


def require_free(
    path: Path, overwrite: bool, way_out: str = "Give another name, or --overwrite."
) -> None:
    if path.is_dir():
        raise BadInput(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise BadInput(f"{path} exists already. {way_out}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which then takes the place of `path`."""
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix.lower()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}. Choose another file.") from None


def as_cell(value: Any) -> Any:
    """A missing number is an empty cell, and text never begins like a formula."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, str | list | dict):
        return f"'{value}" if str(value).startswith(tuple("=+-@\t\r")) else str(value)
    return value


def write_rows(file: TextIO, rows: Iterable[Mapping[str, Any]], header: bool = True) -> None:
    table = csv.writer(file, lineterminator="\n")
    for index, row in enumerate(rows):
        if header and not index:
            table.writerow(map(as_cell, row))
        table.writerow(map(as_cell, row.values()))


def save_rows(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        write_rows(file, rows)


def table_path(
    output: str | os.PathLike[str] | None, overwrite: bool, source: Any = None
) -> Path | None:
    """Where a table will go. It is checked before the slow work, so that a slip costs no wait."""
    if output is None:
        return None
    path = Path(output).expanduser()
    origin = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if origin and origin.exists() and path.exists() and path.samefile(origin):
        raise BadInput(f"{path} is the input itself. Write to another file.")
    require_free(path, overwrite)
    return path
