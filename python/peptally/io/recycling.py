"""Large arrays whose memory is used again, as fresh pages cost more than filling them."""

import weakref
from collections import deque
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", bound=np.generic)

_MOST_SPARE = 8
_SMALL = 1 << 16  # bytes, below which the allocator recycles as well


class Recycler:
    """Takes an array's memory back once the array and all views of it are gone, and no sooner."""

    def __init__(self) -> None:
        self._spare: deque[NDArray[np.uint8]] = deque(maxlen=_MOST_SPARE)

    def empty(self, count: int, dtype: type[T]) -> NDArray[T]:
        size = count * np.dtype(dtype).itemsize
        if size < _SMALL:
            return np.empty(count, dtype)
        block = self._block(size)
        # Made from a buffer, the array is the base of its views, which so keep it alive.
        array = np.frombuffer(block.data, dtype, count)
        weakref.finalize(array, _give_back, weakref.ref(self._spare), block)
        return array

    def _block(self, size: int) -> NDArray[np.uint8]:
        """Several threads take and give at once, so each step is a single call on the deque."""
        for _ in range(_MOST_SPARE):
            try:
                block = self._spare.pop()
            except IndexError:
                break
            if size <= len(block) <= size * 3 // 2:
                return block
            self._spare.appendleft(block)
        return np.empty(size * 9 // 8, np.uint8)  # the next batch may be a little larger


def _give_back(spare: "weakref.ref[deque[NDArray[np.uint8]]]", block: NDArray[np.uint8]) -> None:
    if (blocks := spare()) is not None:
        blocks.append(block)
