"""Ctrl-C, kept until it can be acted on.

Python raises `KeyboardInterrupt` wherever the main thread happens to be. In a finaliser it is
dropped, and inside a pool of workers it can leave a lock held. Either way the fit never ends.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Interrupt:
    """Answers Ctrl-C by calling `stop` in a thread of its own, and raising at a safe point."""

    def __init__(self, stop: Callable[[], None]) -> None:
        self._stopping = threading.Thread(target=stop)
        self._heard = False

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Raises on the way out at the latest. A second Ctrl-C raises at once."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._hear)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self.check()

    def check(self) -> None:
        """Raise `KeyboardInterrupt` if Ctrl-C has been pressed."""
        if self._heard:
            self._stopping.join()
            raise KeyboardInterrupt from None

    def _hear(self, *_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self._heard = True
        self._stopping.start()
