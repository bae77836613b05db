"""Sixteen numbers side by side, as a type that numba kernels can do arithmetic on.

`Lanes` holds one float32 for each of 16 simulations, and `Vector` three of those: a spin or a
field. They are LLVM vectors, so each operator is one instruction with AVX-512, two with AVX2
and four with SSE or NEON. Plain numbers broadcast. Nothing here can be called from Python.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from ..._compiled import Numba, inline

LANES = 16
#: Slots that go through one stage of an update before the next. Short loops keep their numbers in
#: registers, and let the processor work on several slots at once.
BLOCK = 16
VECTOR_BYTES = 3 * 4 * LANES

# For annotations: these exist only inside kernels.
Lanes: TypeAlias = Any
Vector: TypeAlias = Any

FLOATS = ir.VectorType(ir.FloatType(), LANES)
WORDS = ir.VectorType(ir.IntType(32), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)  # allow fused multiply-add, but no reordering


class _Wide(types.Type):
    """The numba type of lanes, and of vectors of lanes."""


class RawType(_Wide):
    """A numba type that is one LLVM value."""

    def __init__(self, name: str, llvm: Numba) -> None:
        super().__init__(name)
        self.llvm = llvm


class _VectorType(_Wide):
    pass


lanes_type = RawType("Lanes", FLOATS)
_mask_type = RawType("Mask", ir.VectorType(ir.IntType(1), LANES))
vector_type = _VectorType("Vector")

register_model(RawType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))
register_model(_VectorType)(
    lambda manager, kind: models.StructModel(manager, kind, [(a, lanes_type) for a in "xyz"])
)
for _axis in "xyz":
    make_attribute_wrapper(_VectorType, _axis, _axis)


def _components(context: Numba, builder: Numba, kind: Numba, value: Numba) -> list[Numba]:
    """Return the one or three LLVM vectors of a value."""
    if kind == vector_type:
        return [builder.extract_value(value, axis) for axis in range(3)]
    if isinstance(kind, types.Number):
        number = context.cast(builder, value, kind, types.float32)
        value = builder.insert_element(FLOATS(ir.Undefined), number, cgutils.int32_t(0))
        value = builder.shuffle_vector(value, value, WORDS(None))
    return [value]


def _joined(builder: Numba, components: list[Numba]) -> Numba:
    return components[0] if len(components) == 1 else cgutils.pack_struct(builder, components)


def _widest(*kinds: Numba) -> Numba:
    return vector_type if vector_type in kinds else lanes_type


def lanewise(emit: Callable[..., Numba]) -> Callable[..., Numba]:
    """Turn ``emit(builder, *llvm_vectors)`` into a code generator that broadcasts."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        given = zip(signature.args, values, strict=True)
        operands = [_components(context, builder, *pair) for pair in given]
        axes = range(max(map(len, operands)))
        return _joined(builder, [emit(builder, *(x[a % len(x)] for x in operands)) for a in axes])

    return generate


def _define(function: Numba, emit: Callable[..., Numba], result: Numba = None) -> None:
    """Give a binary operator its meaning on lanes and vectors."""

    def typer(a: Numba, b: Numba) -> Numba:
        if isinstance(a, _Wide) or isinstance(b, _Wide):
            return result or _widest(a, b)
        return None

    type_callable(function)(lambda context: typer)
    for kinds in (_Wide, _Wide), (_Wide, types.Number), (types.Number, _Wide):
        lower_builtin(function, *kinds)(lanewise(emit))


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define(_function, lambda b, x, y, code=_code: getattr(b, code)(x, y, flags=_FUSE))
for _function, _code in (operator.lt, "<"), (operator.gt, ">"):
    _define(_function, lambda b, x, y, code=_code: b.fcmp_ordered(code, x, y), _mask_type)
type_callable(operator.neg)(lambda context: lambda a: a if isinstance(a, _Wide) else None)
lower_builtin(operator.neg, _Wide)(lanewise(lambda b, x: b.fneg(x)))


@intrinsic
def spread(typing: Numba, number: Numba) -> Numba:
    """Return the same number in every lane."""
    return lanes_type(number), lanewise(lambda b, x: x)


@intrinsic
def vector(typing: Numba, x: Numba, y: Numba, z: Numba) -> Numba:
    """Return the vector with these components, which may be plain numbers."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        given = zip(signature.args, values, strict=True)
        return _joined(builder, [_components(context, builder, *pair)[0] for pair in given])

    return vector_type(x, y, z), generate


@intrinsic
def where(typing: Numba, mask: Numba, yes: Numba, no: Numba) -> Numba:
    """Choose lane by lane, on a comparison such as ``x < 0``."""
    return _widest(yes, no)(mask, yes, no), lanewise(lambda b, *values: b.select(*values))


def _root(builder: Numba, x: Numba, flags: tuple[str, ...] = ()) -> Numba:
    kind, name = ir.FunctionType(FLOATS, [FLOATS]), f"llvm.sqrt.v{LANES}f32"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, [x], fastmath=flags)


@intrinsic
def sqrt(typing: Numba, x: Numba) -> Numba:
    """Return the square root."""
    return lanes_type(x), lanewise(_root)


@intrinsic
def quick_rsqrt(typing: Numba, x: Numba) -> Numba:
    """Return 1/sqrt(x) for x > 0, to two or three roundings, without the slow divider."""
    fast = ("fast",)
    return lanes_type(x), lanewise(lambda b, x: b.fdiv(FLOATS(1.0), _root(b, x, fast), flags=fast))


@intrinsic
def polynomial(typing: Numba, x: Numba, coefficients: Numba) -> Numba:
    """Return c[0] + c[1] x + c[2] x^2 + ..., for a tuple c."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        numbers = cgutils.unpack_tuple(builder, values[1])
        *lower, total = (_components(context, builder, coefficients.dtype, c)[0] for c in numbers)
        for c in reversed(lower):
            total = builder.fadd(builder.fmul(total, values[0], flags=_FUSE), c, flags=_FUSE)
        return total

    return lanes_type(x, coefficients), generate


def _rows(context: Numba, builder: Numba, signature: Numba, values: Numba, llvm: Numba) -> Numba:
    """Return pointers to the one or three rows of 16 numbers in ``array[index]``."""
    kind = signature.args[0]
    if kind.layout != "C" or context.get_data_type(kind.dtype) != llvm.element:
        raise TypeError(f"{kind} is not a contiguous array of {llvm.element}")
    data = context.make_array(kind)(context, builder, values[0]).data
    rows = 3 if kind.ndim == 3 else 1
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(
        builder.bitcast(data, llvm.as_pointer()), [builder.mul(index, index.type(rows))]
    )
    return [builder.gep(first, [index.type(row)]) for row in range(rows)]


@intrinsic
def load(typing: Numba, array: Numba, index: Numba) -> Numba:
    """Return ``array[index]``: lanes from a float32 array (n, 16), a vector from (n, 3, 16)."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        rows = _rows(context, builder, signature, values, FLOATS)
        return _joined(builder, [builder.load(row, align=4) for row in rows])

    return (vector_type if array.ndim == 3 else lanes_type)(array, index), generate


@intrinsic
def number(typing: Numba, array: Numba, index: Numba) -> Numba:
    """Return lanes from a float32 array (n, 16), or from (n,) the same number in each."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        if array.ndim == 2:
            return builder.load(_rows(context, builder, signature, values, FLOATS)[0], align=4)
        data = context.make_array(array)(context, builder, values[0]).data
        place = builder.gep(data, [context.cast(builder, values[1], index, types.intp)])
        return _components(context, builder, array.dtype, builder.load(place))[0]

    return lanes_type(array, index), generate


@intrinsic
def load_near(typing: Numba, array: Numba, index: Numba, distance: Numba) -> Numba:
    """Return the vector `distance` bytes on from ``array[index]``, with no index arithmetic."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        rows = _rows(context, builder, signature, values, FLOATS)
        first = builder.gep(builder.bitcast(rows[0], cgutils.voidptr_t), [values[2]])
        first = builder.bitcast(first, FLOATS.as_pointer())
        moved = [builder.gep(first, [cgutils.int32_t(axis)]) for axis in range(3)]
        return _joined(builder, [builder.load(row, align=4) for row in moved])

    return vector_type(array, index, types.int64), generate


@intrinsic
def store(typing: Numba, array: Numba, index: Numba, value: Numba) -> Numba:
    """Set ``array[index]``, the reverse of `load`."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> None:
        rows = _rows(context, builder, signature, values, FLOATS)
        for row, x in zip(rows, _components(context, builder, value, values[2]), strict=True):
            builder.store(x, row, align=4)

    return types.void(array, index, value), generate


@intrinsic
def accumulate(typing: Numba, array: Numba, index: Numba, value: Numba) -> Numba:
    """Add lanes or a vector to ``array[index]``, which is float64."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> None:
        rows = _rows(context, builder, signature, values, _DOUBLES)
        for row, x in zip(rows, _components(context, builder, value, values[2]), strict=True):
            total = builder.fadd(builder.load(row, align=8), builder.fpext(x, _DOUBLES))
            builder.store(total, row, align=8)

    return types.void(array, index, value), generate


def _permuted(builder: Numba, x: Numba, route: Numba) -> Numba:
    """Return x[route], in the form that LLVM makes one instruction of where there is one."""
    moved = x
    for lane in map(cgutils.int32_t, range(x.type.count)):
        taken = builder.extract_element(x, builder.extract_element(route, lane))
        moved = builder.insert_element(moved, taken, lane)
    return moved


def _permuted_by_halves(builder: Numba, x: Numba, route: Numba) -> Numba:
    """Return the same for AVX2, which permutes eight numbers at most."""
    half = LANES // 2
    words = ir.VectorType(ir.IntType(32), half)

    def halves(whole: Numba) -> list[Numba]:
        ranges = (words(list(range(first, first + half))) for first in (0, half))
        return [builder.shuffle_vector(whole, whole, each) for each in ranges]

    moved = []
    for wanted in halves(route):
        low, high = (
            _permuted(builder, y, builder.and_(wanted, words(half - 1))) for y in halves(x)
        )
        moved.append(builder.select(builder.icmp_signed("<", wanted, words(half)), low, high))
    return builder.shuffle_vector(*moved, WORDS(list(range(LANES))))


@intrinsic
def shuffle(typing: Numba, routes: Numba, index: Numba, value: Numba) -> Numba:
    """Return `value` with lane l taken from lane ``routes[index, l]``."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        route = builder.load(_rows(context, builder, signature, values, WORDS)[0], align=4)
        *_, features = context.codegen().magic_tuple()
        halved = "+avx2" in features and "+avx512f" not in features
        permuted = _permuted_by_halves if halved else _permuted
        components = _components(context, builder, value, values[2])
        return _joined(builder, [permuted(builder, x, route) for x in components])

    return value(routes, index, value), generate


@intrinsic
def scratch(typing: Numba) -> Numba:
    """Return an array for `BLOCK` vectors, on the stack of the calling function."""
    kind = types.Array(types.float32, 3, "C")

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        memory = cgutils.alloca_once(builder, FLOATS, size=3 * BLOCK)
        array, size = context.make_array(kind)(context, builder), cgutils.intp_t
        context.populate_array(
            array,
            data=builder.bitcast(memory, array.data.type),
            shape=[size(n) for n in (BLOCK, 3, LANES)],
            strides=[size(n) for n in (VECTOR_BYTES, 4 * LANES, 4)],
            itemsize=size(4),
            meminfo=None,
        )
        return array._getvalue()  # noqa: SLF001

    return kind(), generate


@intrinsic
def stretch(typing: Numba, array: Numba, start: Numba, end: Numba) -> Numba:
    """Return ``array[start:end]`` of numbers or vectors, without a slice's tests of bounds."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> Numba:
        part = context.make_array(array)(context, builder, values[0])
        first, last = (
            context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2)
        )
        row = cgutils.intp_t({1: 1, 3: 3 * LANES}[array.ndim])
        part.data = builder.gep(part.data, [builder.mul(first, row)])
        part.shape = builder.insert_value(part.shape, builder.sub(last, first), 0)
        return part._getvalue()  # noqa: SLF001

    return array(array, start, end), generate


@inline
def dot(a: Vector, b: Vector) -> Lanes:
    return a.x * b.x + a.y * b.y + a.z * b.z


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@inline
def clip(x: Lanes, lowest: float, highest: float) -> Lanes:
    x = where(x > lowest, x, lowest)
    return where(x < highest, x, highest)
