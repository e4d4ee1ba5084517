"""What facsem needs from numba's private parts. Without it, compiling would only grow slower."""

import re

from facsem.kernels import compile as compiling


@compiling.inner
def doubled(x: float) -> float:
    return 2 * x


@compiling.inner
def caller(x: float) -> float:
    return doubled(x) + 1


def test_a_kernel_is_not_inlined_into_its_caller():
    compiling._build(caller)
    assert re.search(r"call .*doubled", caller.inspect_llvm(caller.signatures[0]))
