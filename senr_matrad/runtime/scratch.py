"""Large work arrays that are used again, since fresh pages can cost more than the work on them."""

import math
import weakref
from collections.abc import Hashable
from typing import Any

import numpy as np

_LINE = 64  # bytes


class Scratch:
    """The memory behind a name is handed out again once no view of its last array is left."""

    def __init__(self) -> None:
        self._rooms: dict[Hashable, tuple[Any, weakref.ref[Any]]] = {}

    def empty(self, name: Hashable, shape: tuple[int, ...], dtype: Any) -> Any:
        """As `np.empty`, beginning on a cache line. Pages that stay untouched cost nothing."""
        count = math.prod(shape)
        size = count * np.dtype(dtype).itemsize + _LINE
        room, last = self._rooms.pop(name, (None, None))
        if room is None or room.size < size or (last and last() is not None):
            room = np.empty(size + size // 2, np.uint8)
        # Through a memoryview, so that views of this array keep it alive, not just its memory.
        array = np.frombuffer(room.data, dtype, count, -room.ctypes.data % _LINE)
        self._rooms[name] = room, weakref.ref(array)
        return array.reshape(shape)
