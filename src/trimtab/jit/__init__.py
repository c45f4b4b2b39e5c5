"""Compiling, caching, vectors and random numbers: all that touches Numba's or LLVM's internals.

| Module | Its job |
|---|---|
| `compile` | The kernel decorators |
| `cache`, with `digest`, `folders` and `processors` | Compiled code on disk |
| `companion`, with `links` | Compiling in a second process |
| `pipeline`: `inference`, `lowering`, `unboxing`, `libraries` | Numba's compiler, made quicker |
| `records`, `handles` | Typed records; passing a large tuple by address |
| `vectors` | Row and matrix primitives for kernels |
| `staging`, with `matrices` and `tiles` | Writing SIMD code; unrolled products; transposes |
| `lanes`, with `program`, `elementary` and `lane_random` | Programs for runs side by side |
| `addresses` | Calling by address, and compiling generated code |
| `random` | Every random number generator |
"""
