"""Ctrl-C while the main thread is in C, where Python's handlers cannot run."""

import contextlib
import functools
import os
import select
import signal
import threading
from typing import Callable, Iterator, Optional, TypeVar

Result = TypeVar("Result")


def on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


class _Watcher:
    """A thread that learns of signals as they arrive, through Python's wakeup descriptor."""

    def __init__(self) -> None:
        self.on_interrupt: Optional[Callable[[str], None]] = None
        self._read_end, self._write_end = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._lock = threading.RLock()  # a signal handler may call Weft
        self._displaced = -1  # an event loop's own descriptor, which still gets every signal
        threading.Thread(target=self._watch, name="weft-interrupts", daemon=True).start()

    def begin(self, on_interrupt: Callable[[str], None]) -> None:
        with self._lock:
            self.on_interrupt = on_interrupt
            self._displaced = signal.set_wakeup_fd(self._write_end)

    def end(self) -> None:
        with self._lock:
            self.on_interrupt = None
            signal.set_wakeup_fd(self._displaced)
            if self._displaced != -1:
                self._drain()
                self._displaced = -1

    def _watch(self) -> None:
        poll = select.poll()
        poll.register(self._read_end, select.POLLIN)
        while poll.poll() == [(self._read_end, select.POLLIN)]:
            with self._lock:
                on_interrupt = self.on_interrupt if signal.SIGINT in self._drain() else None
            if on_interrupt:
                on_interrupt("interrupted by SIGINT")

    def _drain(self) -> bytes:
        numbers = b""
        with contextlib.suppress(OSError):
            numbers = os.read(self._read_end, 4096)
            if self._displaced != -1:
                os.write(self._displaced, numbers)
        return numbers


_watcher = functools.cache(_Watcher)


def interruptibly(body: Callable[[], Result], on_interrupt: Callable[[str], None]) -> Result:
    """Runs body. If SIGINT comes meanwhile, another thread calls on_interrupt, to end it."""
    if not on_main_thread():
        return body()
    watcher = _watcher()
    if watcher.on_interrupt:  # one collective within another
        return body()
    try:
        watcher.begin(on_interrupt)
        return body()
    finally:
        watcher.end()


@contextlib.contextmanager
def deferred(*signals: signal.Signals) -> Iterator[None]:
    """Holds signals back until the end of a step that must not be cut short."""
    arrived: list[int] = []

    def deliver() -> None:
        for number in arrived:
            signal.raise_signal(number)

    with contextlib.ExitStack() as afterwards:
        afterwards.callback(deliver)
        for number in signals if on_main_thread() else ():
            if (handler := signal.getsignal(number)) is not None:  # None: not Python's
                afterwards.callback(signal.signal, number, handler)
                signal.signal(number, lambda number, _: arrived.append(number))
        yield
