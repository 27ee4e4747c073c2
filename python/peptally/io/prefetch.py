"""Producing the next item of a stream while the last one is being used."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import TypeVar

from peptally.interrupts import Workers

S = TypeVar("S")
T = TypeVar("T")


def prefetched(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """The same items, none of which may be None, made one step ahead on another thread."""

    def produce() -> T | None:
        return context.run(lambda: next(items, None))

    with closing(items), Workers(1) as pool:
        context = pool.context()  # the same for all steps of the generator
        coming = pool.submit(produce)
        while (item := coming.result()) is not None:
            coming = pool.submit(produce)
            yield item


def mapped_ahead(work: Callable[[S], T], items: Iterable[S], ahead: int) -> Iterator[T]:
    """`map`, with the next `ahead` results in the making, each on a thread of its own."""
    with Workers(ahead) as pool:
        coming: deque[Future[T]] = deque()
        for item in items:
            coming.append(pool.submit(work, item))
            if len(coming) > ahead:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
