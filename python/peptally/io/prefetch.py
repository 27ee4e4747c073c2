"""Producing the next item of a stream while the last one is being used."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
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
