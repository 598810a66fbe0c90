"""Compress a variable piece by piece.

A zlib stream may be made of pieces that were each deflated alone. So the pieces can be shared
among threads, and a run of zeros costs nothing, since its piece is deflated once and used again.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from ..runtime import threads

_MODULUS = 65521  # of the Adler-32 checksum
_PIECE_BYTES = 2**20
_JOBS_A_THREAD = 16


class Zeros(NamedTuple):
    """So many bytes of zero."""

    size: int


class Noise(NamedTuple):
    """Bytes in which only zeros repeat, so that searching them for other repeats is wasted."""

    data: Any


class _Piece(NamedTuple):
    packed: bytes
    size: int
    checksum: int


def deflated(buffers: Iterable[Any]) -> Iterator[bytes]:
    """One zlib stream of buffers of bytes, `Zeros` and `Noise`."""
    yield b"\x78\x01"
    low, high, count = 1, 0, threads.count()
    jobs = _jobs(buffers)
    while batch := list(islice(jobs, count * _JOBS_A_THREAD)):
        busy = [job for job in batch if not isinstance(job, Zeros)]
        shares = [(busy[k::count],) for k in range(min(count, len(busy)))]
        done = threads.run(lambda share: [_packed(job) for job in share], shares)
        made = (done[k % count][k // count] for k in range(len(busy)))
        for job in batch:
            for piece in _run_of_zeros(job.size) if isinstance(job, Zeros) else [next(made)]:
                high = (high + (piece.checksum >> 16) + piece.size * (low - 1)) % _MODULUS
                low = (low + (piece.checksum & 0xFFFF) - 1) % _MODULUS
                yield piece.packed
    yield b"\3\0" + struct.pack(">HH", high, low)  # an empty last block, and the checksum


def raw(buffers: Iterable[Any]) -> Iterator[Any]:
    """The same bytes, not compressed."""
    for buffer in buffers:
        if isinstance(buffer, Zeros):
            for first in range(0, buffer.size, _PIECE_BYTES):
                yield bytes(min(buffer.size - first, _PIECE_BYTES))
        else:
            yield buffer.data if isinstance(buffer, Noise) else buffer


def _jobs(buffers: Iterable[Any]) -> Iterator[Any]:
    """Small buffers are joined, and large ones cut."""
    joined = bytearray()
    for buffer in buffers:
        plain = not isinstance(buffer, Zeros | Noise)
        if plain and len(joined) + len(buffer) <= _PIECE_BYTES:
            joined += buffer
            continue
        if joined:
            yield joined
        joined = bytearray()
        if plain:
            view = memoryview(buffer)
            yield from (view[k : k + _PIECE_BYTES] for k in range(0, len(view), _PIECE_BYTES))
        else:
            yield buffer
    yield joined


def _packed(job: Any) -> _Piece:
    data, strategy = (job.data, zlib.Z_RLE) if isinstance(job, Noise) else (job, 0)
    packer = zlib.compressobj(1, wbits=-zlib.MAX_WBITS, strategy=strategy)
    packed = packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)
    return _Piece(packed, len(data), zlib.adler32(data))


def _run_of_zeros(size: int) -> list[_Piece]:
    whole, rest = divmod(int(size), _PIECE_BYTES)
    powers = [2**k for k in range(rest.bit_length()) if rest >> k & 1]
    return [_zeros(each) for each in [_PIECE_BYTES] * whole + powers]


@cache
def _zeros(size: int) -> _Piece:
    return _packed(Noise(bytes(size)))
