"""Ctrl-C and SIGTERM: one line, the shell's usual exit status, and no long wait."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from peptally import interrupts

_WORDS: dict[int, str] = {signal.SIGINT: "Interrupted", signal.SIGTERM: "Terminated"}
_UNTOUCHED = "Earlier results are whole."
_REPLACED = "The new results were already complete, and have replaced any earlier ones."
_PATIENCE = 1.5  # seconds


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """For the main thread of a process that ends with the block.

    Either signal raises `KeyboardInterrupt`, once, so that a second cannot spoil the clearing up.
    Python cannot raise it during a long call into polars, NumPy or SQLite; then a watchdog removes
    the scratch files and ends the process.
    """
    received: list[int] = []
    untold = threading.Lock()

    def interrupt(number: int, _: FrameType | None) -> None:
        if not received:
            received.append(number)
            raise KeyboardInterrupt

    def tell(number: int) -> None:
        if untold.acquire(blocking=False):
            state = _REPLACED if interrupts.has_replaced() else _UNTOUCHED
            with suppress(OSError):
                os.write(2, f"{_WORDS[number]}. {state}\n".encode())

    def watch() -> None:
        while (number := reader.recv(1)[0]) not in _WORDS:
            pass
        time.sleep(_PATIENCE)
        _await_unhurried(reader)
        interrupts.clean_up_now()
        if os.isatty(2):
            os.write(2, b"\r\x1b[2K\x1b[?25h")  # a progress bar has hidden the cursor
        tell(number)
        os._exit(128 + number)

    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    if sys.platform != "win32":  # a signal to a forked child is not one to us
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
    threading.Thread(target=watch, daemon=True).start()
    try:
        for number in _WORDS:
            if signal.getsignal(number) != signal.SIG_IGN:  # as for a shell's background job
                signal.signal(number, interrupt)
        yield
    finally:
        # Whatever a library has made of the interrupt on its way here, it is the cause.
        if received:
            tell(received[0])
            # CPython remembers an interrupt that came during an `exec`, as in making a dataclass,
            # and would end by SIGINT whatever the status. The next `exec` makes it forget.
            exec("")
            sys.exit(128 + received[0])
        received.append(0)  # the work is done, and nothing is left to interrupt


def _await_unhurried(signals: socket.socket) -> None:
    signals.setblocking(False)
    with suppress(BlockingIOError):
        signals.recv(4096)  # a key that was pressed twice
    signals.settimeout(0.05)
    while interrupts.is_unhurried():
        with suppress(TimeoutError):
            if signals.recv(1)[0] in _WORDS:
                return
