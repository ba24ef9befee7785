"""Signals that ask a run to stop at a checkpoint."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


@contextmanager
def stop_requests() -> Iterator[list[str]]:
    """Yields a list that gains each signal's name. A second Ctrl-C interrupts at once."""
    received: list[str] = []

    def note(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and "SIGINT" in received:
            raise KeyboardInterrupt
        received.append(signal.Signals(number).name)

    handles = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in STOPPING if handles}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
