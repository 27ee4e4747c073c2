"""Stopping a job on all its threads, and leaving no scratch files behind.

Python interrupts only its main thread. Work on any other is started through `Workers`, and stops
at its next `checkpoint`. Every kernel of the core is one, twenty times a second.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar, copy_context
from threading import Event
from types import TracebackType
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")

# Those of the job and of every pool through which the running code was reached.
_stops: ContextVar[tuple[Event, ...]] = ContextVar("stops", default=())
job_threads: ContextVar[int | None] = ContextVar("job_threads", default=None)  # None for all
_cleanups: dict[object, Callable[[], object]] = {}
_unhurried: set[object] = set()
_replaced = Event()


def checkpoint() -> None:
    """Raise `KeyboardInterrupt` if nobody waits for this thread's work any more."""
    for stop in _stops.get():
        if stop.is_set():
            raise KeyboardInterrupt


@contextmanager
def stopping_helpers() -> Iterator[None]:
    """If the block fails, stop all `Workers` made in it, even those of suspended generators."""
    stop = Event()
    token = _stops.set((*_stops.get(), stop))
    try:
        yield
    except BaseException:
        stop.set()
        raise
    finally:
        _stops.reset(token)


class Workers(ThreadPoolExecutor):
    """Threads whose tasks are broken off when an exception leaves their `with` block.

    Tasks run in a copy of the submitter's context, and so write to its journal.
    """

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._stop = Event()
        if sys.platform != "win32":
            # Importing polars makes the system resume a wait for a result after Ctrl-C.
            signal.siginterrupt(signal.SIGINT, True)

    def context(self) -> Context:
        """A copy of the caller's context, in which checkpoints also answer to this pool."""
        context = copy_context()
        context.run(_stops.set, (*_stops.get(), self._stop))
        return context

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        def task() -> T:
            checkpoint()
            return fn(*args, **kwargs)

        return super().submit(self.context().run, task)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if kind is None:
                self.shutdown()  # an interrupt may come during this wait, too
        finally:
            self._stop.set()
            self.shutdown(cancel_futures=True)


def side_by_side(work: Callable[[S], T], items: Sequence[S], most: int) -> list[T]:
    """`map`, for at `most` so many items at once, and on no more threads than the job has."""
    threads = min(most, len(items), job_threads.get() or os.cpu_count() or 1)
    if threads < 2:
        return list(map(work, items))
    with Workers(threads) as pool:
        return [running.result() for running in [pool.submit(work, item) for item in items]]


@contextmanager
def cleaning_up(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call `cleanup` after the block, or from another thread if the process is ended inside it."""
    key = object()
    _cleanups[key] = cleanup
    try:
        yield
    finally:
        cleanup()
        del _cleanups[key]


@contextmanager
def unhurried() -> Iterator[None]:
    """An interrupted command is not ended by force inside the block, unless by a second signal."""
    key = object()
    _unhurried.add(key)
    try:
        yield
    finally:
        _unhurried.discard(key)


def is_unhurried() -> bool:
    return bool(_unhurried)


def mark_replaced() -> None:
    """From here on, an interrupt no longer leaves the earlier results in place."""
    _replaced.set()


def has_replaced() -> bool:
    return _replaced.is_set()


def clean_up_now() -> None:
    """For a process that is about to end without unwinding."""
    for cleanup in reversed(list(_cleanups.values())):
        with suppress(OSError):
            cleanup()
