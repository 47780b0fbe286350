"""Asking the processor for a row ahead of its use. Thousands of channels do not fit its caches."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_CACHE_LINE = 64


def _prefetch(_context: Any, table: Any, row: Any, size: Any) -> Any:
    """Compiles to prefetches of the first `size` bytes of the row. `size` must be a constant."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        call = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        data = context.make_array(table)(context, builder, arguments[0]).data
        start = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        for offset in range(0, size.literal_value, _CACHE_LINE):
            # For writing, to be kept in every cache, and of data.
            builder.call(call, [builder.gep(start, [word(offset)]), word(1), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(table, row, size), build


prefetch: Any = intrinsic(prefer_literal=True)(_prefetch)
