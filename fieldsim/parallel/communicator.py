"""The processes that share a run. This is a process on its own; `mpi` joins several."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

from fieldsim.errors import FieldsimError

Shared = TypeVar("Shared")


class Communicator:
    rank = 0
    size = 1

    @cached_property
    def reaches_devices(self) -> bool:
        """Whether messages can be sent from a GPU's memory."""
        return False

    def share(self, value: Shared) -> list[Shared]:
        """Every rank's value, on every rank."""
        return [value]

    def deal(self, parcels: list[Shared]) -> list[Shared]:
        """Send `parcels[r]` to rank r, and return what each rank sent here."""
        return parcels

    @contextmanager
    def first(self, count: int) -> Iterator["Communicator | None"]:
        """The first `count` ranks by themselves; None on the others."""
        yield self

    def swap(self, up: Any, down: Any, from_above: Any, from_below: Any) -> Callable[[], object]:
        """Start to exchange flat buffers with the ranks next door. The result waits for that."""
        raise AssertionError("a whole torus has no halos")

    @contextmanager
    def together(self) -> Iterator[None]:
        """If any rank fails in here, all raise its error. Ranks must not talk in here."""
        error = None
        try:
            yield
        except FieldsimError as caught:
            error = caught
        self.raise_first(self.share(error))

    def raise_first(self, errors: list[FieldsimError | None]) -> None:
        """Raise the first of the errors that were shared, if there is one."""
        for error in errors:
            if error:
                error.known_to_all = True
                raise error

    @contextmanager
    def ending_together(self) -> Iterator[None]:
        """Around a whole run, so that no rank is left waiting for one that has failed."""
        yield
