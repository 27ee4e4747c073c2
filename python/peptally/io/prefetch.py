"""Producing the next item of a stream while the last one is being used."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")


def prefetched(items: Generator[T, None, None]) -> Iterator[T]:
    """The same items, none of which may be None, made one step ahead on another thread."""
    context = copy_context()  # so that the producer writes to the caller's journal

    def produce() -> T | None:
        return context.run(lambda: next(items, None))

    with closing(items), ThreadPoolExecutor(1) as pool:
        coming = pool.submit(produce)
        while (item := coming.result()) is not None:
            coming = pool.submit(produce)
            yield item


@contextmanager
def trailing(use: Callable[[T], None]) -> Iterator[Callable[[T], None]]:
    """For a producer that cannot be a generator: `use`, run one step behind on another thread."""
    context, running = copy_context(), list[Future[None]]()

    def finish() -> None:
        if running:
            running.pop().result()

    def hand_over(item: T) -> None:
        finish()
        running.append(pool.submit(lambda: context.run(use, item)))

    with ThreadPoolExecutor(1) as pool:
        yield hand_over
        finish()
