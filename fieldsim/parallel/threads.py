"""Two threads that exchange halos as two ranks would, to check that path without MPI."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

from fieldsim.parallel.communicator import Communicator


class _OneOfTwo(Communicator):
    size = 2

    def __init__(self, rank: int, inbox: SimpleQueue, outbox: SimpleQueue) -> None:
        self.rank, self._inbox, self._outbox = rank, inbox, outbox

    def swap(self, up: Any, down: Any, from_above: Any, from_below: Any) -> Callable[[], object]:
        self._outbox.put((down.copy(), up.copy()))

        def wait() -> None:
            if isinstance(message := self._inbox.get(), BaseException):
                raise message
            from_above[:], from_below[:] = message

        return wait

    @contextmanager
    def ending_together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._outbox.put(error)
            raise


def pair_of_threads() -> list[Communicator]:
    one: SimpleQueue = SimpleQueue()
    other: SimpleQueue = SimpleQueue()
    return [_OneOfTwo(0, one, other), _OneOfTwo(1, other, one)]
