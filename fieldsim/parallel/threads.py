"""Two threads that exchange halos as two ranks would, to check that path without MPI."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, TypeVar

from fieldsim.parallel.communicator import Communicator

_Result = TypeVar("_Result")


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


def in_order(
    work: Callable[[int], _Result], items: Iterable[int], threads: int
) -> Iterator[_Result]:
    """Like `map`, with a few items worked on ahead in other threads."""
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[_Result]] = deque()
        try:
            for item in items:
                ahead.append(pool.submit(work, item))
                if len(ahead) > 2 * threads:
                    yield ahead.popleft().result()
            yield from (later.result() for later in ahead)
        finally:
            pool.shutdown(cancel_futures=True)
