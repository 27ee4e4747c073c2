import numpy as np

from peptally.io.recycling import Recycler


def test_memory_is_used_again_only_when_its_last_view_is_gone():
    recycler = Recycler()
    first = recycler.empty(100_000, np.float64)
    address, view = first.ctypes.data, first[10:][::2].view(np.int64)
    del first
    second = recycler.empty(100_000, np.float64)
    assert not np.shares_memory(second, view)
    del view
    assert recycler.empty(99_000, np.float64).ctypes.data == address
