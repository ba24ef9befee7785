"""Claiming the path that a run writes to, without harm to whatever is there."""

import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from fieldsim.errors import BadInput
from fieldsim.runfile.description import Run
from fieldsim.store import layout
from fieldsim.store.catalogue import Catalogue, create_arrays
from fieldsim.store.lock import lock

# What a desktop leaves in any folder that it has shown.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


class Output:
    """From its creation to `close`, no other run can write to a store at `path`.

    `existing` holds the attributes of the store that is to be resumed, if there is one.
    """

    def __init__(self, path: Path, resume: bool, overwrite: bool) -> None:
        self.path = path
        self.existing: dict[str, Any] | None = None
        self._lock: BinaryIO | None = None
        if resume and overwrite:
            raise BadInput("--resume keeps a store and --overwrite removes it. Give one of them.")
        with self._refusing():
            if not path.exists() or (
                path.is_dir() and not any(path.iterdir()) and path != Path.cwd()
            ):
                return
            if layout.stored_attributes(path) is None:
                raise BadInput(
                    f"{path} exists and is not a fieldsim store, so it is left alone, even with "
                    "--overwrite. Choose another output."
                )
            if not (resume or overwrite):
                raise BadInput(
                    f"{path} exists already. Choose another output, continue it with --resume, "
                    "or replace it with --overwrite."
                )
            if overwrite:
                self._require_only_ours()
            self._lock = lock(path)
        self.existing = layout.stored_attributes(path) if resume else None

    def free_bytes(self) -> int:
        """The room for the whole run: an old store's files are either removed or part of it."""
        folder = next(each for each in (self.path, *self.path.parents) if each.exists())
        return shutil.disk_usage(folder).free + (
            layout.size_on_disk(self.path) if self._lock else 0
        )

    def create(self, run: Run, attributes: dict[str, Any], counts: Sequence[int]) -> Catalogue:
        """Build an empty store beside the path, and rename it into place."""
        draft = self.path.with_name(f".{self.path.name[:100]}.{uuid.uuid4().hex[:8]}")
        replaced, old_lock = draft.with_name(f"{draft.name}.old"), self._lock
        with self._refusing():
            try:
                draft.mkdir(parents=True)
                self._lock = lock(draft)
                create_arrays(draft, run)
                catalogue = Catalogue(draft, run, attributes)
                catalogue.write_times(counts)
                catalogue.publish([0] * len(counts))
                if old_lock:
                    self.path.rename(replaced)
                self._move_into_place(draft)
            finally:
                if old_lock and old_lock is not self._lock:
                    old_lock.close()
                shutil.rmtree(draft, ignore_errors=True)
            shutil.rmtree(replaced, ignore_errors=True)
        catalogue.path = self.path
        return catalogue

    def reopen(
        self, run: Run, attributes: dict[str, Any], counts: Sequence[int], kept: Sequence[int]
    ) -> Catalogue:
        """Go back to the `kept` frames, and clear away what a killed run left half written."""
        with self._refusing():
            for leftover in self.path.rglob("*.partial"):
                leftover.unlink()
            catalogue = Catalogue(self.path, run, attributes)
            catalogue.write_times(counts)
            catalogue.publish(kept)
        return catalogue

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _move_into_place(self, draft: Path) -> None:
        try:
            draft.rename(self.path)
        except OSError:
            if layout.stored_attributes(self.path) is None:
                raise
            raise BadInput(
                f"another process has just begun writing to {self.path}. Choose another output."
            ) from None

    def _require_only_ours(self) -> None:
        members = layout.read_metadata(self.path).get("consolidated_metadata") or {}
        ours = {*members.get("metadata", ()), layout.METADATA, layout.CHECKPOINTS, *_LITTER}
        if foreign := sorted({each.name for each in self.path.iterdir()} - ours):
            raise BadInput(
                f"{self.path} holds {foreign[0]}, which is not part of the store, and --overwrite "
                "would remove it. Move it out first."
            )

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BadInput(
                f"cannot write to {self.path}: {error.strerror or error}. "
                "Make room or allow writing there, or choose another output."
            ) from None
