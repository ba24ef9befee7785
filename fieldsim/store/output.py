"""Claiming the path that a run writes to, without harm to whatever is there."""

import glob
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from fieldsim.description.given import as_file
from fieldsim.description.run import Run
from fieldsim.errors import BadInput
from fieldsim.store import layout
from fieldsim.store.catalogue import Catalogue, create_arrays
from fieldsim.store.files import replacing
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
        with _refusing(path):
            if _holds_a_store(path, resume, overwrite):
                self._lock = lock(path)
                self.existing = layout.stored_attributes(path) if resume else None

    def reusable_bytes(self) -> int:
        """An old store's files are either removed or part of the run."""
        return layout.size_on_disk(self.path) if self._lock else 0

    def create(self, run: Run, attributes: dict[str, Any], counts: Sequence[int]) -> Catalogue:
        """Build an empty store beside the path, and rename it into place."""
        draft = _draft_beside(self.path)
        replaced, old_lock = draft.with_name(f"{draft.name}.old"), self._lock
        with _refusing(self.path):
            try:
                draft.mkdir(parents=True)
                self._lock = lock(draft)
                create_arrays(draft, run)
                _keep_given(draft, run)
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
            self._clear_abandoned_drafts()
        catalogue.path = self.path
        return catalogue

    def reopen(
        self, run: Run, attributes: dict[str, Any], counts: Sequence[int], kept: Sequence[int]
    ) -> Catalogue:
        """Go back to the `kept` frames, and clear away what a killed run left half written."""
        with _refusing(self.path):
            for leftover in self.path.rglob("*.partial"):
                leftover.unlink()
            _keep_given(self.path, run)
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

    def _clear_abandoned_drafts(self) -> None:
        """Those of runs that were killed as they began. A live run holds its draft's lock."""
        for draft in self.path.parent.glob(f".{glob.escape(self.path.name)}.{'[0-9a-f]' * 8}"):
            with suppress(BadInput, OSError), lock(draft):
                shutil.rmtree(draft)


def existing_store(path: Path, resume: bool, overwrite: bool) -> dict[str, Any] | None:
    """What `Output` would refuse or find, without claiming the path."""
    with _refusing(path):
        found = _holds_a_store(path, resume, overwrite)
    return layout.stored_attributes(path) if found and resume else None


def remove_store(path: Path) -> None:
    """If there is one. It is renamed first, so it is either whole or gone."""
    with _refusing(path):
        if _holds_a_store(path, resume=False, overwrite=True):
            with lock(path):
                doomed = path.rename(_draft_beside(path))
            shutil.rmtree(doomed, ignore_errors=True)


def _keep_given(store: Path, run: Run) -> None:
    for name, content in run.given.items():
        with replacing(store / name) as draft:
            draft.write_bytes(content.encode() if isinstance(content, str) else as_file(content))
            layout.sync(draft)


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}")


def _holds_a_store(path: Path, resume: bool, overwrite: bool) -> bool:
    if resume and overwrite:
        raise BadInput("--resume keeps a store and --overwrite removes it. Give one of them.")
    if not path.exists() or (path.is_dir() and not any(path.iterdir()) and path != Path.cwd()):
        return False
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
    members = layout.read_metadata(path).get("consolidated_metadata") or {}
    ours = {*members.get("metadata", ()), layout.METADATA, layout.CHECKPOINTS, *_LITTER}
    if overwrite and (foreign := sorted({member.name for member in path.iterdir()} - ours)):
        raise BadInput(
            f"{path} holds {foreign[0]}, which is not part of the store, and --overwrite "
            "would remove it. Move it out first."
        )
    return True


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BadInput(
            f"cannot write to {path}: {error.strerror or error}. "
            "Make room or allow writing there, or choose another output."
        ) from None
