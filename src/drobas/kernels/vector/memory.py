"""The memory behind bare arrays. Those of one call are freed together:

memory = new_memory()                # in the entry, which passes it down
losses = new_vector(memory, count)
release(memory)                      # in the entry, after the last use of any array
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from drobas.arrays import Array
from drobas.kernels.vector.bare import Bare, Indices, round_up
from drobas.kernels.vector.steps import step

Memory = Any  # For annotations: an array of one word, the address of the latest allocation.

_LINE = 64  # Bytes in a cache line.


@intrinsic
def new_memory(typing: Any) -> Any:
    """A memory on the caller's stack, so it belongs to this one call and must not be returned."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        word = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
        return cgutils.make_anonymous_struct(builder, [word, cgutils.intp_t(1)])

    return Bare(types.intp, 1)(), generate


@intrinsic
def _malloc(typing: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        kind = ir.FunctionType(cgutils.voidptr_t, [cgutils.intp_t])
        malloc = cgutils.get_or_insert_function(builder.module, kind, "malloc")
        return builder.ptrtoint(builder.call(malloc, operands), cgutils.intp_t)

    return types.intp(types.intp), generate


@intrinsic
def _free(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        free = cgutils.get_or_insert_function(builder.module, kind, "free")
        builder.call(free, [builder.inttoptr(operands[0], cgutils.voidptr_t)])
        return context.get_dummy_value()

    return types.none(types.intp), generate


@intrinsic
def _array_at(typing: Any, address: Any, shape: Any, like: Any) -> Any:
    """An array of numbers of the type of `like`."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        data = builder.inttoptr(operands[0], operands[2].type.as_pointer())
        lengths = cgutils.unpack_tuple(builder, operands[1])
        return cgutils.make_anonymous_struct(builder, [data, *lengths])

    return Bare(like, len(shape))(address, shape, like), generate


@step
def release(memory: Memory) -> None:
    while memory[0]:
        address = memory[0]
        memory[0] = _array_at(address, (1,), 0)[0]
        _free(address)


@step
def _claim(memory: Memory, count: int) -> int:
    """The address of room for `count` numbers. The word that starts it links to the one before."""
    address = _malloc(8 * count + 8 + _LINE)
    if not address:
        release(memory)
        raise MemoryError("There is not enough memory for this solve. Use fewer samples.")
    _array_at(address, (1,), 0)[0], memory[0] = memory[0], address
    return round_up(address + 8, _LINE)


@step
def new_vector(memory: Memory, length: int) -> Array:
    return _array_at(_claim(memory, length), (length,), 0.0)


@step
def new_matrix(memory: Memory, rows: int, columns: int) -> Array:
    return _array_at(_claim(memory, rows * columns), (rows, columns), 0.0)


@step
def new_indices(memory: Memory, length: int) -> Indices:
    return _array_at(_claim(memory, length), (length,), 0)


@step
def new_index_matrix(memory: Memory, rows: int, columns: int) -> Indices:
    return _array_at(_claim(memory, rows * columns), (rows, columns), 0)
