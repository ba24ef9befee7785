"""A fit's table, written row by row, and beside it what is needed to go on after a stop."""

import io
import json
import os
from pathlib import Path
from typing import Any

from fieldsim.errors import BadInput, RunFailed
from fieldsim.runfile.text_table import read_records
from fieldsim.store.files import replacing, write_rows

FORMAT_KEY, FORMAT_VERSION = "fieldsim_fit_format", 2


def notes_of(table: Path) -> Path:
    return table.with_name(f"{table.name}.json")


def read_notes(table: Path) -> dict[str, Any]:
    notes = json.loads(notes_of(table).read_text(encoding="utf-8"))
    if notes[FORMAT_KEY] > FORMAT_VERSION:
        raise BadInput(f"{notes_of(table)} has a newer format. Upgrade fieldsim.")
    return notes


class Journal:
    """`rows` are those that an earlier fit finished, as text, and `carried` is what it left.
    To go on, the `settings` must be the same. The `facts` are only kept."""

    def __init__(self, path: Path, settings: dict[str, Any], facts: dict[str, Any]) -> None:
        self._path, self._notes = path, notes_of(path)
        self._settings, self._bytes = json.loads(json.dumps(settings)), 0
        self.rows: list[dict[str, str]] = []
        self.carried: Any = None
        self._facts = facts

    def resume(self) -> None:
        way_out = "Choose another output, or start again with --overwrite."
        try:
            notes = read_notes(self._path)
            stored, wanted = notes["settings"], self._settings
            if changed := [key for key in wanted | stored if stored.get(key) != wanted.get(key)]:
                raise BadInput(f"{self._path} holds a fit with other {changed[0]}. {way_out}")
            self._bytes, self.carried = int(notes["bytes"]), notes["carried"]
            if self._path.stat().st_size < self._bytes:
                raise ValueError
            # A row counts once the notes name it.
            os.truncate(self._path, self._bytes)
            self.rows = read_records(self._path, "chi2|rms_log10", keep_case=True) or []
        except BadInput:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise BadInput(
                f"{self._path} cannot be resumed: it or {self._notes.name} is missing or changed. "
                f"{way_out}"
            ) from None

    def begin(self) -> None:
        self._note(None)
        with replacing(self._path) as draft:
            draft.touch()

    def add(self, row: dict[str, Any], carried: Any) -> None:
        text = io.StringIO()
        write_rows(text, [row], header=not self._bytes)
        try:
            with self._path.open("ab") as file:
                self._bytes += file.write(text.getvalue().encode())
            self._note(carried)
        except (OSError, BadInput) as error:
            raise RunFailed(
                f"cannot write {self._path}: {error}. Make room, and --resume."
            ) from None

    def _note(self, carried: Any) -> None:
        notes = {"settings": self._settings, "bytes": self._bytes, "carried": carried}
        with replacing(self._notes) as draft:
            draft.write_text(
                json.dumps({FORMAT_KEY: FORMAT_VERSION} | notes | self._facts), encoding="utf-8"
            )
