"""Read the format v7.3, which is HDF5, through h5py."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .large import LARGE, filled
from .values import Budget, Columns, Damaged, Outline

_NUMERIC = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign or 'i'}{bits // 8}"
    for sign in ("", "u")
    for bits in (8, 16, 32, 64)
}


class File:
    """A file's variables by name."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with h5py.File(path, "r", locking=False) as file:
            self.names = [name for name in file if not name.startswith("#")]

    def outline(self, name: str) -> Outline:
        with h5py.File(self._path, "r", locking=False) as file:
            node = _member(file, name)
            if isinstance(node, h5py.Group):
                return Outline(tuple(node))
            return Outline(cell_shape=node.shape[::-1] if _class_of(node) == "cell" else ())

    def read(self, name: str, only: Collection[str] = ()) -> tuple[Any, bool]:
        """A variable, and whether it held objects, which are left empty."""
        with h5py.File(self._path, "r", locking=False) as file:
            reader = _Reader(file, name)
            return reader.value(_member(file, name), 0, only), reader.has_objects


def _member(group: h5py.Group, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise Damaged(f"{name} is missing, or a link to elsewhere")
    return group[name]


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", b"")
    return kind.decode("latin-1") if isinstance(kind, bytes) else kind


class _Reader:
    def __init__(self, file: h5py.File, name: str) -> None:
        self._file, self._budget = file, Budget(name)
        self.has_objects = False

    def value(self, node: Any, depth: int, only: Collection[str] = ()) -> Any:
        self._budget.enter(depth)
        attributes, kind = node.attrs, _class_of(node)
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in attributes:
                return self._sparse(node, int(attributes["MATLAB_sparse"]))
            return self._struct(node, depth, only) if kind in ("struct", "") else np.empty((0, 0))
        if attributes.get("MATLAB_empty", 0):
            if kind == "char":
                return np.empty(0, "U1")
            return np.empty((0, 0), object if kind == "cell" else _NUMERIC.get(kind, "f8"))
        if kind == "cell":
            return self._referred(node, depth)
        if kind == "char":
            rows = np.atleast_2d(self._array(node).T).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        if kind == "double" and node.ndim > 2 and node.size > LARGE and not node.dtype.names:
            self._admit(node, node.dtype)
            planes = node.chunks[0] if node.chunks else 1  # so that each chunk is inflated once
            slabs = (node[first : first + planes].ravel() for first in range(0, len(node), planes))
            return filled(node.shape[::-1], float, slabs)
        if kind in _NUMERIC:
            array = self._array(node).T
            if array.dtype.names:
                return array["real"] + 1j * array["imag"]
            return array.astype(_NUMERIC[kind], copy=False)
        self.has_objects |= "MATLAB_object_decode" in attributes
        return np.empty((0, 0))

    def _array(self, node: h5py.Dataset, wanted: Any = None) -> Any:
        """HDF5 converts to `wanted` chunk by chunk, so no wider copy is ever held."""
        self._admit(node, wanted or node.dtype)
        return node[()] if wanted is None else node.astype(wanted)[()]

    def _admit(self, node: h5py.Dataset, dtype: Any) -> None:
        if node.size > 4096 and (node.external or node.is_virtual):
            raise Damaged("its data lie in another file")
        self._budget.allocate(math.prod(node.shape) * np.dtype(dtype).itemsize)

    def _referred(self, node: h5py.Dataset, depth: int) -> Any:
        self._budget.enter(depth, math.prod(node.shape))
        references = node[()].T
        out = np.empty(references.shape, object)
        for index, reference in np.ndenumerate(references):
            out[index] = self.value(self._file[reference], depth + 1)
        return out

    def _struct(self, group: h5py.Group, depth: int, only: Collection[str]) -> Any:
        members = {name: _member(group, name) for name in group if name in only or not only}
        # In an array of structs, each field is an array of references with no class.
        if not members or any("MATLAB_class" in node.attrs for node in members.values()):
            return {name: self.value(node, depth + 1) for name, node in members.items()}
        columns = {name: self._referred(node, depth) for name, node in members.items()}
        out = np.empty(next(iter(columns.values())).shape, [(name, object) for name in columns])
        for name, column in columns.items():
            out[name] = column
        return out

    def _sparse(self, group: h5py.Group, rows: int) -> Columns:
        def vector(name: str, wanted: Any) -> Any:
            if name not in group:
                return np.empty(0, wanted)
            node = _member(group, name)
            if node.dtype.names:  # complex, which no caller may take for real
                return np.zeros(node.size, np.complex64)
            return self._array(node, wanted).ravel()

        starts = vector("jc", np.int64)
        return Columns(
            vector("data", np.float32), vector("ir", np.int32), starts, (rows, starts.size - 1)
        )
