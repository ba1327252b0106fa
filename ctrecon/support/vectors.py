"""Explicit float32 vectors for Numba kernels, built on LLVM's portable vector types.

The auto-vectoriser cannot interpolate along a line of pixels, as that looks like a gather. Neighbouring
rays read neighbouring pixels, though, so `pick` loads a short window and permutes it in a register.
That takes AVX2, or NEON's table look-up on ARM. Elsewhere it is one load a lane, with the same results.
Nothing here checks bounds: the callers pad their arrays.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _x86_features() -> list[str]:
    """The extensions of x86 that Numba compiles for, such as "+avx2". On ARM there are none."""
    if IS_ARM or not config.ENABLE_AVX:
        return []
    features = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return features.split(",")


IS_ARM = binding.get_process_triple().startswith(("aarch64", "arm64"))
_FEATURES = _x86_features()
WIDTH = 16 if "+avx512f" in _FEATURES else 8
TILE = 8

_I32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(_I32, WIDTH)
_BYTES = ir.VectorType(ir.IntType(8), 16)  # one register of NEON


class _Vector(types.Type):
    def __init__(self, name: str, llvm: Any) -> None:
        self.llvm = llvm
        super().__init__(name=f"{name}x{WIDTH}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


floats, ints = _Vector("float32", _FLOATS), _Vector("int32", _INTS)


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Vector) and left == right else None

    @lower_builtin(function, _Vector, _Vector)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if signature.return_type == ints:
            return getattr(builder, instruction)(*arguments)
        return getattr(builder, "f" + instruction)(*arguments, flags=["contract"])


for _function in (operator.add, operator.sub, operator.mul, operator.truediv):
    _define_operator(_function, _function.__name__.removeprefix("true"))


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function for kernels. An array arrives as its data pointer."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            values = [
                context.make_array(kind)(context, builder, value).data
                if wanted is types.Array
                else context.cast(builder, value, kind, wanted)
                for (kind, value), wanted in zip(given, parameters, strict=True)
            ]
            value = emit(builder, *values)
            return context.get_dummy_value() if value is None else value

        def infer(context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple.from_types(arguments)), generate

        infer.__name__ = emit.__name__
        infer.__doc__ = emit.__doc__
        return intrinsic(infer)

    return define


def _address(builder: Any, data: Any, offset: Any, vector: Any = _FLOATS) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _load(builder: Any, data: Any, offset: Any, vector: Any = _FLOATS) -> Any:
    return builder.load(_address(builder, data, offset, vector), align=4)


def _splat(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTS, None))


def _call(builder: Any, name: str, *arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, **flags)


def _gather(builder: Any, data: Any, offset: Any, index: Any) -> Any:
    window = builder.gep(data, [offset])
    result = ir.Constant(_FLOATS, None)
    for lane in map(_I32, range(WIDTH)):
        value = builder.load(builder.gep(window, [builder.extract_element(index, lane)]))
        result = builder.insert_element(result, value, lane)
    return result


def _each(value: int) -> Any:
    return ir.Constant(_INTS, [value] * WIDTH)


def _numbers(first: int, count: int) -> Any:
    return ir.Constant(ir.VectorType(_I32, count), list(range(first, first + count)))


def _looked_up(builder: Any, data: Any, offset: Any, index: Any, vectors: int) -> Any:
    """NEON's tbl picks bytes from a table of registers. Each index becomes the places of its float's four bytes."""
    table = [_load(builder, data, builder.add(offset, offset.type(4 * k)), _BYTES) for k in range(2 * vectors)]
    places = builder.add(builder.mul(index, _each(0x04040404)), _each(0x03020100))
    signature = ir.FunctionType(_BYTES, [_BYTES] * (len(table) + 1))
    look_up = cgutils.get_or_insert_function(builder.module, signature, f"llvm.aarch64.neon.tbl{len(table)}.v16i8")
    halves = [builder.bitcast(builder.shuffle_vector(places, places, _numbers(first, 4)), _BYTES) for first in (0, 4)]
    low, high = (builder.call(look_up, [*table, half]) for half in halves)
    return builder.bitcast(builder.shuffle_vector(low, high, _numbers(0, 32)), _FLOATS)


def _pick(builder: Any, data: Any, offset: Any, index: Any, vectors: int) -> Any:
    if "+avx2" not in _FEATURES:
        within = builder.and_(index, _each(vectors * WIDTH - 1))
        return _looked_up(builder, data, offset, within, vectors) if IS_ARM else _gather(builder, data, offset, within)
    permute = "llvm.x86.avx512.permvar.sf.512" if WIDTH == 16 else "llvm.x86.avx2.permps"
    low = _load(builder, data, offset)
    if vectors == 1:
        return _call(builder, permute, low, index)
    high = _load(builder, data, builder.add(offset, offset.type(WIDTH)))
    if WIDTH == 16:
        return _call(builder, "llvm.x86.avx512.vpermi2var.ps.512", low, index, high)
    upper = builder.icmp_signed(">=", index, _each(WIDTH))
    return builder.select(upper, _call(builder, permute, high, index), _call(builder, permute, low, index))


@_operation(floats, types.Array, types.int64)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """array[offset : offset + WIDTH]"""
    return _load(builder, data, offset)


@_operation(types.none, types.Array, types.int64, floats)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    """array[offset : offset + WIDTH] = value"""
    builder.store(value, _address(builder, data, offset), align=4)


@_operation(types.none, types.Array, types.int64)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Ask for the cache line of array[offset] without waiting for it. Any offset is harmless."""
    address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
    signature = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [address, _I32(0), _I32(3), _I32(1)])


@_operation(floats, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """One number in every lane."""
    return _splat(builder, value, _FLOATS)


@_operation(floats, types.Array, types.int64)
def broadcast(builder: Any, data: Any, offset: Any) -> Any:
    """array[offset] in every lane."""
    return _splat(builder, builder.load(builder.gep(data, [offset])), _FLOATS)


@_operation(ints, types.int32)
def splat_int(builder: Any, value: Any) -> Any:
    """One integer in every lane."""
    return _splat(builder, value, _INTS)


@_operation(floats, types.float32)
def ramp(builder: Any, step: Any) -> Any:
    """0, step, 2 step ..."""
    lanes = ir.Constant(_FLOATS, [float(lane) for lane in range(WIDTH)])
    return builder.fmul(lanes, _splat(builder, step, _FLOATS))


@_operation(floats, floats, floats)
def maximum(builder: Any, left: Any, right: Any) -> Any:
    """The larger of each pair of lanes."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_operation(floats, floats, floats)
def minimum(builder: Any, left: Any, right: Any) -> Any:
    """The smaller of each pair of lanes."""
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@_operation(floats, floats, floats, floats)
def clip(builder: Any, value: Any, low: Any, high: Any) -> Any:
    """Each lane, kept between those of `low` and `high`, which are not NaN."""
    if IS_ARM:  # where a comparison and a choice would be two instructions
        raised = _call(builder, f"llvm.maxnum.v{WIDTH}f32", value, low)
        return _call(builder, f"llvm.minnum.v{WIDTH}f32", raised, high)
    raised = builder.select(builder.fcmp_ordered(">", value, low), value, low)
    return builder.select(builder.fcmp_ordered("<", raised, high), raised, high)


@_operation(floats, floats)
def inverse_root(builder: Any, value: Any) -> Any:
    """1 / sqrt of each lane, which must be above zero. The processor may refine an estimate, to a few last bits."""
    root = _call(builder, f"llvm.sqrt.v{WIDTH}f32", value, fastmath=("fast",))
    return builder.fdiv(ir.Constant(_FLOATS, [1.0] * WIDTH), root, flags=["fast"])


@_operation(types.float32, floats)
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return functools.reduce(builder.fadd, (builder.extract_element(value, _I32(lane)) for lane in range(WIDTH)))


@_operation(ints, floats)
def truncate(builder: Any, value: Any) -> Any:
    """Round toward zero."""
    return builder.fptosi(value, _INTS)


@_operation(floats, ints)
def to_float(builder: Any, value: Any) -> Any:
    """Integers as floats."""
    return builder.sitofp(value, _FLOATS)


@_operation(types.int64, ints)
def first(builder: Any, value: Any) -> Any:
    """The first lane."""
    return builder.sext(builder.extract_element(value, ir.IntType(32)(0)), ir.IntType(64))


@_operation(floats, types.Array, types.int64, ints)
def gather(builder: Any, data: Any, offset: Any, index: Any) -> Any:
    """array[offset + index], by one load a lane."""
    return _gather(builder, data, offset, index)


@_operation(floats, types.Array, types.int64, ints)
def pick(builder: Any, data: Any, offset: Any, index: Any) -> Any:
    """array[offset + index], for 0 <= index < 2 WIDTH. Another index gives some value of that window."""
    return _pick(builder, data, offset, index, 2)


@_operation(floats, types.Array, types.int64, ints)
def pick_near(builder: Any, data: Any, offset: Any, index: Any) -> Any:
    """Like `pick` and cheaper, for 0 <= index < WIDTH."""
    return _pick(builder, data, offset, index, 1)


@_operation(types.none, types.Array, types.int64, types.int64, types.int64)
def swap_tiles(builder: Any, data: Any, first: Any, second: Any, stride: Any) -> None:
    """Transpose the TILE x TILE squares at two offsets and exchange them. They may be the same square."""
    line = ir.VectorType(ir.FloatType(), TILE)
    offsets = [
        [builder.add(corner, builder.mul(stride, stride.type(row))) for row in range(TILE)]
        for corner in (first, second)
    ]
    # The shuffles of each round, between the lines at distance 1, 2 and 4; each is one instruction.
    rounds = (
        (1, [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]),
        (2, [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]),
        (4, [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]),
    )
    tiles = [[_load(builder, data, offset, line) for offset in tile] for tile in offsets]
    for lines, targets in zip(tiles, reversed(offsets), strict=True):
        for distance, *masks in rounds:
            for row in (row for row in range(TILE) if not row & distance):
                pair = lines[row], lines[row + distance]
                lines[row], lines[row + distance] = (
                    builder.shuffle_vector(*pair, ir.Constant(ir.VectorType(_I32, TILE), mask)) for mask in masks
                )
        for row, target in zip((0, 2, 1, 3, 4, 6, 5, 7), targets, strict=True):
            builder.store(lines[row], _address(builder, data, target, line), align=4)
