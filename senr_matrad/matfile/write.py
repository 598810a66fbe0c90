"""Write the format v7.

scipy.io.savemat stores text in a way that Octave cuts short outside ASCII, and takes seconds over
the tens of thousands of small arrays in an stf.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SenrError
from . import v5
from .deflate import Noise, Zeros, deflated, raw
from .large import LARGE, Streamed, class_of, storage_of
from .values import Columns, is_cell, records

_HEAD = b"MATLAB 5.0 MAT-file, written by senr-matrad".ljust(116) + bytes(8) + b"\0\1IM"
_TYPE_OF = {np.dtype(name): code for code, name in v5.TYPES.items()}
_CLASS_OF = {np.dtype(name): code for code, name in v5.CLASSES.items()}
MOST_BYTES = 2**31 - 1
_tag = struct.Struct("<II").pack
Buffers = list[Any]  # buffers of bytes, and `_Later`s


@dataclass(frozen=True)
class _Later:
    """The bytes of a large array, which are made as they are written."""

    size: int
    buffers: Iterator[Any]

    def __len__(self) -> int:
        return self.size


def write_mat(path: Path, variables: Mapping[str, Any], compress: bool = False) -> None:
    """Write values as `values` describes them, or SciPy matrices. Python numbers become doubles."""
    with path.open("wb") as file:
        file.write(_HEAD)
        for name, value in variables.items():
            buffers: Buffers = []
            if _matrix(value, buffers, name.encode()) > MOST_BYTES:
                raise SenrError(
                    f"{name} would pass the 2 GB that a variable can hold in {path.name}. "
                    "Use a smaller grid, or fewer beams or scenarios.",
                    "tooLarge",
                )
            if not compress:
                file.writelines(raw(_made(buffers)))
                continue
            start = file.tell()
            file.write(bytes(8))
            file.writelines(deflated(_made(buffers)))
            size = file.tell() - start - 8
            file.seek(start)
            file.write(_tag(v5.COMPRESSED, size))
            file.seek(start + 8 + size)


def _made(buffers: Buffers) -> Iterator[Any]:
    for buffer in buffers:
        yield from buffer.buffers if isinstance(buffer, _Later) else [buffer]


def _element(kind: int, data: Any) -> Buffers:
    return [_tag(kind, min(len(data), MOST_BYTES)), data, bytes(-len(data) % 8)]


@lru_cache(maxsize=4096)
def _header(flags: int, shape: tuple[int, ...], name: bytes, room: int = 0) -> bytes:
    shape = (1,) * (2 - len(shape)) + shape
    buffers = _element(v5.UINT32, _tag(flags, room))
    buffers += _element(v5.INT32, struct.pack(f"<{len(shape)}i", *shape))
    return b"".join(buffers + _element(v5.INT8, name))


def _numbers(array: Any, whole: bool = False) -> Buffers:
    """With `whole`, a large array of whole numbers is stored as integers."""
    if array.size > LARGE:
        flat = array.ravel("F")
        kind = storage_of(flat) if whole else flat.dtype
        chunks = (flat[first : first + LARGE // 8] for first in range(0, flat.size, LARGE // 8))
        later = _Later(flat.size * kind.itemsize, (_bytes(chunk, kind) for chunk in chunks))
        return _element(_TYPE_OF[kind], later)
    if array.dtype.metadata:
        array = array.astype(class_of(array))
    data = array.tobytes("F") if array.size < 256 else _bytes(array.ravel("F"), array.dtype)
    return _element(_TYPE_OF[array.dtype], data)


def _bytes(flat: Any, kind: Any) -> Any:
    return np.ascontiguousarray(flat, kind).view(np.uint8).data


def _runs(array: Streamed) -> Iterator[Any]:
    done, itemsize = 0, np.dtype(array.dtype).itemsize
    for first, values in array.runs():
        yield Zeros((first - done) * itemsize)
        yield Noise(_bytes(values, array.dtype))
        done = first + values.size
    yield Zeros((math.prod(array.shape) - done) * itemsize)


def _matrix(value: Any, out: Buffers, name: bytes = b"") -> int:
    """Append one array to `out`, and return its size in bytes."""
    if type(value) is np.ndarray and value.dtype == np.float64 and 0 < value.size < 256:
        # The short way, for the tens of thousands of these in an stf.
        head, data = _header(_CLASS_OF[value.dtype], value.shape, name), value.tobytes("F")
        size = len(head) + 8 + len(data)
        out.append(b"".join([_tag(v5.MATRIX, size), head, _tag(v5.DOUBLE, len(data)), data]))
        return size + 8
    place = len(out)
    buffers, children = _contents(value, name)
    out += [None, *buffers]
    size = sum(map(len, buffers)) + sum(_matrix(child, out) for child in children)
    out[place] = _tag(v5.MATRIX, min(size, MOST_BYTES))
    return size + 8


def _contents(value: Any, name: bytes) -> tuple[Buffers, Iterator[Any] | list[Any]]:
    """An array's own elements, and the arrays inside it."""
    if isinstance(value, Columns) or getattr(value, "format", "") == "csc":
        count = int(value.indptr[-1])
        buffers = [_header(v5.SPARSE, tuple(value.shape), name, max(count, 1))]
        buffers += _numbers(np.asarray(value.indices[:count], np.int32))
        buffers += _numbers(np.asarray(value.indptr, np.int32))
        return buffers + _numbers(value.data[:count].real.astype(float)), []
    if isinstance(value, Streamed):
        kind = np.dtype(value.dtype)
        later = _Later(math.prod(value.shape) * kind.itemsize, _runs(value))
        return [_header(_CLASS_OF[kind], value.shape, name), *_element(_TYPE_OF[kind], later)], []
    if isinstance(value, int | float | list | tuple) and not isinstance(value, bool):
        value = np.array(value, float)
    array = np.asarray(value) if isinstance(value, bool | str | np.generic | np.ndarray) else None
    if array is not None and array.dtype.kind in "fiub":
        if array.dtype == bool:
            flags, array = _CLASS_OF[np.dtype("u1")] | v5.LOGICAL, array.astype(np.uint8)
        else:
            array = array if array.dtype in _CLASS_OF else array.astype(float)
            flags = _CLASS_OF[class_of(array)]
        return [_header(flags, array.shape, name), *_numbers(array, whole=True)], []
    if array is not None and array.dtype.kind in "UT":
        return _text([str(row) for row in array.ravel().tolist()], name), []
    if is_cell(value) and value.size and value.flat[0] is None:  # SciPy's struct with no fields
        value, array = {}, None
    if is_cell(value):
        return [_header(v5.CELL, value.shape, name)], list(value.ravel("F"))
    rows = records(value)
    names = list(rows[0]) if rows else getattr(getattr(value, "dtype", None), "names", None)
    if names is None:  # nothing, or a value that only MATLAB can hold
        return _contents(np.empty((0, 0)), name)
    shape = array.shape if array is not None else (1, len(rows))
    buffers = [_header(v5.STRUCT, shape, name), _field_names(tuple(names))]
    return buffers, (row.get(field) for row in rows for field in names)


@lru_cache(maxsize=256)
def _field_names(names: tuple[str, ...]) -> bytes:
    coded = [name.encode()[:63] for name in names]
    width = max(map(len, coded), default=0) + 1
    buffers = _element(v5.INT8, b"".join(name.ljust(width, b"\0") for name in coded))
    return b"".join([_tag(4 << 16 | v5.INT32, width), *buffers])


def _text(rows: list[str], name: bytes) -> Buffers:
    """As UTF-16, the one encoding that MATLAB and Octave read alike."""
    width = max(map(len, rows), default=0)
    # SciPy reads no character beyond U+FFFF from UTF-16, and so could not open the file.
    wide = any(ord(letter) > 0xFFFF for row in rows for letter in row)
    kind, codec, unit = (v5.UTF32, "utf-32-le", "<u4") if wide else (v5.UTF16, "utf-16-le", "<u2")
    codes = np.frombuffer("".join(r.ljust(width) for r in rows).encode(codec, "replace"), unit)
    shape = (len(rows), width) if width else (0, 0)
    return [_header(v5.CHAR, shape, name), *_element(kind, codes.reshape(shape).tobytes("F"))]
