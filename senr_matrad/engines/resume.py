"""Keep matRad's forward doses, so that a command that was interrupted goes on from them."""

import tempfile
import zlib
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ..matfile.write import write_mat
from ..model.error_sets import ErrorSet
from .protocol import Variables
from .store import Store, key_of, writing

Replies = Generator[tuple[int, Path], None, None]  # a group's number, and a .mat file of its doses
_HEADER_BYTES = 128  # of a .mat file; they hold the date


def resumed(
    store: Store,
    inputs: Variables,
    groups: Sequence[ErrorSet],
    calculate: Callable[[Sequence[ErrorSet]], Replies],
) -> Replies:
    """What `calculate(groups)` gives, in any order. A file lasts until the next is asked for.

    The first group is always calculated, and the others are kept under its doses. So none is
    taken from before a change that `inputs` do not show, such as one of matRad's machine file.
    """
    with writing():
        scratch = tempfile.TemporaryDirectory(prefix="senr-")
    with scratch:
        file = Path(scratch.name, "reply.mat")
        with writing():
            write_mat(file, inputs)
        run = key_of(file.read_bytes()[_HEADER_BYTES:], repr(groups[0]))
        keys, unsaved = list[str](), dict[int, bytes]()

        def calculated(numbers: Sequence[int]) -> Replies:
            with closing(calculate([groups[n] for n in numbers])) as replies:
                for k, path in replies:
                    if numbers[k]:
                        unsaved[numbers[k]] = zlib.compress(path.read_bytes(), 1)
                    else:
                        first = key_of(path.read_bytes()[_HEADER_BYTES:])
                        keys.extend(key_of(run, first, repr(group)) for group in groups)
                    while keys and unsaved:
                        number, packed = unsaved.popitem()
                        with writing():
                            store.put(keys[number], {"reply": np.frombuffer(packed, np.uint8)})
                    yield numbers[k], path

        if store.get(run) is None:
            with writing():
                store.put(run, {})
            yield from calculated(range(len(groups)))
            return
        yield from calculated([0])
        missing = []
        for number in range(1, len(groups)):
            if kept := store.get(keys[number]):
                with writing():
                    file.write_bytes(zlib.decompress(kept["reply"]))
                yield number, file
            else:
                missing.append(number)
        yield from calculated(missing)
