"""Read the formats v5, v6 and v7 through SciPy, after checking them.

SciPy trusts a file: a damaged one can crash it, or have it allocate whatever the file claims. So
each variable is first copied element by element, with every size checked. On the way, sparse
matrices are taken out, straight into single precision. Large arrays are taken out too, so that they
are not held twice, and text is recoded so that SciPy takes all of Unicode.
"""

import io
import math
import struct
import zlib
from collections import deque
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .large import LARGE, filled
from .values import Budget, Columns, Damaged, Outline

INT8, INT32, UINT32, DOUBLE, MATRIX, COMPRESSED, UTF8, UTF16, UTF32 = 1, 5, 6, 9, 14, 15, 16, 17, 18
CELL, STRUCT, OBJECT, CHAR, SPARSE, FUNCTION, OPAQUE = 1, 2, 3, 4, 5, 16, 17
LOGICAL, COMPLEX = 0x200, 0x800
TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_DOUBLE_CLASS = 6
_CHUNK = 2**20
_MARK = "\1taken "
_SCALAR_BYTES = 64  # of a single double with no name
_CHEAP_BYTES = 16 * _CHUNK  # to inflate, for the sake of a checksum


class Entry(NamedTuple):
    """Where a variable lies in its file."""

    start: int
    size: int
    compressed: bool


class _Window(io.RawIOBase):
    """One variable's bytes, inflated as they are read."""

    def __init__(self, file: Any, entry: Entry) -> None:
        file.seek(entry.start)
        self._file, self._left = file, entry.size
        self._inflater = zlib.decompressobj() if entry.compressed else None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        inflater, data = self._inflater, b""
        if inflater is None:
            self._left -= (size := self._file.readinto(memoryview(buffer)[: self._left]))
            return size
        while not data and not inflater.eof:
            if not (packed := inflater.unconsumed_tail):
                packed = self._file.read(min(_CHUNK // 8, self._left))
                self._left -= len(packed)
            data = inflater.decompress(packed, len(buffer))
            if not (packed or data or inflater.eof):
                raise Damaged("a compressed variable ends early")
        buffer[: len(data)] = data
        return len(data)


class _Screen:
    """Checks and copies one variable."""

    def __init__(self, file: IO[bytes], entry: Entry, order: str, name: str = "") -> None:
        self._stream = io.BufferedReader(_Window(file, entry))
        self._order, self._pair = order, struct.Struct(order + "II")
        self._most_bytes = entry.size * (1040 if entry.compressed else 1)  # zlib's best ratio
        self._budget = Budget(name)
        self.out = bytearray()
        self.taken: list[Any] = []
        self.has_objects = self._skipping = False
        self._scalars: dict[bytes, bytearray] = {}
        self._consumed = 0
        self.size = 0  # of the array whose header was read last

    def _read(self, size: int) -> bytes:
        if len(data := self._stream.read(size)) < size:
            raise Damaged("a variable ends early")
        self._consumed += size
        return data

    def _tag(self) -> tuple[int, int, bytes | None]:
        """Type, size, and the data of an element so small that its tag holds it."""
        tag = self._read(8)
        kind, size = self._pair.unpack(tag)
        if kind >> 16:
            kind, size = kind & 0xFFFF, kind >> 16
            if size <= 4:
                return kind, size, tag[4 : 4 + size]
        elif size <= self._most_bytes:
            return kind, size, None
        raise Damaged("an element claims more bytes than there are")

    def _element(self) -> tuple[int, bytes]:
        kind, size, data = self._tag()
        if data is None:
            if size > _CHUNK:
                self._budget.allocate(3 * size)
            data = self._read(size)
            self._read(-size % 8)
        return kind, data

    def _put(self, kind: int, data: bytes) -> None:
        self.out += self._pair.pack(kind, len(data))
        self.out += data
        self.out += bytes(-len(data) % 8)

    def _integers(self, most: int) -> tuple[int, ...]:
        kind, data = self._element()
        if kind not in (INT32, UINT32) or not 0 < len(data) <= 4 * most or len(data) % 4:
            raise Damaged("an array has no valid header")
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def header(self) -> tuple[int, tuple[int, ...], bytes] | None:
        """Flags, shape and name; None for the short form of an empty array."""
        kind, self.size = self._pair.unpack(self._read(8))
        if kind != MATRIX:
            raise Damaged("an array is expected where there is none")
        if not self.size:
            return None
        flags = self._integers(2)[0]
        shape = (1, 1) if flags & 0xFF == OPAQUE else self._integers(_CHUNK)
        if len(shape) < 2 or max(shape) >= 2**31:
            raise Damaged("an array has no valid shape")
        return flags, shape, self._element()[1]

    def _begin(self, flags: int, shape: tuple[int, ...]) -> None:
        self._put(UINT32, self._pair.pack(flags, 0))
        self._put(INT32, struct.pack(f"{self._order}{len(shape)}I", *shape))
        self._put(INT8, b"v")

    def copy(self, depth: int = 0, only: Collection[str] = ()) -> None:
        self._budget.enter(depth)
        # An stf holds the same few numbers thousands of times, and each is checked once.
        ahead = self._stream.peek()[:_SCALAR_BYTES]
        if known := self._scalars.get(ahead):
            self._read(_SCALAR_BYTES)
            self.out += known
            return
        consumed = self._consumed
        header, start = self.header(), len(self.out)
        self.out += bytes(8)
        flags, shape, _ = header or (0, (0, 0), b"")
        form = flags & 0xFF
        if form in CLASSES and math.prod(shape) > LARGE and not flags & (COMPLEX | LOGICAL):
            self._take_out(self._large(CLASSES[form], shape))
        elif form in CLASSES:
            self._numbers(flags, shape)
        elif form == CHAR:
            self._text(*self._decoded(shape))
        elif form == SPARSE:
            self._take_out(self._sparse(flags, shape))
        elif form == STRUCT and only and math.prod(shape) == 1:
            self._some_fields(only, depth)
        elif form in (CELL, STRUCT, OBJECT):
            self._container(form, shape, depth)
        elif form in (FUNCTION, OPAQUE):  # left empty; mat-io decodes objects
            self.has_objects |= form == OPAQUE
            for _ in range(2 if form == OPAQUE else 0):
                self._element()
            self.copy(depth + 1)
            del self.out[start + 8 :]
            self._begin(_DOUBLE_CLASS, (0, 0))
            self._put(DOUBLE, b"")
        elif header:
            raise Damaged("an array is of no known class")
        self._pair.pack_into(self.out, start, MATRIX, len(self.out) - start - 8)
        if self._consumed - consumed == _SCALAR_BYTES == len(ahead) and form in CLASSES:
            self._scalars[ahead] = self.out[start:]

    def _take_out(self, value: Any) -> None:
        mark = f"{_MARK}{len(self.taken)}"
        self.taken.append(value)
        self._text(mark, (1, len(mark)))

    def _large(self, dtype: str, shape: tuple[int, ...]) -> Any:
        kind, size, _ = self._tag()
        if kind not in TYPES or size != math.prod(shape) * int(TYPES[kind][1]):
            raise Damaged("an array's size does not fit its data")
        data = (self._read(min(size - first, _CHUNK)) for first in range(0, size, _CHUNK))
        chunks, array = (np.frombuffer(each, self._order + TYPES[kind]) for each in data), None
        if self._skipping:
            deque(chunks, maxlen=0)
        else:
            self._budget.allocate(math.prod(shape) * int(dtype[1]))
            array = filled(shape, dtype, chunks)
        self._read(-size % 8)
        return array

    def _numbers(self, flags: int, shape: tuple[int, ...]) -> None:
        self._begin(flags, shape)
        count = math.prod(shape)
        for _ in range(2 if flags & COMPLEX else 1):
            kind, data = self._element()
            if kind not in TYPES or len(data) != count * int(TYPES[kind][1]):
                raise Damaged("an array's size does not fit its data")
            if count > _CHUNK:
                self._budget.allocate(8 * count + 2 * len(data))
            self._put(kind, data)

    def _decoded(self, shape: tuple[int, ...]) -> tuple[str, tuple[int, ...]]:
        kind, data = self._element()
        end = "le" if self._order == "<" else "be"
        codecs = {1: "utf-8", 2: "utf-8", UTF8: "utf-8", 4: f"utf-16-{end}", UTF16: f"utf-16-{end}"}
        if not (codec := (codecs | {UTF32: f"utf-32-{end}"}).get(kind)):
            raise Damaged("a text has no known encoding")
        try:
            text = data.decode(codec)
        except UnicodeDecodeError:
            text = data.decode("latin-1" if codec == "utf-8" else codec, "replace")
        if len(text) == math.prod(shape):
            return text, shape if text else (0, 0)
        if data and not len(text) <= math.prod(shape) <= 4 * len(text):
            raise Damaged("a text's size does not fit its data")
        return text, (1, len(text)) if text else (0, 0)

    def _text(self, text: str, shape: tuple[int, ...]) -> None:
        self._begin(CHAR, shape)
        self._put(UTF8, text.encode())

    def _field_names(self) -> tuple[int, bytes]:
        (width,), (_, names) = self._integers(1), self._element()
        if names and (not width or len(names) % width or names[-1]):
            raise Damaged("a struct has no valid field names")
        return width, names

    def outline(self) -> Outline:
        flags, shape, _ = self.header() or (0, (0, 0), b"")
        if flags & 0xFF != STRUCT:
            return Outline(cell_shape=shape if flags & 0xFF == CELL else ())
        names = self._field_names()[1].decode("latin-1").split("\0")
        return Outline(tuple(filter(None, names)))

    def _container(self, form: int, shape: tuple[int, ...], depth: int) -> None:
        self._begin(min(form, STRUCT), shape)
        count = math.prod(shape)
        if form == OBJECT:
            self._element()
        if form != CELL:
            width, names = self._field_names()
            self._put(INT32, struct.pack(self._order + "I", width or 1))
            self._put(INT8, names)
            self._budget.enter(depth, 0 if names else count)
            count *= len(names) // (width or 1)
        for _ in range(count):
            self.copy(depth + 1)

    def _some_fields(self, only: Collection[str], depth: int) -> None:
        """Reading stops after the last field that is wanted."""
        width, packed = self._field_names()
        names = [packed[first : first + width] for first in range(0, len(packed), width or 1)]
        wanted = [name for name in names if name.split(b"\0")[0].decode("latin-1") in only]
        self._begin(STRUCT, (1, 1))
        self._put(INT32, struct.pack(self._order + "I", width or 1))
        self._put(INT8, b"".join(wanted))
        for name in names:
            if not wanted:
                break
            if name == wanted[0]:
                self.copy(depth + 1)
                del wanted[0]
            else:
                start, self._skipping = len(self.out), True
                self.copy(depth + 1)
                del self.out[start:]
                self._skipping = False

    def _sparse(self, flags: int, shape: tuple[int, ...]) -> Columns:
        rows, starts = self._vector(np.int32), self._vector(np.int64)
        values = self._vector(np.float32, logical=bool(flags & LOGICAL))
        if flags & COMPLEX:
            self._vector(np.float32)
            values = values.astype(np.complex64)  # so that no caller takes it for real
        return Columns(values, rows, starts[: shape[1] + 1], (shape[0], shape[1]))

    def _vector(self, wanted: type, logical: bool = False) -> Any:
        kind, size, small = self._tag()
        stored = np.dtype(self._order + ("u1" if logical else TYPES.get(kind, "V")))
        if not stored.itemsize or size % stored.itemsize:
            raise Damaged("a sparse matrix has no valid data")
        count, per_chunk = size // stored.itemsize, _CHUNK // stored.itemsize
        self._budget.allocate(count * np.dtype(wanted).itemsize)
        out: Any = np.empty(count, wanted)
        with np.errstate(over="ignore", invalid="ignore"):
            for first in range(0, count, per_chunk):
                chunk = out[first : first + per_chunk]
                chunk[:] = np.frombuffer(small or self._read(chunk.size * stored.itemsize), stored)
        self._read(0 if small else -size % 8)
        return out

    def finish(self, most_bytes: float = math.inf) -> None:
        """Reading to the end has zlib test its checksum."""
        while most_bytes > 0 and self._stream.read(_CHUNK):
            most_bytes -= _CHUNK


class File:
    """A file's variables by name. Opening it already tells whether it was cut short."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self._head = file.read(128)
            self._order = "<" if self._head[126:] == b"IM" else ">"
            self._entries = dict(self._listed(file))
        self.names = [name for name in self._entries if name]

    def _listed(self, file: IO[bytes]) -> Iterator[tuple[str, Entry]]:
        place, end = 128, self._path.stat().st_size
        while place < end:
            file.seek(place)
            kind, size = struct.unpack(self._order + "II", file.read(8).ljust(8, b"\xff"))
            if place + 8 + size > end:
                raise Damaged("it is cut short")
            packed = kind == COMPRESSED
            entry = Entry(place + 8, size, True) if packed else Entry(place, size + 8, False)
            screen = _Screen(file, entry, self._order)
            header = screen.header()
            if packed and screen.size < _CHEAP_BYTES:  # checked, whether it is wanted or not
                screen.finish(_CHEAP_BYTES)
            yield header[2].decode("latin-1") if header else "", entry
            place += 8 + size

    def outline(self, name: str) -> Outline:
        with self._path.open("rb") as file:
            return _Screen(file, self._entries[name], self._order, name).outline()

    def read(self, name: str, only: Collection[str] = ()) -> tuple[Any, bool]:
        """A variable, and whether it held objects, which are left empty."""
        from scipy.io import loadmat

        with self._path.open("rb") as file:
            screen = _Screen(file, self._entries[name], self._order, name)
            screen.out += self._head
            screen.copy(only=only)
            screen.finish(4 * _CHEAP_BYTES if only else math.inf)
        value = loadmat(io.BytesIO(screen.out), mat_dtype=True)["v"]
        if screen.taken:
            value = _restored(value, screen.taken)
        return value, screen.has_objects


def _restored(value: Any, taken: list[Any]) -> Any:
    """Put what was taken out back in the places that were marked."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind == "U" and value.size == 1 and value.item().startswith(_MARK):
        return taken[int(value.item().removeprefix(_MARK))]
    for field in [value[name] for name in value.dtype.names or ()] or [value]:
        for index in np.ndindex(field.shape) if field.dtype == object else ():
            field[index] = _restored(field[index], taken)
    return value
