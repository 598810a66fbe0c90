"""Sixteen numbers that a kernel works on at once, in the processor's vector registers.

numba vectorises long loops by itself, but not the many short ones of a small dense block. These
functions exist only inside kernels. They compile to LLVM's vectors, which every processor runs,
in as many registers as it needs. Lanes add, subtract, multiply and divide with lanes of the same
precision, and with plain numbers. Offsets count elements of a C-ordered array, and are not checked.

numba's cache does not see a change of this file: delete the *.nbi files after one.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .arrays import Floats
from .jit import kernel

LANES = 16
AHEAD = 32  # turns of a short loop that pass while `prefetch` waits for memory
_LOOSE = ("reassoc", "contract", "nsz")  # as in every kernel
_intrinsic: Any = intrinsic  # which hides each function's first argument from its callers
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, arguments[0]).data
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, dtype: Any) -> Any:
    """A number in every lane, or other lanes in this precision."""
    wanted = context.get_value_type(_Lanes(dtype))
    if not isinstance(given, _Lanes):
        number = context.cast(builder, value, given, dtype)
        first = builder.insert_element(wanted(ir.Undefined), number, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))
    if given.dtype == dtype:
        return value
    if isinstance(given.dtype, types.Integer):
        return builder.sitofp(value, wanted)
    widens = given.dtype.bitwidth < dtype.bitwidth
    return (builder.fpext if widens else builder.fptrunc)(value, wanted)


def _call(builder: Any, name: str, kind: _Lanes, result: Any, *arguments: Any) -> Any:
    form = ir.FunctionType(result, [each.type for each in arguments])
    full = f"llvm.{name}.v{LANES}f{kind.dtype.bitwidth}"
    function = cgutils.get_or_insert_function(builder.module, form, full)
    return builder.call(function, arguments, fastmath=(*_LOOSE, "nnan"))


@_intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The elements from `offset` on. Whole numbers come in double precision."""
    dtype = array.dtype if isinstance(array.dtype, types.Float) else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments), align=1)
        return _as_lanes(context, builder, values, _Lanes(array.dtype), dtype)

    return (_Lanes(dtype)(array, offset), generate) if array.layout == "C" else None


@_intrinsic
def gather_pairs(_: Any, array: Any, offsets: Any) -> Any:
    """The elements at the first sixteen `offsets`, and those that follow them."""
    kind = _Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, places = (
            context.make_array(given)(context, builder, value).data
            for given, value in zip(signature.args, arguments, strict=True)
        )
        pair = ir.IntType(2 * array.dtype.bitwidth)
        pairs = ir.VectorType(pair, LANES)(ir.Undefined)
        for lane in map(_INDEX, range(LANES)):
            place = builder.gep(data, [builder.load(builder.gep(places, [lane]))])
            value = builder.load(builder.bitcast(place, pair.as_pointer()), align=1)
            pairs = builder.insert_element(pairs, value, lane)
        both = builder.bitcast(pairs, ir.VectorType(context.get_value_type(array.dtype), 2 * LANES))
        picks = (ir.VectorType(_INDEX, LANES)(list(range(k, 2 * LANES, 2))) for k in (0, 1))
        halves = [builder.shuffle_vector(both, both, pick) for pick in picks]
        return context.make_tuple(builder, signature.return_type, halves)

    is_plain = array.layout == offsets.layout == "C"
    return (types.UniTuple(kind, 2)(array, offsets), generate) if is_plain else None


@_intrinsic
def store(_: Any, array: Any, offset: Any, values: Any) -> Any:
    """Write lanes, or one number sixteen times, in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _as_lanes(context, builder, arguments[2], values, array.dtype)
        builder.store(lanes, _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return (types.none(array, offset, values), generate) if array.layout == "C" else None


@_intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for an element that will soon be used, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        form = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
        builder.call(function, [place, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data
        return context.get_dummy_value()

    return (types.none(array, offset), generate) if array.layout == "C" else None


@_intrinsic
def first_at(_: Any, values: Any, wanted: Any) -> Any:
    """The first lane that holds `wanted`, or `LANES` if none does."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        other = _as_lanes(context, builder, arguments[1], wanted, values.dtype)
        bits = builder.bitcast(builder.fcmp_ordered("==", arguments[0], other), ir.IntType(LANES))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), ir.IntType(64))

    return types.int64(values, wanted), generate


@_intrinsic
def within(_: Any, values: Any, sizes: Any, limits: Any) -> Any:
    """`values` in the lanes whose size is at most their limit, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_within = builder.fcmp_ordered("<=", arguments[1], arguments[2])
        return builder.select(is_within, arguments[0], arguments[0].type(None))

    return values(values, sizes, limits), generate


@_intrinsic
def bits_within(_: Any, sizes: Any, limits: Any) -> Any:
    """A whole number with a bit for each lane, which is set if its size is at most its limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        other = _as_lanes(context, builder, arguments[1], limits, sizes.dtype)
        bits = builder.bitcast(builder.fcmp_ordered("<=", arguments[0], other), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(sizes, limits), generate


@_intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@_intrinsic
def first_bit(_: Any, bits: Any) -> Any:
    """The lowest that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


@_intrinsic
def copy_chosen(_: Any, array: Any, offset: Any, source: Any, first: Any, bits: Any) -> Any:
    """Of the sixteen from `first` on, write those whose bit is set, one after the other."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        read = types.none(source, first)
        values = builder.load(_address(context, builder, read, arguments[2:]), align=1)
        element = values.type.element
        place = builder.bitcast(
            _address(context, builder, signature, arguments), element.as_pointer()
        )
        mask = builder.bitcast(
            builder.trunc(arguments[4], ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES)
        )
        form = ir.FunctionType(ir.VoidType(), [values.type, place.type, mask.type])
        name = f"llvm.masked.compressstore.v{LANES}{element.intrinsic_name}"
        function = cgutils.get_or_insert_function(builder.module, form, name)
        builder.call(function, [values, place, mask])
        return context.get_dummy_value()

    is_plain = array.layout == source.layout == "C" and array.dtype == source.dtype
    return (types.none(array, offset, source, first, types.int64), generate) if is_plain else None


def _of_each(name: str) -> Any:
    @_intrinsic
    def function(_: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _call(builder, name, values, arguments[0].type, arguments[0])

        return values(values), generate

    return function


def _of_all(name: str) -> Any:
    @_intrinsic
    def function(_: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            element = arguments[0].type.element
            start = [element(0)] * (name == "fadd")
            return _call(builder, f"vector.reduce.{name}", values, element, *start, arguments[0])

        return values.dtype(values), generate

    return function


def _of_pairs(name: str) -> Any:
    @_intrinsic
    def function(_: Any, left: Any, right: Any) -> Any:
        kind = left if isinstance(left, _Lanes) else right
        if isinstance(right, _Lanes) and right != kind:
            return None

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = [
                _as_lanes(context, builder, value, given, kind.dtype)
                for value, given in zip(arguments, signature.args, strict=True)
            ]
            if name.endswith("num"):
                return _call(builder, name, kind, pair[0].type, *pair)
            return getattr(builder, name)(*pair, flags=_LOOSE)

        return kind(left, right), generate

    return function


def _allow(name: str, *symbols: Any) -> None:
    function = _of_pairs(name)

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the annotations
        if isinstance(left, _Lanes) or isinstance(right, _Lanes):
            return lambda left, right: function(left, right)
        return None

    for symbol in symbols:
        overload(symbol)(choose)


@kernel
def aligned(rows: int, columns: int, dtype: Any) -> Floats:
    """Zeros that begin on a cache line. Lanes that lie across two lines take twice as long."""
    room = np.zeros(rows * columns + LANES, dtype)
    first = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[first : first + rows * columns].reshape(rows, columns)


sqrt, rint, absolute = _of_each("sqrt"), _of_each("rint"), _of_each("fabs")
total, lowest = _of_all("fadd"), _of_all("fmin")
minimum, maximum = _of_pairs("minnum"), _of_pairs("maxnum")
_allow("fadd", operator.add, operator.iadd)
_allow("fsub", operator.sub, operator.isub)
_allow("fmul", operator.mul, operator.imul)
_allow("fdiv", operator.truediv)
