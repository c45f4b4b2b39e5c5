"""The arithmetic of narrower machines, staged on vectors of float64."""

from llvmlite import ir

from trimtab.jit.staging import Number, builder


def single(value: Number) -> Number:
    """Rounded to float32."""
    narrow = builder().fptrunc(value.value, ir.VectorType(ir.FloatType(), value.lanes))
    return Number(builder().fpext(narrow, value.value.type))


def shifted_product(a: Number, b: Number, shift: int) -> Number:
    """a b / 2^`shift`, ties to even, in int64. The factors are whole, and `shift` is 1 to 62."""
    emit, kind = builder(), ir.VectorType(ir.IntType(64), a.lanes)
    # Converting a NaN is undefined, so it goes round the integers and returns in the last sum.
    product = emit.mul(*(emit.fptosi(one.where(one.is_number()).value, kind) for one in (a, b)))
    odd = emit.and_(emit.ashr(product, kind(shift)), kind(1))
    raised = emit.add(emit.add(product, kind((1 << (shift - 1)) - 1)), odd)
    return Number(emit.sitofp(emit.ashr(raised, kind(shift)), a.value.type)) + a * b * 0.0
