import numpy as np

from senr_matrad.runtime.scratch import Scratch


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    scratch = Scratch()
    first = scratch.empty("rows", (100, 16), np.float32)
    place, view = first.ctypes.data, first[3:].T
    assert place % 64 == 0
    del first
    second = scratch.empty("rows", (100, 16), np.float32)
    assert not np.shares_memory(second, view)
    place = second.ctypes.data
    del second
    assert scratch.empty("rows", (120, 16), np.float32).ctypes.data == place
    assert scratch.empty("rows", (1000, 16), np.float32).shape == (1000, 16)
