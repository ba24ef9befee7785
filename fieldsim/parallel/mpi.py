"""MPI ranks. MPI is imported only if a launcher started several of them."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

from fieldsim.errors import BadInput, FieldsimError
from fieldsim.host.launcher import launch
from fieldsim.parallel.communicator import Communicator, Shared

INSTALL = "pip install '.[mpi]'"
_UPWARDS, _DOWNWARDS = 1, 2


def join_ranks() -> Communicator:
    launched = launch()
    if launched.size == 1:
        return Communicator()
    copies = f"{launched.size or 'several'} copies of fieldsim were started"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise BadInput(
            f"{copies}, but they cannot work together without mpi4py ({reason}). Load the "
            f"site's MPI and run `{INSTALL}` in fieldsim's folder, or start one copy only."
        ) from None
    seen = MPI.COMM_WORLD.size
    if seen <= launched.rank or launched.size not in (None, seen):
        raise BadInput(
            f"{copies}, but MPI joins only {seen} of them: the launcher does not suit the MPI "
            "that mpi4py uses. Try `srun --mpi=pmi2` or `--mpi=pmix`, or that MPI's own mpiexec."
        )
    return MpiCommunicator(MPI.COMM_WORLD) if seen > 1 else Communicator()


class MpiCommunicator(Communicator):
    def __init__(self, communicator: Any) -> None:
        from mpi4py import MPI

        self._mpi, self._communicator = MPI, communicator
        self.rank, self.size = communicator.rank, communicator.size

    @cached_property
    def reaches_devices(self) -> bool:
        """Only the user can tell: an MPI may claim it where its transport would crash."""
        return os.environ.get("FIELDSIM_CUDA_AWARE_MPI") == "1"

    def share(self, value: Shared) -> list[Shared]:
        return self._communicator.allgather(value)

    def deal(self, parcels: list[Shared]) -> list[Shared]:
        # A rank's own parcel is by far the largest, and MPI would pickle and copy it too.
        foreign = [None if rank == self.rank else parcel for rank, parcel in enumerate(parcels)]
        received = self._communicator.alltoall(foreign)
        received[self.rank] = parcels[self.rank]
        return received

    @contextmanager
    def first(self, count: int) -> Iterator[Communicator | None]:
        inside = self.rank < count
        part = self._communicator.Split(0 if inside else self._mpi.UNDEFINED, self.rank)
        try:
            yield MpiCommunicator(part) if inside else None
        finally:
            if inside:
                part.Free()

    def swap(self, up: Any, down: Any, from_above: Any, from_below: Any) -> Callable[[], object]:
        above, below = (self.rank - 1) % self.size, (self.rank + 1) % self.size
        requests = [
            self._communicator.Irecv(from_above, above, _DOWNWARDS),
            self._communicator.Irecv(from_below, below, _UPWARDS),
            self._communicator.Isend(up, above, _UPWARDS),
            self._communicator.Isend(down, below, _DOWNWARDS),
        ]
        return partial(self._mpi.Request.Waitall, requests)

    @contextmanager
    def ending_together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if isinstance(error, FieldsimError) and error.known_to_all:
                raise
            # The others may be waiting for a message, so only an abort can end them. If several
            # ranks fail alike, the lowest speaks and aborts before the rest wake.
            time.sleep(min(self.rank, 4) * 0.5)
            if not isinstance(error, FieldsimError | MemoryError | KeyboardInterrupt):
                traceback.print_exc()
            cause = str(error) or type(error).__name__
            print(f"error: on rank {self.rank}: {cause}", file=sys.stderr, flush=True)
            self._communicator.Abort(1)
